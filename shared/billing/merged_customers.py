"""Invoices that still name a customer who was merged into another."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select

from shared.billing.mapping import NewInvoice
from shared.core.db import db
from shared.ledger.accounts import Account, Customer

_KEPT = Account.__table__.alias()
_MERGES = (
    select(Account.number, Account.email, _KEPT.c.number, _KEPT.c.name)
    .join(_KEPT, _KEPT.c.id == Account.merged_into_id)
    .where(Account.merged_into_id.is_not(None))
)


def follow_merges(invoices: Iterable[NewInvoice]) -> None:
    """Assign each invoice that names a merged customer to the customer who stayed.

    The invoice's details of the old customer are ignored, or every import would change the name and address back and
    forth. An e-mail address that differs from the old customer's is kept, as the invoice's own.
    """
    merged: dict[str, Any] = {old: rest for old, *rest in db.session.execute(_MERGES)}
    for new in invoices if merged else ():
        if new.customer.number in merged:
            old_email, number, name = merged[new.customer.number]
            new.customer = Customer(number, name, None if new.customer.email == old_email else new.customer.email)
            new.by_former_number = True
