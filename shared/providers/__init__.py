"""Payment providers: their configuration, and one gateway for each kind."""
