"""The books. Only this package changes an amount or a status; see docs/ledger.md for the model."""
