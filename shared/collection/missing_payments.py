"""Payments that their provider once reported and now does not know. Each becomes a task, and nothing is concluded."""

from collections.abc import Mapping
from typing import Any

from shared.core.db import get
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.books import open_books
from shared.ledger.lifecycle import mark_unknown
from shared.ledger.payments import MOVED, UNDER_WAY, Payment
from shared.providers.configuration import Provider
from shared.providers.gateway import Done, Outcome, is_not_found

NOT_KNOWN = N_("The provider does not know this payment. Its key may belong to another account or mode")

MISSING = TaskKind(
    "payment_missing_at_provider",
    N_("A provider does not know a payment"),
    N_("The payment is booked as collected, but “%(name)s” does not know it. Check the key, and that the money came."),
    N_("Review the payment"),
    dismissible=True,
)


def note_lookups(provider_id: int, outcomes: Mapping[int, Outcome[Any]]) -> list[int]:
    """Act on the provider's answers to look-ups, by payment id. Returns the payments that it does not know."""
    found = [key for key, outcome in outcomes.items() if isinstance(outcome, Done) and outcome.value]
    missing = [key for key, outcome in outcomes.items() if is_not_found(outcome)]
    if not found and not missing:
        return []
    with open_books() as books:
        MISSING.close_many(Payment, found)
        provider = get(Provider, provider_id)
        for payment in books.payments(missing):
            if payment.status in UNDER_WAY:
                # The task lets a person record what became of the payment. A report from the provider also resolves it.
                mark_unknown(books, payment, NOT_KNOWN)
            elif payment.status in MOVED and payment.id > (provider.last_payment_of_old_account or 0):
                MISSING.open(payment, name=provider.name)
    return missing
