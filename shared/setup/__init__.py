"""Setting up business entities, bank accounts and providers, from a screen or a file."""
