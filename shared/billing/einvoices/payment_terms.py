"""An e-invoice's due date, installments and cash discounts, worked out from its terms of payment."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal

from shared.billing.einvoices.documents import Document, Term
from shared.billing.invoices import Installment
from shared.billing.mapping import MOST_INSTALLMENTS
from shared.billing.terms import DiscountTier

_XRECHNUNG_TIER = re.compile(
    r"#SKONTO#TAGE=(\d{1,3})#PROZENT=(\d{1,2}(?:\.\d+)?)#(?:BASISBETRAG=(-?\d{1,12}(?:\.\d+)?)#)?"
)
_WRITTEN_PERCENT = r"(?<![\d.,])(\d{1,2}(?:[.,]\d{1,2})?) ?% Skonto"
_WRITTEN_TIER = re.compile(
    rf"{_WRITTEN_PERCENT} (?:bei Zahlung )?(?:innerhalb|binnen)(?: von)? (\d{{1,3}}) Tag", re.IGNORECASE
)
_PERCENT_UNTIL = re.compile(rf"{_WRITTEN_PERCENT} bis$", re.IGNORECASE)


def installments(document: Document, minor: Callable[[Decimal], int], payable: int) -> list[Installment]:
    """Return the installments, if the terms name several days with amounts that add up to what is payable."""
    by_day: Counter[date] = Counter()
    for term in document.terms:
        if term.amount and (day := term.due_date or document.date):
            by_day[day] += minor(term.amount)
    if not 1 < len(by_day) <= MOST_INSTALLMENTS or sum(by_day.values()) != payable or min(by_day.values()) <= 0:
        return []
    return [Installment(amount, day) for day, amount in sorted(by_day.items())]


def due_date(document: Document, issued: date) -> date | None:
    """Return the invoice's due date. Of several dates the last counts, as the earlier ones are discount deadlines."""
    net_terms = [term for term in document.terms if not term.discount_percent] or document.terms
    stated = document.due_date or max((term.due_date for term in net_terms if term.due_date), default=None)
    net_days = [tier.discount_days or 0 for tier in _tiers(document, issued) if tier.discount_percent == 0]
    return stated or (issued + timedelta(max(net_days)) if net_days else None)


def discounts(document: Document, issued: date, minor: Callable[[Decimal], int]) -> list[DiscountTier]:
    found = {
        days: DiscountTier(percent, days, None if tier.discount_base is None else minor(tier.discount_base))
        for tier in _tiers(document, issued)
        if (percent := tier.discount_percent) and 0 < percent < 100
        if (days := tier.discount_days) is not None and 0 <= days <= 999
    }
    return [found[days] for days in sorted(found)]


def _tiers(document: Document, issued: date) -> list[Term]:
    """Return the discounts that are stated as data, or else those in the two commonest German wordings."""
    stated = [term for term in document.terms if term.discount_percent] + [
        Term(discount_percent=Decimal(percent), discount_days=int(days), discount_base=Decimal(base) if base else None)
        for term in document.terms
        for days, percent, base in _XRECHNUNG_TIER.findall(term.text)
    ]
    written = []
    for term in document.terms:
        text = " ".join(term.text.split())
        written += [(percent, int(days)) for percent, days in _WRITTEN_TIER.findall(text)]
        if term.due_date and (found := _PERCENT_UNTIL.search(text)):
            written.append((found[1], (term.due_date - issued).days))
    return stated or [Term(discount_percent=Decimal(p.replace(",", ".")), discount_days=days) for p, days in written]
