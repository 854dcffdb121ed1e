"""Background work: which jobs there are, when they run, and where."""
