"""Payment instruments: entering, importing and changing mandates, bank details and providers' tokens."""
