"""The REST API. Each module adds its routes on import."""
