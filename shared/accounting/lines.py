"""Postings as an accountant reads them: with account numbers, a document number and a text."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Subquery, case, func, or_, select
from sqlalchemy.orm import column_property

from shared.accounting.charts import Chart, LedgerAccount
from shared.accounting.postings import TAXED, Posting, PostingKey, PostingKind, Purpose, Source
from shared.accounting.records import AccountingSettings, PersonalAccount, TaxAnswer
from shared.banking.statements.records import StatementItem
from shared.billing.invoices import Invoice
from shared.core.db import db
from shared.core.i18n import _
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.payouts.records import BalanceLine, Payout

# The kinds of posting that the billing system has too, and often exports to the accountant itself.
_FROM_BILLING = (
    *(PostingKind.INVOICE, PostingKind.CREDIT_NOTE, PostingKind.SUPPLIER_INVOICE),
    *(PostingKind.INVOICE_CHANGE, PostingKind.REPLANNING),
)
_LETTERS = {Source.BANK_ITEM: "B", Source.BALANCE_LINE: "L"}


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
        same = [Posting.date, *(getattr(Posting, name) for name in PostingKey._fields)]
        amount, reversed_part = func.sum(Posting.amount), func.sum(case((Posting.is_reversal, Posting.amount), else_=0))
        is_reversal = ((amount > 0) & (reversed_part > 0)) | ((amount < 0) & (reversed_part < 0))
        sums = (func.min(Posting.id).label("id"), amount.label("amount"), is_reversal.label("is_reversal"))
        return select(*same, *sums).where(*wanted).group_by(*same).having(amount != 0).subquery()

    def with_rates(self, settings: AccountingSettings) -> Subquery:
        netted = self.netted(settings)
        return select(netted, _known_rate(netted.c).label("known_rate")).subquery()


class Line(NamedTuple):
    posting: Any  # with the customer's `number` and `name`, the `document` and its `due_date`, and `_origin`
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


def _origin(posting: Any) -> list[Any]:
    """What identifies a posting that has no customer: the bank's or the provider's own words, and its payout."""
    item, line = StatementItem, BalanceLine
    of_item, of_line = posting.source == Source.BANK_ITEM, posting.source == Source.BALANCE_LINE

    def first(column: Any, *conditions: Any) -> Any:
        return select(func.min(column)).where(*conditions).scalar_subquery()

    banks_words = func.trim(func.coalesce(item.name, "") + " " + func.coalesce(item.remittance, ""))
    providers_words = func.coalesce(line.description, line.reference, line.provider_payment_id)
    words = case(
        (of_item, first(banks_words, item.id == posting.source_id)),
        (of_line, first(providers_words, line.id == posting.source_id)),
        (posting.account_id.is_(None), first(banks_words, item.payment_id == posting.payment_id)),
    )
    arrived = or_(Payout.item_id == posting.source_id, Payout.return_item_id == posting.source_id)
    left = (line.id == posting.source_id, Payout.external_id == line.source_id, Payout.provider_id == line.provider_id)
    is_payout = posting.kind == PostingKind.PAYOUT
    payout = case((is_payout & of_item, first(Payout.id, arrived)), (is_payout & of_line, first(Payout.id, *left)))
    return [words.label("remark"), payout.label("payout_id")]


def lines_of(period: Period, chart: Chart) -> Iterator[Line]:
    """The lines of a hand-over, by date."""
    rows = period.with_rates(chart.settings)
    query = (
        select(rows, _personal_number(rows.c).label("personal_number"), Entry.due_date)
        .add_columns(Account.number, Account.name, Account.debtor_number, Account.vat_id)
        .add_columns(func.coalesce(Invoice.number, Entry.statement_no).label("document"))
        .add_columns(*_origin(rows.c))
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
    if posting.payment_id:
        return f"P{posting.payment_id}"
    if posting.payout_id:  # on both its postings, so that they clear each other on the account for money in transit
        return f"A{posting.payout_id}"
    return f"{_LETTERS.get(posting.source, 'K')}{posting.source_id}"
