"""Changing how a customer pays, and moving their open invoices to the new way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import select

from shared.billing.accounts import save_account
from shared.billing.changes.applying import change_invoice
from shared.billing.defaults import defaults_of
from shared.billing.entry_operations import REQUESTS_CHANGED
from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.core.db import batches, db, get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.instruments import Instrument, InstrumentType

_NEW_WAY = N_("The customer's way to pay was changed")
_FITTING = {InstrumentType.SEPA: (PaymentMethod.SEPA,), InstrumentType.ONLINE: (PaymentMethod.ONLINE, None)}


class Moved(NamedTuple):
    invoices: int = 0
    under_way: int = 0  # of these, how many have a payment under way, which is not called back


def open_invoices_of(account_id: int) -> list[int]:
    """The ids of the invoices that a customer has yet to pay, with drafts."""
    owed = select(Invoice.id).where(Invoice.account_id == account_id, Invoice.amount > 0).order_by(Invoice.id)
    return list(db.session.scalars(owed.where(Invoice.status.in_((InvoiceStatus.OPEN, InvoiceStatus.DRAFT)))))


def change_way_to_pay(account_id: int, requests: Mapping[str, Any], *, move_open: bool = False) -> Moved:
    """Set `payment_method`, `provider_id`, `instrument_id` and `bank_account_id` for a customer's new invoices.

    With `move_open`, the open invoices take them too. Holds and exclusions stay as they are.
    """
    with open_books() as books:
        books.lock([account_id])
        account = save_account(get(Account, account_id).number, requests)
        if account.instrument_id:
            instrument = get(Instrument, account.instrument_id)
            if account.payment_method not in _FITTING[instrument.type]:
                raise Refusal(_("%(instrument)s does not fit this way to pay.", instrument=instrument.label))
        moved = under_way = 0
        for batch in batches(open_invoices_of(account_id) if move_open else ()):
            for invoice in locked_invoices(books, batch):
                if _move(invoice, account):
                    moved, under_way = moved + 1, under_way + any(entry.expected_amount for entry in invoice.entries)
    return Moved(moved, under_way)


def _move(invoice: Invoice, account: Account) -> bool:
    """Give a locked invoice its customer's way to pay. Returns whether that changed it."""
    changed = invoice.payment_method != account.payment_method
    if changed:
        # The change is stored as a user's edit, so that an import which still names the old payment method neither
        # undoes it nor puts the invoice on hold.
        change_invoice(invoice.id, {"payment_method": account.payment_method}, _NEW_WAY)
    invoice.provider_id = invoice.instrument_id = invoice.bank_account_id = None
    wanted = defaults_of([account], invoice.entity_id)[account.id]._asdict() | {
        "payment_method": account.payment_method
    }
    for entry in invoice.entries:
        if entry.unpaid and any(getattr(entry, name) != value for name, value in wanted.items()):
            for name, value in wanted.items():
                setattr(entry, name, value)
            REQUESTS_CHANGED.record(entry)
            changed = True
    db.session.flush()
    return changed
