"""The gate: the checks that every channel makes before it takes money or asks for it. Start at `checking.py`."""
