"""The files of a hand-over: the workbook, DATEV's files and the invoices' PDFs."""

import datetime as dt
import io
import re
from collections.abc import Iterator
from itertools import groupby
from zipfile import ZipFile
from zoneinfo import ZoneInfo

from anyascii import anyascii
from flask_babel import force_locale
from sqlalchemy import select

from shared.accounting.charts import Chart
from shared.accounting.datev.bookings import booking_files, booking_rows, distinct_keys
from shared.accounting.datev.debtors import debtor_files, debtor_row
from shared.accounting.datev.writing import Client
from shared.accounting.lines import Period, lines_of
from shared.accounting.missing_rates import exchange_rates
from shared.accounting.records import PersonalAccount
from shared.accounting.workbook import workbook_of
from shared.billing.invoices import Invoice
from shared.core import clock
from shared.core.db import db, get
from shared.core.files import StoredFile
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity

File = tuple[str, bytes]

LARGEST_ARCHIVE = 50 * 2**20  # the PDFs go on in another zip file after this


def files_of(period: Period, chart: Chart, number: int, first_day: dt.date) -> Iterator[File]:
    entity = get(BusinessEntity, period.entity_id)
    stem = f"{entity.slug}_{number}_{period.last_day}"
    with force_locale("de" if entity.locale.startswith("de") or chart.has_personal_numbers else "en"):
        workbook = workbook_of(period, chart, number, first_day)
    yield f"journal_{stem}.xlsx", workbook
    if chart.settings.uses_datev:
        with force_locale("de"):
            yield from _datev_files(entity, period, chart, number, first_day)
    for part, archive in enumerate(_archives(period, chart), 1):
        yield f"documents_{stem}{f'_{part}' if part > 1 else ''}.zip", archive


def _datev_files(
    entity: BusinessEntity, period: Period, chart: Chart, number: int, first_day: dt.date
) -> Iterator[File]:
    settings, now = chart.settings, clock.now().astimezone(ZoneInfo(entity.timezone))
    numbers = (settings.datev_consultant or 0, settings.datev_client or 0, settings.account_length)
    client = Client(*numbers, settings.fiscal_year_start, entity.currency, settings.chart, now)
    customers = select(period.netted(settings).c.account_id)
    invoices = select(Invoice.account_id, Invoice.id, Invoice.number).filter_by(entity_id=entity.id)
    found = db.session.execute(invoices.where(Invoice.account_id.in_(customers)).order_by(Invoice.account_id))
    keys: dict[int, str] = {}
    for _account_id, own in groupby(found, key=lambda row: row.account_id):
        keys |= distinct_keys((row.id, row.number) for row in own)
    rates = exchange_rates(entity.id)
    rows = (
        (line.posting.date, row)
        for line in lines_of(period, chart)
        for row in booking_rows(line, client.currency, rates, keys)
    )
    yield from booking_files(client, number, (first_day, period.last_day), rows)
    accounts = (
        select(PersonalAccount.number.label("personal"), Account.__table__)
        .join(Account, Account.id == PersonalAccount.account_id)
        .where(PersonalAccount.entity_id == entity.id, Account.id.in_(customers))
        .order_by(PersonalAccount.number, Account.merged_into_id.is_not(None), Account.id)
    )
    shared = groupby(db.session.execute(accounts), key=lambda row: row.personal)
    yield from debtor_files(client, number, period.last_day, (debtor_row(key, next(group)) for key, group in shared))


def _archives(period: Period, chart: Chart) -> Iterator[bytes]:
    """Zip files with the PDF of each invoice that a line names."""
    named = Invoice.id.in_(select(period.netted(chart.settings).c.invoice_id))
    query = select(Invoice.id, Invoice.number, Invoice.document_file_id).where(named, Invoice.document_file_id > 0)
    left, names = list(db.session.execute(query.order_by(Invoice.id.desc()))), set[str]()
    while left:
        out = io.BytesIO()
        with ZipFile(out, "w") as archive:
            while left and out.tell() < LARGEST_ARCHIVE:
                invoice_id, number, file_id = left.pop()
                name = re.sub(r"[^A-Za-z0-9_-]+", "-", anyascii(number)).strip("-")[-100:]
                while not name or name.lower() in names:
                    name = f"{name}_{invoice_id}"
                names.add(name.lower())
                archive.writestr(
                    f"{name}.pdf", db.session.scalars(select(StoredFile.content).filter_by(id=file_id)).one()
                )
        yield out.getvalue()
