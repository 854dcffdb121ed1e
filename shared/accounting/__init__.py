"""The journal, open items as of any day, and the hand-over to the accountant."""
