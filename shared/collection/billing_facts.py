"""What collection needs to know about invoices.

Billing builds on collection, so this package cannot import it. `shared.wiring` plugs billing's part in.
"""

from typing import Any, Protocol

from sqlalchemy import Select

from shared.ledger.books import Books
from shared.ledger.entries import Entry


class Billing(Protocol):
    def customers_with_money_to_free(self) -> Select[Any]:
        """Select the accounts on which a change that awaits a decision would leave money over."""

    def reported_invoices(self) -> Select[int, int, int, str, str]:
        """Select the invoices that a list may have reported as paid.

        The columns are the ids of invoice, account and entity, the customer's number and the invoice's number.
        """

    def take_back_report(self, books: Books, invoice_id: int, size: int, currency: str) -> list[Entry]:
        """Make room for a payment that the books had lost, if a list has reported it as paid elsewhere meanwhile.

        Returns the entries that are unpaid again, and that the payment must now settle.
        """


_plugged_in: list[Billing] = []


def use_billing(implementation: Billing) -> None:
    _plugged_in[:] = [implementation]


def billing() -> Billing:
    if not _plugged_in:
        raise RuntimeError("shared.wiring.connect() was not called, so collection cannot see invoices.")
    return _plugged_in[0]
