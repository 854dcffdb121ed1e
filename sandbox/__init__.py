"""Simulated providers and a simulated bank, and the demo that uses them."""
