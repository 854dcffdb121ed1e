"""Talking to the bank by EBICS. The protocol is in h005; the rest keeps its state in the database."""
