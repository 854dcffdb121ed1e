"""Keeping payment instruments: entering and importing them, and a mandate's life."""
