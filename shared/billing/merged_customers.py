"""Invoices that still name a customer who was merged into another."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import aliased

from shared.billing.mapping import NewInvoice
from shared.core.db import db
from shared.ledger.accounts import Account, Customer


def follow_merges(invoices: Iterable[NewInvoice]) -> None:
    """Give such invoices the customer who stayed.

    What they say about the old customer is left out, or every import would change the name and address back and forth.
    Only an e-mail address other than the old customer's stays, as the invoice's own.
    """
    kept = aliased(Account)
    query = select(Account.number, Account.email, kept.number, kept.name).join(kept, kept.id == Account.merged_into_id)
    merged: dict[str, Any] = {
        old: rest for old, *rest in db.session.execute(query.where(Account.merged_into_id.is_not(None)))
    }
    for new in invoices if merged else ():
        if new.customer.number in merged:
            old_email, number, name = merged[new.customer.number]
            new.customer = Customer(number, name, None if new.customer.email == old_email else new.customer.email)
            new.by_former_number = True
