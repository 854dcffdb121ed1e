"""Who may use the back office and the API, and for what."""
