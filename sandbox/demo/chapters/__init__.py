"""The chapters of the demo. Each registers its scenes on import."""
