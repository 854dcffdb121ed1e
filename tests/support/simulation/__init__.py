"""The fault simulation: weeks in the life of a company, in which everything goes wrong that can.

One seed is one such life. docs/contributing.md describes the actors and what the judge checks.
"""
