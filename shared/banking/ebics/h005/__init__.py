"""An EBICS 3.0 (H005) client. It knows nothing of Flask, the database or the rest of Tallyport."""
