"""A hand-over as a workbook that any accountant can read. Every text is written as text, never as a formula."""

import datetime as dt
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from sqlalchemy import func, select

from shared.accounting.charts import Chart, LedgerAccount, account_name
from shared.accounting.lines import Line, Period, lines_of, reference_of, text_of
from shared.accounting.open_items import open_items
from shared.accounting.records import PersonalAccount
from shared.billing.terms import TaxLine
from shared.core.db import db, get
from shared.core.i18n import N_, _
from shared.core.money import Money, exponent, to_decimal
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.tables.writing import XLSX_ROWS

Columns = Sequence[tuple[str, int]]  # each heading with its width

_POSTINGS: Columns = (
    *((N_("Date"), 11), (N_("Document number"), 18), (N_("Text"), 32), (N_("Customer number"), 16)),
    *((N_("Customer"), 30), (N_("Debit account"), 14), (N_("Credit account"), 14), (N_("Amount"), 14)),
    *((N_("Currency"), 9), (N_("Tax rate"), 10), (N_("Of which tax"), 14), (N_("Name of the debit account"), 32)),
    *((N_("Name of the credit account"), 32), (N_("Occurred on"), 12), (N_("Posting"), 10)),
)
_TOTALS: Columns = (
    *((N_("Ledger account"), 16), (N_("Name"), 40), (N_("Currency"), 9)),
    *((N_("Debits"), 16), (N_("Credits in total"), 16), (N_("Debits less credits"), 20)),
)
_OPEN_ITEMS: Columns = (
    *((N_("Customer number"), 16), (N_("Customer"), 30), (N_("Debtor number"), 16), (N_("Document number"), 18)),
    *((N_("Date"), 11), (N_("Due date"), 11), (N_("Outstanding"), 14), (N_("Currency"), 9)),
)


class _Book:
    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._bold, self._day = workbook.add_format({"bold": True}), workbook.add_format({"num_format": "yyyy-mm-dd"})
        self._amounts = [workbook.add_format({"num_format": f"#,##0.{'0' * n}".rstrip(".")}) for n in range(5)]

    def sheet(self, title: str, columns: Columns, rows: Iterable[Sequence[Any]]) -> None:
        """Write a table. One that is longer than a sheet goes on in further sheets."""
        sheet, number, pages = self._start(title, columns), 0, 1
        for row in rows:
            if number == XLSX_ROWS:
                sheet.autofilter(0, 0, number, len(columns) - 1)
                sheet, number, pages = self._start(f"{title} {pages + 1}", columns), 0, pages + 1
            number += 1
            for place, value in enumerate(row):
                self._write(sheet, number, place, value)
        if len(columns) > 2:
            sheet.autofilter(0, 0, number, len(columns) - 1)

    def _start(self, title: str, columns: Columns) -> Any:
        sheet = self._workbook.add_worksheet(title)
        for place, (heading, width) in enumerate(columns):
            sheet.set_column(place, place, max(width, len(_(heading)) + 4) if heading else width)
            sheet.write_string(0, place, heading and _(heading), self._bold)
        sheet.freeze_panes(1, 0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        return sheet

    def _write(self, sheet: Any, row: int, place: int, value: Any) -> None:
        if isinstance(value, Money):
            sheet.write_number(row, place, to_decimal(*value), self._amounts[exponent(value.currency)])
        elif isinstance(value, dt.date):
            sheet.write_datetime(row, place, value, self._day)
        elif isinstance(value, int | Decimal):
            sheet.write_number(row, place, value)
        elif value:
            sheet.write_string(row, place, value)


def workbook_of(period: Period, chart: Chart, number: int, first_day: dt.date) -> bytes:
    import xlsxwriter

    out = io.BytesIO()
    totals: dict[tuple[str, str, str], list[int]] = defaultdict(lambda: [0, 0])
    with xlsxwriter.Workbook(out, {"constant_memory": True, "use_zip64": True}) as workbook:
        book = _Book(workbook)
        book.sheet(_("Postings"), _POSTINGS, (_posting_row(line, totals) for line in lines_of(period, chart)))
        sums = (
            [*key, *(Money(amount, key[2]) for amount in (debits, credits, debits - credits))]
            for key, (debits, credits) in sorted(totals.items())
        )
        book.sheet(_("Totals by account"), _TOTALS, sums)
        book.sheet(_("Open items"), _OPEN_ITEMS, _open_item_rows(period))
        book.sheet(_("Hand-over"), ((N_("Hand-over"), 18), ("", 120)), _about(period, chart, number, first_day))
    return out.getvalue()


def _posting_row(line: Line, totals: dict[tuple[str, str, str], list[int]]) -> list[Any]:
    posting, size = line.posting, abs(line.amount)

    def name(account: LedgerAccount) -> str:
        return str(posting.name) if account.key.startswith("customer:") else account_name(account.key)

    for side, account in enumerate((line.debit, line.credit)):
        totals[str(account), name(account), posting.currency][side] += size
    rate = None if line.tax_rate is None else Decimal(line.tax_rate)
    return [
        *(posting.date, posting.document or reference_of(posting), text_of(posting, posting.remark)),
        *(posting.number, posting.name),
        *(str(line.debit), str(line.credit), Money(size, posting.currency), posting.currency, rate),
        None if rate is None else Money(TaxLine.of_gross(size, rate).tax, posting.currency),
        *(name(line.debit), name(line.credit), posting.occurred_on if posting.occurred_on != posting.date else None),
        posting.id,
    ]


def _open_item_rows(period: Period) -> Iterator[list[Any]]:
    items = open_items(period.last_day)
    is_own = (PersonalAccount.account_id == items.c.account_id) & (PersonalAccount.entity_id == period.entity_id)
    query = (
        select(items, Account.number, Account.name, Account.debtor_number, PersonalAccount.number.label("personal"))
        .add_columns(func.coalesce(Entry.statement_no, Entry.title).label("document"))
        .join(Account, Account.id == items.c.account_id)
        .outerjoin(Entry, Entry.id == items.c.entry_id)
        .outerjoin(PersonalAccount, is_own)
        .where(items.c.entity_id == period.entity_id)
        .order_by(Account.number, items.c.date, items.c.entry_id, items.c.payment_id)
    )
    for row in db.session.execute(query):
        customer = (row.number, row.name, str(row.personal) if row.personal else row.debtor_number)
        amount = Money(row.open_amount, row.currency)
        yield [*customer, row.document or f"P{row.payment_id}", row.date, row.due_date, amount, row.currency]


def _about(period: Period, chart: Chart, number: int, first_day: dt.date) -> Iterator[list[Any]]:
    yield [_("Company"), get(BusinessEntity, period.entity_id).company]
    yield [_("Number"), str(number)]
    yield [_("Period"), f"{first_day} – {period.last_day}"]
    if chart.settings.chart:
        yield [_("Chart of accounts"), chart.settings.chart]
    for note in notes_on(chart):
        yield [None, note]
    yield [None, _("Amounts are gross. The open items are those at the end of the period's last day.")]
    yield [None, _("“Occurred on” is filled where something belongs to a period that had been handed over already.")]
    yield [None, _("A document number such as P12 stands for money on account from payment 12.")]
    yield [None, _("A12 is payout 12, B12 is bank item 12, and L12 is line 12 of a provider's balance.")]


def notes_on(chart: Chart) -> list[str]:
    """What the entity's hand-overs leave out, and what the accountant must not book again."""
    notes = []
    if not chart.settings.hand_over_invoices:
        notes.append(
            _("Invoices, credit notes and what was paid elsewhere are left out: the billing system books them.")
        )
    if not chart.settings.hand_over_bank:
        notes.append(_("Postings on bank accounts are left out: the accountant books the bank statements."))
    else:
        notes.append(
            _(
                "Customers' money and payouts on bank accounts are included, so do not book them from the bank "
                "statements too. Other bank items, such as rent, are not included."
            )
        )
    return notes
