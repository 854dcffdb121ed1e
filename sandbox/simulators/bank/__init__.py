"""A bank that speaks EBICS 3.0, executes SEPA orders and reports on them."""
