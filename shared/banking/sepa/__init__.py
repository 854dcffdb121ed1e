"""SEPA: mandates, direct debit and credit transfer orders, and what the bank says about them."""
