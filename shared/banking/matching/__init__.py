"""Finding out what each statement item pays, and booking it."""
