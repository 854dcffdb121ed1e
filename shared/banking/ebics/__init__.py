"""Talking to the bank by EBICS. The package h005 speaks the protocol; the other modules keep the stored state."""
