"""Providers' balances and payouts, reconciled with our books and with the bank statements.

To "tie" a balance line or a payout is to match it with its payment, refund, chargeback or bank item.
"""
