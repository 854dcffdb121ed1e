"""The ledger. Only this package changes an amount or a status; docs/concepts.md explains its records."""
