"""The tax rates, exchange rates and account numbers that a user must give before a hand-over. None is guessed."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from sqlalchemy import case, delete, select, update

from shared.accounting.charts import Chart, account_name
from shared.accounting.journal import JOURNAL_LOCK
from shared.accounting.lines import Period
from shared.accounting.postings import TAXED, Purpose
from shared.accounting.records import ExchangeRate, TaxAnswer
from shared.accounting.settings import checked_tax_rate
from shared.billing.changes.applying import change_invoice
from shared.billing.invoices import Invoice
from shared.billing.terms import TaxLine
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money, checked_currency
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry

RATE_GIVEN = Action("accounting.tax_rate_given", N_("Tax rate for the accountant: %(rate)s percent"))
EXCHANGE_RATE_GIVEN = Action(
    "accounting.exchange_rate_given", N_("Exchange rate of %(currency)s for %(month)s: %(rate)s")
)


class Untaxed(NamedTuple):
    """An invoice, or an entry without one, that states no tax rate."""

    invoice_id: int | None
    entry_id: int | None


@dataclass
class MissingRates:
    """Each question with its answer, or None while it has none. Answers that were handed over are not among them."""

    tax_rates: dict[Untaxed, str | None] = field(default_factory=dict)
    exchange_rates: dict[tuple[str, dt.date], str | None] = field(default_factory=dict)  # by currency and month
    accounts: list[str] = field(default_factory=list)  # the keys of those without a usable number

    @property
    def untaxed(self) -> list[Untaxed]:
        return [debt for debt, rate in self.tax_rates.items() if rate is None]

    @property
    def sentences(self) -> list[str]:
        """The open questions in words."""
        found = []
        if untaxed := self.untaxed:
            names = ", ".join(map(name_of, untaxed[:5])) + (", …" if untaxed[5:] else "")
            found.append(_("Invoices without a tax rate: %(count)s (%(names)s).", count=len(untaxed), names=names))
        if months := [f"{code} {month:%Y-%m}" for (code, month), rate in self.exchange_rates.items() if rate is None]:
            found.append(_("Exchange rates are missing for: %(names)s.", names=", ".join(months)))
        if self.accounts:
            found.append(
                _("Account numbers are missing for: %(names)s.", names=", ".join(map(account_name, self.accounts)))
            )
        return found

    def __bool__(self) -> bool:
        return bool(self.accounts) or None in (*self.tax_rates.values(), *self.exchange_rates.values())


def name_of(debt: Untaxed) -> str:
    return get(Invoice, debt.invoice_id).number if debt.invoice_id else get(Entry, debt.entry_id or 0).label


def questions_for(period: Period, chart: Chart) -> MissingRates:
    found = MissingRates()
    # If the entity has a default tax rate, only the invoices to which a user has given a rate are listed.
    answers = _unfixed_answers(period, chart)
    found.tax_rates = {debt: rate for debt, rate in answers.items() if rate or not chart.settings.default_tax_rate}
    rows = period.with_rates(chart.settings).c
    uses = select(rows.purpose, rows.counter, rows.known_rate, rows.provider_id, rows.bank_account_id).distinct()
    keys = {
        chart.key(purpose, row)
        for row in db.session.execute(uses)
        for purpose in (row.purpose, row.counter)
        if purpose is not Purpose.CUSTOMER and (purpose not in TAXED or chart.rate(row))
    }
    found.accounts = sorted(key for key in keys if not chart.is_usable(chart.account(key)))
    if chart.settings.uses_datev:
        known = {(r.currency, r.month): r for r in db.session.scalars(_rates_of(period.entity_id))}
        for key in _foreign_months(period, chart):
            if key not in known or not known[key].is_fixed:
                found.exchange_rates[key] = known[key].rate if key in known else None
    return found


def _unfixed_answers(period: Period, chart: Chart) -> dict[Untaxed, str | None]:
    rows = period.netted(chart.settings).c
    alone = case((rows.invoice_id.is_(None), rows.entry_id)).label("entry_id")
    unstated = rows.counter.in_(sorted(TAXED)) & rows.tax_rate.is_(None)
    debts = [Untaxed(*row) for row in db.session.execute(select(rows.invoice_id, alone).where(unstated).distinct())]
    answers: dict[Untaxed, str | None] = dict.fromkeys(
        sorted(debts, key=lambda d: (d.invoice_id or 0, d.entry_id or 0))
    )
    for batch in batches(debts):
        for row in db.session.execute(select(TaxAnswer.__table__).where(_about(batch))):
            answers[Untaxed(row.invoice_id, row.entry_id)] = row.rate
            if row.is_fixed:
                del answers[Untaxed(row.invoice_id, row.entry_id)]
    return answers


def _about(debts: list[Untaxed]) -> Any:
    invoices, entries = ([key for key in column if key] for column in zip(*debts, strict=True))
    return TaxAnswer.invoice_id.in_(invoices) | TaxAnswer.entry_id.in_(entries)


def _rates_of(entity_id: int) -> Any:
    return select(ExchangeRate).filter_by(entity_id=entity_id)


def _foreign_months(period: Period, chart: Chart) -> list[tuple[str, dt.date]]:
    rows = period.netted(chart.settings).c
    foreign = rows.currency != get(BusinessEntity, period.entity_id).currency
    days = db.session.execute(select(rows.currency, rows.occurred_on).where(foreign).distinct())
    return sorted({(currency, day.replace(day=1)) for currency, day in days})


def exchange_rates(entity_id: int) -> dict[tuple[str, dt.date], Decimal]:
    return {(row.currency, row.month): Decimal(row.rate) for row in db.session.scalars(_rates_of(entity_id))}


def give_tax_rates(rates: Mapping[Untaxed, Any]) -> None:
    """Store the tax rates of invoices that state none. One that was handed over cannot be changed."""
    checked = {debt: checked_tax_rate(rate) for debt, rate in rates.items()}
    for batch in batches(checked):
        with transaction():
            exclusively(JOURNAL_LOCK)
            for row in db.session.execute(select(TaxAnswer.__table__).where(_about(batch))).all():
                debt = Untaxed(row.invoice_id, row.entry_id)
                if row.rate == checked[debt]:
                    batch.remove(debt)
                elif row.is_fixed:
                    raise Conflict(_("The tax rate of %(number)s has been handed over already.", number=name_of(debt)))
            if batch:
                db.session.execute(delete(TaxAnswer).where(_about(batch)))
            insert_rows(TaxAnswer, [{**debt._asdict(), "rate": checked[debt], "is_fixed": False} for debt in batch])
            for model, place in ((Invoice, 0), (Entry, 1)):
                RATE_GIVEN.record_each(model, {key: {"rate": checked[d]} for d in batch if (key := d[place])})


def give_remaining_tax_rates(period: Period, rate: Any) -> None:
    """Give one tax rate to all invoices of the period that have none yet."""
    give_tax_rates(dict.fromkeys(questions_for(period, Chart(period.entity_id)).untaxed, checked_tax_rate(rate)))


def split_by_tax_rate(invoice_id: int, gross_by_rate: Mapping[str, int]) -> None:
    """State the gross amount at each tax rate, for an invoice that has several."""
    invoice = get(Invoice, invoice_id)
    if (total := sum(gross_by_rate.values())) != invoice.amount:
        amounts = {"total": Money(total, invoice.currency), "amount": Money(invoice.amount, invoice.currency)}
        raise Refusal(_("The parts add up to %(total)s, not to %(amount)s.", **amounts))
    lines = [TaxLine.of_gross(gross, Decimal(checked_tax_rate(rate))) for rate, gross in gross_by_rate.items() if gross]
    change_invoice(invoice_id, {"tax_lines": [line.stored() for line in lines]})


def give_exchange_rate(entity_id: int, currency: str, month: dt.date, rate: Any) -> None:
    """Store how many units of `currency` one unit of the entity's currency is worth in a month."""
    text, currency, month = str(rate).strip().replace(",", "."), checked_currency(currency), month.replace(day=1)
    if not re.fullmatch(r"[0-9]{1,5}(\.[0-9]{1,6})?", text) or not Decimal(text):
        raise Refusal(_("“%(value)s” is not an exchange rate with up to six decimals, such as 1.0842.", value=rate))
    with transaction():
        exclusively(JOURNAL_LOCK)
        stored = db.session.scalar(_rates_of(entity_id).filter_by(currency=currency, month=month))
        if stored and Decimal(stored.rate) == Decimal(text):
            return
        if stored and stored.is_fixed:
            raise Conflict(_("That exchange rate has been handed over already."))
        stored = stored or ExchangeRate(entity_id=entity_id, currency=currency, month=month, is_fixed=False)
        stored.rate = text
        db.session.add(stored)
        EXCHANGE_RATE_GIVEN.record(get(BusinessEntity, entity_id), currency=currency, month=f"{month:%Y-%m}", rate=text)


class UsedAnswers(NamedTuple):
    """The rates that some files were written with. Once those files are stored, the rates must stay."""

    tax_rates: dict[Untaxed, str | None]
    months: list[tuple[str, dt.date]]

    @classmethod
    def of(cls, period: Period, chart: Chart) -> "UsedAnswers":
        rates = {
            debt: rate or chart.settings.default_tax_rate for debt, rate in _unfixed_answers(period, chart).items()
        }
        return cls(rates, _foreign_months(period, chart) if chart.settings.uses_datev else [])

    def fix(self, entity_id: int) -> None:
        for batch in batches(self.tax_rates):
            db.session.execute(delete(TaxAnswer).where(_about(batch)))
            insert_rows(TaxAnswer, [{**d._asdict(), "rate": self.tax_rates[d], "is_fixed": True} for d in batch])
        for currency, month in self.months:
            used = update(ExchangeRate).filter_by(entity_id=entity_id, currency=currency, month=month)
            db.session.execute(used.values(is_fixed=True))
