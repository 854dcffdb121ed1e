"""Bank statements: reading them in every format, and storing each booking once."""
