"""The demo: a sample company, filled through the real use cases."""
