"""Benchmarks.

Each runs a job through the real command or server, and compares it with a baseline (its "floor") measured in the same
run. See docs/performance.md.
"""
