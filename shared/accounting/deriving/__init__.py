"""What the journal should hold for each record of the ledger, worked out from that record and its history alone.

These functions only read. `shared/accounting/journal.py` posts the difference to what the journal holds already.
"""
