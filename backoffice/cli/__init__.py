"""The commands. Each module registers its own on import."""
