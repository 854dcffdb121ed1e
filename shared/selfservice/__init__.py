"""What customers do for themselves on their own page."""
