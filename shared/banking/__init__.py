"""The bank side: SEPA orders, statements, matching and EBICS."""
