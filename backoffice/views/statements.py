"""Bank statements: the list, the upload, and each statement's page."""

import io
from dataclasses import asdict, replace
from typing import Any

from flask import send_file, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField, FileRequired
from markupsafe import Markup
from sqlalchemy import delete, func, or_, select
from sqlalchemy.orm import joinedload
from stdnum import iban
from wtforms import SelectField

from backoffice import display
from backoffice.background import watch
from backoffice.blueprint import office, require_a_company, requires
from backoffice.filters import Filter, choice_filter, containing, date_filters
from backoffice.forms import Form, form_page
from backoffice.health import Line, connections
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import RecordPage
from backoffice.views.company import BANK_ACCOUNT
from shared.access.users import Role
from shared.banking.statements.contents import Format
from shared.banking.statements.gaps import GAP, warnings_of
from shared.banking.statements.importing import import_bank_file
from shared.banking.statements.records import Statement
from shared.banking.statements.storing import original_file
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _, lazy
from shared.core.tasks import Task
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BankAccount
from shared.tables.decoding import ENCODINGS
from shared.tables.reading import BadRows, Options

_UPLOADED = "statement upload"


def bank_account_options() -> list[tuple[str, str]]:
    accounts = db.session.scalars(select(BankAccount).order_by(BankAccount.id))
    return [(str(account.id), iban.format(account.iban)) for account in accounts]


def bank_account_filter(column: Any) -> Filter:
    return Filter("bank_account", N_("Bank account"), lambda key: column == int(key[:18]), options=bank_account_options)


def _title(statement: Statement) -> str:
    first, last = display.day(statement.first_date), display.day(statement.last_date)
    return first if first == last else f"{first} – {last}"


def _status(statement: Statement) -> Markup:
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
    empty=N_("Import a statement from your bank: camt, MT940 or CSV. Transfers then settle their invoices."),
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
def _latest_statements() -> list[Line]:
    latest = select(BankAccount, func.max(Statement.last_date)).join(Statement).where(BankAccount.active)
    after_gap = select(Task.record_id).filter_by(record_type=Statement.__tablename__, kind=GAP.name, closed_at=None)
    gaps = set(db.session.scalars(select(Statement.bank_account_id).where(Statement.id.in_(after_gap))))
    return [
        (
            account,
            display.badge(N_("Statement missing"), "wait") if account.id in gaps else display.badge(N_("Active")),
            _("Statements up to %(day)s", day=display.day(day)),
        )
        for account, day in db.session.execute(latest.group_by(BankAccount.id).order_by(BankAccount.id))
    ]


class StatementForm(Form):
    file = FileField(
        lazy("File"),
        [FileRequired()],
        description=lazy("camt.053, camt.052, camt.054, MT940, your bank's CSV, a zip of these, or a pain.002."),
    )
    account = SelectField(
        lazy("Bank account"),
        choices=lambda: [("", _("As the file says")), *bank_account_options()],
        default="",
        description=lazy("Needed only if the file does not give its IBAN."),
    )
    notation = SelectField(
        lazy("Dates and amounts in a CSV file"),
        choices=[
            ("", lazy("As the file shows")),
            ("dmy ,", "31/12/2026 · 1.234,50"),
            ("dmy .", "31/12/2026 · 1,234.50"),
            ("mdy .", "12/31/2026 · 1,234.50"),
        ],
        default="",
    )
    encoding = SelectField(
        lazy("Encoding"),
        choices=[("", lazy("As the file shows")), *ENCODINGS.items()],
        default="",
        description=lazy("Needed only if names in a CSV or MT940 file come out garbled."),
    )


def _import(progress: Progress, file_id: int, account: str | None, options: dict[str, Any]) -> Summary | None:
    uploaded = select(StoredFile.name, StoredFile.content).filter_by(id=file_id, purpose=_UPLOADED)
    if (name := db.session.scalar(uploaded.with_only_columns(StoredFile.name))) is None:
        return None
    try:
        result = import_bank_file(
            db.session.execute(uploaded).one().content,
            name,
            account=account,
            options=Options(**options),
            progress=progress,
        )
    except Refusal as refusal:
        _discard(file_id)
        if isinstance(refusal, BadRows):
            raise Refusal("\n".join([refusal.summary, *map(str, refusal.problems[:10])])) from None
        raise
    _discard(file_id)
    return Summary(result.summary, getattr(result, "warnings", ()))


def _discard(file_id: int) -> None:
    """An imported statement has its own, packed copy."""
    with transaction():
        db.session.execute(delete(StoredFile).filter_by(id=file_id))


_IMPORT = Handler("statement_import", N_("Import a statement"), _import)


def enqueue_import(name: str, content: bytes, account: str | None, options: Options | None = None) -> int:
    arguments = {"account": account, "options": asdict(options or Options())}
    with transaction():
        file_id = store_file(name, content, _UPLOADED).id
        return _IMPORT.enqueue(url_for("office.reconciliation"), file_id=file_id, **arguments)


@office.route("/statements/import", methods=["GET", "POST"])
@requires(Role.CLERK)
def import_statement() -> ResponseReturnValue:
    require_a_company()
    form = StatementForm()

    def start() -> ResponseReturnValue:
        account = get(BankAccount, int(form.account.data)).iban if form.account.data else None
        options = replace(Options({}, *form.notation.data.split()), encoding=form.encoding.data or None)
        file = form.file.data
        return watch(enqueue_import(file.filename, file.read(), account, options))

    intro = _("What is certain settles at once. Importing a file again, or days that overlap, books nothing twice.")
    return form_page(form, _("Import a statement"), start, submit=_("Import"), cancel=STATEMENTS.url(), intro=intro)
