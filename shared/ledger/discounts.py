"""Cash discount terms, and the discount that they allow on an entry on a given day."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple, Self

from sqlalchemy import select

from shared.core.db import batches, db
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entries import Entry

GRACE = dt.timedelta(3)  # for a transfer that was sent in time to reach our account


def rounded(value: Decimal) -> int:
    return int(value.quantize(Decimal(1), ROUND_HALF_UP))


def percent_text(percent: Decimal) -> str:
    """Write a percentage without trailing zeros, so that 19 and 19.00 are stored alike."""
    return f"{percent.normalize():f}"


@dataclass(frozen=True, slots=True)
class DiscountTier:
    """A cash discount of `percent` for paying within `days` of the invoice's date."""

    percent: Decimal
    days: int
    base: int | None = None  # the amount that the percentage applies to, if the invoice names one

    def __post_init__(self) -> None:
        if not 0 < self.percent < 100 or not 0 <= self.days <= 999:
            raise Refusal(_("A cash discount needs a percentage above 0 and below 100, and 0 to 999 days."))

    def last_day(self, invoice_date: dt.date) -> dt.date:
        return invoice_date + dt.timedelta(self.days)

    def discount(self, payable: int) -> int:
        """The discount in minor units on an invoice that asks for `payable`."""
        return rounded((payable if self.base is None else self.base) * self.percent / 100)

    def stored(self) -> dict[str, Any]:
        return {"percent": percent_text(self.percent), "days": self.days, "base": self.base}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        return cls(Decimal(stored["percent"]), stored["days"], stored["base"])


class Discount(NamedTuple):
    size: int
    last_day: dt.date


def discounts_of(row: Any) -> list[Discount]:
    """The discounts that an entry's invoice offers, the largest first. `row` has the columns of `with_terms`.

    An invoice in installments has none, and what a credit has taken off the entry earns none.
    """
    if not row.discount_terms or row.initial_amount < max(row.invoiced - row.paid_amount, 1):
        return []
    tiers = map(DiscountTier.restored, row.discount_terms)
    base = row.open_amount + row.paid_amount
    return sorted((Discount(tier.discount(base), tier.last_day(row.invoice_date)) for tier in tiers), reverse=True)


def best_on(day: dt.date, discounts: Iterable[Discount]) -> Discount | None:
    return next((discount for discount in discounts if day <= discount.last_day and discount.size), None)


def with_terms() -> Any:
    """A query for the entries whose invoice has discount terms."""
    # Invoices belong to a package above the ledger, so only their table is used here.
    invoice = db.metadata.tables["invoices"].c
    terms = (invoice.discount_terms, invoice.date.label("invoice_date"), invoice.amount.label("invoiced"))
    query = select(Entry.id, Entry.initial_amount, Entry.open_amount, *terms, invoice.paid_amount)
    return query.where(invoice.id == Entry.invoice_id, invoice.discount_terms.is_not(None))


def discounts_by_entry(entry_ids: Iterable[int]) -> dict[int, list[Discount]]:
    queries = (with_terms().where(Entry.id.in_(batch)) for batch in batches(entry_ids))
    return {row.id: discounts_of(row) for query in queries for row in db.session.execute(query)}


def discounts_on(day: dt.date, entry_ids: Iterable[int]) -> dict[int, int]:
    """What may be deducted from each of these entries if it is paid on `day`. Those without a discount are left out."""
    best = {entry_id: best_on(day, discounts) for entry_id, discounts in discounts_by_entry(entry_ids).items()}
    return {entry_id: discount.size for entry_id, discount in best.items() if discount}
