"""An invoice's tax by rate, as far as a list's columns prove it."""

from collections import defaultdict
from decimal import Decimal

from shared.billing.lists.details import percent_in
from shared.billing.lists.rows import Row, rounded_minor
from shared.billing.terms import TaxLine

# Europe's VAT rates. Any other ratio of tax to net is a mixture of rates, which cannot be taken apart.
_RATES = "0 19 7 20 21 22 10 9 5.5 6 4 5 8.1 2.6 23 25 24 27 17 18 8 12 13 13.5"
USUAL_RATES = tuple(map(Decimal, _RATES.split()))


def taxes_of(whole: Row, rows: list[Row], *, lines: bool) -> list[TaxLine]:
    parts = [row for row in rows if row.kind != "payment"] if lines else [whole]
    if whole.amount_is_open or (not lines and len({row.values["tax_rate"] for row in rows} - {None}) > 1):
        return []
    by_rate: dict[Decimal, list[TaxLine]] = defaultdict(list)
    for row in parts:
        if (line := _tax_line(row)) is None:
            return []
        by_rate[line.rate].append(line)
    return [TaxLine(rate, sum(t.net for t in same), sum(t.tax for t in same)) for rate, same in by_rate.items()]


def _tax_line(row: Row) -> TaxLine | None:
    gross, rate = row.amount or 0, percent_in(row.values["tax_rate"])
    net, tax = (
        abs(rounded_minor(cell.value, row.currency)) * (-1 if gross < 0 else 1) if cell else None
        for cell in (row.values["net_amount"], row.values["tax_amount"])
    )
    if net is None:
        if tax is None:
            return None if rate is None else TaxLine.of_gross(gross, rate)
        net = gross - tax
    if not net or tax not in (None, gross - net):
        return None
    rates = USUAL_RATES if rate is None else (rate,)
    fitting = [rate for rate in rates if abs(net * rate - (gross - net) * 100) <= 100]
    return TaxLine(fitting[0], net, gross - net) if len(fitting) == 1 else None
