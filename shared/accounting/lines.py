"""Postings as an accountant reads them: with account numbers, a document number and a text."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Subquery, case, func, select
from sqlalchemy.orm import column_property

from shared.accounting.charts import Chart, LedgerAccount
from shared.accounting.postings import TAXED, Heading, Posting, PostingKind, Purpose
from shared.accounting.records import AccountingSettings, PersonalAccount, TaxAnswer
from shared.billing.invoices import Invoice
from shared.core.db import db
from shared.core.i18n import _
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry

# What the billing system knows by itself, and often hands to the accountant.
_FROM_BILLING = (
    *(PostingKind.INVOICE, PostingKind.CREDIT_NOTE, PostingKind.SUPPLIER_INVOICE),
    *(PostingKind.INVOICE_CHANGE, PostingKind.REPLANNING),
)


def _known_rate(posting: Any) -> Any:
    by_invoice = select(TaxAnswer.rate).where(TaxAnswer.invoice_id == posting.invoice_id).scalar_subquery()
    by_entry = select(TaxAnswer.rate).where(TaxAnswer.entry_id == posting.entry_id).scalar_subquery()
    answered = case((posting.invoice_id.is_(None), by_entry), else_=by_invoice)
    return case((posting.counter.in_(sorted(TAXED)), func.coalesce(posting.tax_rate, answered)))


def _personal_number(posting: Any) -> Any:
    own = (PersonalAccount.account_id == posting.account_id, PersonalAccount.entity_id == posting.entity_id)
    return select(PersonalAccount.number).where(*own).scalar_subquery()


# `Chart.sides` reads these two. Load them with undefer_group("accounts").
Posting.known_rate = column_property(_known_rate(Posting), deferred=True, group="accounts")
Posting.personal_number = column_property(_personal_number(Posting), deferred=True, group="accounts")


@dataclass(frozen=True)
class Period:
    """The days of a hand-over. The first one has no day `after` which it starts."""

    entity_id: int
    after: dt.date | None
    last_day: dt.date

    @property
    def conditions(self) -> list[Any]:
        days = Posting.date > (self.after or dt.date.min), Posting.date <= self.last_day
        return [Posting.entity_id == self.entity_id, *days]

    def netted(self, settings: AccountingSettings) -> Subquery:
        """The postings that are handed over. A posting and its reversal under the same date are left out."""
        wanted = self.conditions
        if not settings.hand_over_invoices:
            wanted += [Posting.kind.not_in(_FROM_BILLING), Posting.counter != Purpose.PAID_ELSEWHERE]
        if not settings.hand_over_bank:
            wanted.append(Posting.counter != Purpose.BANK)
        same = [Posting.date, *(getattr(Posting, name) for name in Heading._fields)]
        amount, reversed_part = func.sum(Posting.amount), func.sum(case((Posting.is_reversal, Posting.amount), else_=0))
        is_reversal = ((amount > 0) & (reversed_part > 0)) | ((amount < 0) & (reversed_part < 0))
        sums = (func.min(Posting.id).label("id"), amount.label("amount"), is_reversal.label("is_reversal"))
        return select(*same, *sums).where(*wanted).group_by(*same).having(amount != 0).subquery()

    def with_rates(self, settings: AccountingSettings) -> Subquery:
        netted = self.netted(settings)
        return select(netted, _known_rate(netted.c).label("known_rate")).subquery()


class Line(NamedTuple):
    posting: Any  # with the customer's `number` and `name`, and the `document` and its `due_date`
    amount: int  # positive if it debits `account` and credits `counter`
    account: LedgerAccount
    counter: LedgerAccount
    tax_rate: str | None

    @property
    def debit(self) -> LedgerAccount:
        return self.account if self.amount > 0 else self.counter

    @property
    def credit(self) -> LedgerAccount:
        return self.counter if self.amount > 0 else self.account


def lines_of(period: Period, chart: Chart) -> Iterator[Line]:
    """The lines of a hand-over, by date."""
    rows = period.with_rates(chart.settings)
    query = (
        select(rows, _personal_number(rows.c).label("personal_number"), Entry.due_date)
        .add_columns(Account.number, Account.name, Account.debtor_number, Account.vat_id)
        .add_columns(func.coalesce(Invoice.number, Entry.statement_no).label("document"))
        .outerjoin(Account, Account.id == rows.c.account_id)
        .outerjoin(Invoice, Invoice.id == rows.c.invoice_id)
        .outerjoin(Entry, Entry.id == rows.c.entry_id)
        .order_by(rows.c.date, rows.c.id)
    )
    for row in db.session.connection().execute(query.execution_options(yield_per=2000)):
        yield Line(row, int(row.amount), *chart.sides(row, row), chart.rate(row))


def text_of(posting: Any, *names: str | None) -> str:
    """A posting in words. It starts with words of ours, so that a spreadsheet never takes it for a formula."""
    kind = _(posting.kind)
    return " ".join(filter(None, (_("Reversal: %(kind)s", kind=kind) if posting.is_reversal else kind, *names)))


def reference_of(posting: Any) -> str:
    """What stands for the document number where there is none. Postings on one open item have the same."""
    if posting.entry_id:
        return f"E{posting.entry_id}"
    return f"P{posting.payment_id}" if posting.payment_id else f"J{posting.id}"
