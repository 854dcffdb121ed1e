"""One gateway for each kind of provider. They are loaded on first use, through the registry."""
