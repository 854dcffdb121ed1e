"""The pages. Each module registers its own lists, record pages and menu items on import."""
