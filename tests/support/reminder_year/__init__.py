"""A year of reminding under faults, watched by a judge that never reads the books."""
