"""The domain. It imports no blueprint, and knows no request or form."""
