"""PDF letters and statements. Describe one with `content.py`, and turn it into a file with `pdf.render`."""
