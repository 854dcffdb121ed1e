"""The count and the sums of all rows that match a list's filters.

Working them out reads every matching row, so a long list shows its page first and requests its totals afterwards. The
totals of very many rows are cached: the page shows them at once, and requests new ones if they are stale.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from flask import current_app
from sqlalchemy import Select, func, literal

from shared.core import clock
from shared.core.db import db
from shared.core.money import Money

Sums = Callable[[Select[Any]], Iterable[tuple[str, Money]]]

AT_ONCE = 5000  # a table with more rows than this is not added up while its page waits
KEPT_FROM = 20_000
FRESH_FOR = timedelta(minutes=2)
_MOST_KEPT = 200


@dataclass(frozen=True)
class Totals:
    count: int
    sums: dict[str, list[Money]]  # by label, one amount for each currency
    as_of: datetime | None = None  # when the totals were cached; None if they are not cached

    @property
    def is_stale(self) -> bool:
        return self.as_of is not None and not timedelta() <= clock.now() - self.as_of < FRESH_FOR


def summed(currency: Any, *amounts: tuple[str, Any]) -> Sums:
    """Sums for `Listing.totals`: each labelled SQL expression, added up for each currency.

    `currency` is a column, or the code of the only one.
    """

    def add_up(query: Select[Any]) -> Iterable[tuple[str, Money]]:
        sums = query.with_only_columns(*(func.sum(amount) for _label, amount in amounts), maintain_column_froms=True)
        if isinstance(currency, str):
            sums = sums.add_columns(literal(currency))
        else:
            sums = sums.add_columns(currency).group_by(currency).order_by(currency)
        for *values, code in db.session.execute(sums):
            for (label, _amount), value in zip(amounts, values, strict=True):
                yield label, Money(int(value or 0), code)

    return add_up


def _kept() -> dict[Hashable, Totals]:
    kept: dict[Hashable, Totals] = current_app.extensions.setdefault("tallyport.totals", {})
    return kept


def kept_totals(key: Hashable) -> Totals | None:
    return _kept().get(key)


def add_up(
    key: Hashable, query: Select[Any], sums: Sums | None, count: int | None = None, rows_read: int = 0
) -> Totals:
    """Count and add up the rows. Sums of zero are left out, but if all sums are zero the first one is shown."""
    if count is None:
        count = db.session.scalar(query.with_only_columns(func.count(), maintain_column_froms=True)) or 0
    found = list(sums(query)) if sums else []
    by_label: dict[str, list[Money]] = {label: [] for label, _amount in found}
    for label, amount in [pair for pair in found if pair[1].minor] or found[:1]:
        by_label[label].append(amount)
    by_label = {label: amounts for label, amounts in by_label.items() if amounts}
    if max(count, rows_read) < KEPT_FROM:
        _kept().pop(key, None)
        return Totals(count, by_label)
    if len(_kept()) >= _MOST_KEPT:
        _kept().clear()
    totals = _kept()[key] = Totals(count, by_label, clock.now())
    return totals
