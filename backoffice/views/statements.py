"""Bank statements: the list, and each statement's page."""

import io
from typing import Any

from flask import send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import func, or_, select
from sqlalchemy.orm import joinedload
from stdnum import iban

from backoffice import display
from backoffice.filters import Filter, choice_filter, containing, date_filters
from backoffice.health import HealthRow, connections, health_row
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import RecordPage
from backoffice.views.company import BANK_ACCOUNT
from shared.access.users import Role
from shared.banking.statements.contents import Format
from shared.banking.statements.gaps import GAP, warnings_of
from shared.banking.statements.records import Statement
from shared.banking.statements.storing import original_file
from shared.core.db import db, get
from shared.core.files import StoredFile
from shared.core.i18n import N_, _
from shared.core.tasks import Task
from shared.ledger.entities import BankAccount


def bank_account_options() -> list[tuple[str, str]]:
    accounts = db.session.scalars(select(BankAccount).order_by(BankAccount.id))
    return [(str(account.id), iban.format(account.iban)) for account in accounts]


def bank_account_filter(column: Any) -> Filter:
    return Filter("bank_account", N_("Bank account"), lambda key: column == int(key[:18]), options=bank_account_options)


def _title(statement: Statement) -> str:
    first, last = display.day(statement.first_date), display.day(statement.last_date)
    return first if first == last else f"{first} – {last}"


def _status(statement: Statement) -> Markup:
    if statement.set_aside_at:
        return display.badge(N_("Set aside"), "bad")
    if statement.stored_lines < statement.lines:
        return display.badge(N_("Running"))
    return display.badge(N_("Warning"), "wait") if warnings_of(statement) else display.badge(N_("Imported"), "good")


STATEMENTS = Listing(
    "statements",
    N_("Bank statements"),
    Statement,
    [
        Column(N_("Statement"), lambda statement: statement, Statement.last_date),
        Column(N_("Bank account"), lambda statement: statement.bank_account),
        Column(N_("Format"), lambda statement: statement.format, Statement.format),
        Column(N_("Status"), _status),
        Column(N_("Items"), lambda statement: statement.lines, Statement.lines, figure=True),
        Column(
            N_("Closing balance"),
            lambda statement: statement.money(statement.closing_balance),
            Statement.closing_balance,
            figure=True,
        ),
    ],
    empty=N_("Import a statement or an export from your bank. Transfers then settle their invoices."),
    filters=[
        bank_account_filter(Statement.bank_account_id),
        choice_filter("format", N_("Format"), Statement.format, Format),
        *date_filters(Statement.last_date),
    ],
    search=lambda text: or_(
        containing(Statement.reference)(text),
        Statement.file_id.in_(select(StoredFile.id).where(containing(StoredFile.name)(text))),
    ),
    options=[joinedload(Statement.bank_account)],
)
STATEMENTS.button(N_("Import a statement"), "office.import_statement")
add_to_menu(Section.BANK, N_("Bank statements"), STATEMENTS.endpoint, 10)


def _facts(statement: Statement) -> Facts:
    return [
        (_("Bank account"), statement.bank_account),
        (_("Business entity"), statement.entity),
        (_("Format"), statement.format),
        (_("The bank's id"), statement.reference),
        (_("Page"), statement.page),
        (_("File"), get(StoredFile, statement.file_id).name),
        (_("Imported"), statement.created_at),
    ]


def _figures(statement: Statement) -> Facts:
    figures = [
        (_("Opening balance"), statement.money(statement.opening_balance)),
        (_("Closing balance"), statement.money(statement.closing_balance)),
        (_("Items"), statement.lines),
        (_("Known already"), statement.known_lines or None),
    ]
    return [(label, value) for label, value in figures if value is not None]


STATEMENT = RecordPage(STATEMENTS, N_("Statement"), _title, _facts, status=_status, figures=_figures)


@STATEMENT.panel(5)
def _warnings(statement: Statement) -> Markup:
    return table_panel(_("Warnings"), [Column(N_("What is wrong"), str)], warnings_of(statement))


@STATEMENT.action("download", N_("Download the file"))
def download(statement: Statement) -> ResponseReturnValue:
    name, content = original_file(statement)
    safe_name = "".join(character for character in name if character.isprintable()) or "statement"
    return send_file(io.BytesIO(content), "application/octet-stream", as_attachment=True, download_name=safe_name)


STATEMENTS.files(N_("Download the files"), Role.CLERK, original_file)


@BANK_ACCOUNT.panel(20)
def _statements_of_account(account: BankAccount) -> Markup:
    return STATEMENTS.panel(
        _("Bank statements"), Statement.bank_account_id == account.id, without=["Bank account"], bank_account=account.id
    )


@connections.source
def _latest_statements() -> list[HealthRow]:
    latest = select(BankAccount, func.max(Statement.last_date)).join(Statement).where(BankAccount.active)
    after_gap = select(Task.record_id).filter_by(record_type=Statement.__tablename__, kind=GAP.name, closed_at=None)
    gaps = set(db.session.scalars(select(Statement.bank_account_id).where(Statement.id.in_(after_gap))))
    return [
        health_row(
            account,
            display.badge(N_("Statement missing"), "wait") if account.id in gaps else display.badge(N_("Active")),
            _("Statements up to %(day)s", day=display.day(day)),
            wrong=account.id in gaps,
        )
        for account, day in db.session.execute(latest.group_by(BankAccount.id).order_by(BankAccount.id))
    ]
