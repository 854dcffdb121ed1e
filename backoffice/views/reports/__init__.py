"""The Reports section: one module for each report, on the frame in `page`."""
