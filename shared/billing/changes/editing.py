"""Editing an invoice together with its customer, as the invoice's page and PATCH do."""

from collections.abc import Mapping
from typing import Any

from shared.billing.accounts import save_account
from shared.billing.changes.applying import change_invoice
from shared.billing.changes.differences import StatedFields
from shared.billing.invoices import Invoice
from shared.core.db import get, transaction
from shared.ledger.entities import FreedMoney


def edit_invoice(
    invoice_id: int,
    statement: StatedFields,
    customer: Mapping[str, Any],
    reason: str | None = None,
    freed: FreedMoney | None = None,
) -> None:
    """Change an invoice and its customer in one transaction. `customer` holds the fields of the account."""
    with transaction():
        if customer:
            save_account(get(Invoice, invoice_id).account.number, customer)
        change_invoice(invoice_id, statement, reason, freed)
