"""Uploading a bank's file: choose it, check how it was read and answer what stays open, then import it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any
from urllib.parse import urlencode

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField, FileRequired
from sqlalchemy import delete, func, select
from wtforms import SelectField

from backoffice.background import once_in_background, watch
from backoffice.blueprint import office, require_a_company, requires
from backoffice.forms import Form, form_page
from backoffice.previews import Preview
from backoffice.views.statement_preview import describe, settings_for
from backoffice.views.statements import STATEMENTS, bank_account_options
from shared.access.users import Role
from shared.banking.sepa.pain002 import is_status_report
from shared.banking.statements.accounts import OurAccounts
from shared.banking.statements.importing import import_bank_file
from shared.banking.statements.reading import is_table, read_statements
from shared.banking.statements.tables.questions import COLUMN, Question, without_flags
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import N_, _, lazy
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BankAccount
from shared.tables.decoding import ENCODINGS
from shared.tables.reading import BadRows, Options

_QUEUED = "statement upload"  # the purpose of a file that waits to be imported
# the purpose of a file that waits for its user; it is deleted if they do not come back
_PREVIEWED = f"{UPLOAD} statement"
_AT_ONCE_BYTES = 200_000
_FORMATS = ("date_order", "decimal", "encoding")
_NO_CHOICES = ("csrf_token", "import", "ready")


class StatementForm(Form):
    file = FileField(
        lazy("File"),
        [FileRequired()],
        description=lazy(
            "camt, MT940, CODA, CFONB 120, Norma 43, OFX, your bank's CSV or XLSX, a zip of these, or a pain.002."
        ),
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
    preview = SelectField(
        lazy("Preview before importing"),
        choices=[
            ("tables", lazy("For CSV and XLSX")),
            ("always", lazy("For every file")),
            ("", lazy("Only if something is unclear")),
        ],
        default="tables",
    )


@contextmanager
def _worded_for_a_screen(*, by_api: bool = False) -> Iterator[None]:
    """Word a refusal for a screen or the API: with its first bad rows, and without the command's flags."""
    try:
        yield
    except Question as question:
        how = f" Nothing was imported. Send the file again, with this in the query:\n{question.parameters}"
        raise Refusal(without_flags(question) + (how if by_api else "")) from None
    except BadRows as refusal:
        raise Refusal("\n".join([refusal.summary, *map(str, refusal.problems[:10])])) from None
    except Refusal as refusal:
        raise Refusal(without_flags(refusal)) from None


def _uploaded(file_id: int, *columns: Any) -> Any:
    query = select(*columns).where(StoredFile.id == file_id, StoredFile.purpose.in_((_QUEUED, _PREVIEWED)))
    return db.session.scalar(query)


def _import(
    progress: Progress, file_id: int, account: str | None, options: dict[str, Any], by_api: bool = False
) -> Summary | None:
    if (name := _uploaded(file_id, StoredFile.name)) is None:
        return None
    try:
        with _worded_for_a_screen(by_api=by_api):
            result = import_bank_file(
                _uploaded(file_id, StoredFile.content),
                name,
                account=account,
                options=Options(**options),
                progress=progress,
            )
    except Refusal:
        _discard(file_id)
        raise
    _discard(file_id)
    return Summary(result.summary, getattr(result, "warnings", ()))


def _discard(file_id: int) -> None:
    """Delete an upload. An imported statement has its own, packed copy."""
    with transaction():
        db.session.execute(delete(StoredFile).filter_by(id=file_id))


def _work_out(_progress: Progress, file_id: int, account: str | None, options: dict[str, Any]) -> dict[str, Any]:
    return describe(_uploaded(file_id, StoredFile.content) or b"", account, Options(**options))


_IMPORT = Handler("statement_import", N_("Import a statement"), _import)
_PREVIEW = Preview("statement_preview", N_("Import a statement"), Role.CLERK, _work_out)


def enqueue_import(
    name: str, content: bytes, account: str | None, options: Options | None = None, *, by_api: bool = False
) -> int:
    arguments = {"account": account, "options": asdict(options or Options()), "by_api": by_api}
    with transaction():
        file_id = store_file(name, content, _QUEUED).id
        return _IMPORT.enqueue(url_for("office.reconciliation"), file_id=file_id, **arguments)


@office.route("/statements/import", methods=["GET", "POST"])
@requires(Role.CLERK)
def import_statement() -> ResponseReturnValue:
    require_a_company()
    form = StatementForm()

    def start() -> ResponseReturnValue:
        name, content = form.file.data.filename, form.file.data.read()
        account = get(BankAccount, int(form.account.data)).iban if form.account.data else None
        chosen = dict(zip(_FORMATS, form.notation.data.split(), strict=False))
        chosen |= {key: value for key, value in (("account", account), ("encoding", form.encoding.data)) if value}
        is_report = is_status_report(content)
        needs_answer = not is_report and len(content) <= _AT_ONCE_BYTES and _needs_answer(content, chosen)
        # A program that posts this form without the field imports at once.
        wish = request.form.get("preview")
        is_wanted = wish == "always" or (wish == "tables" and is_table(content))
        if is_report or not (is_wanted or needs_answer):
            return watch(enqueue_import(name, content, account, _options(chosen)))
        return redirect(_preview_url(store_file(name, content, _PREVIEWED).id, chosen), 303)

    intro = _("What is certain settles at once. Importing a file again, or days that overlap, books nothing twice.")
    return form_page(form, _("Import a statement"), start, submit=_("Import"), cancel=STATEMENTS.url(), intro=intro)


def _needs_answer(content: bytes, chosen: Mapping[str, str]) -> bool:
    """Tell whether the file can only be read with the user's help. A file that no answer would help is refused."""
    ours = OurAccounts(chosen.get("account"))
    with _worded_for_a_screen(), suppress(Question, BadRows):
        ours.of_each(read_statements(content, _options(chosen), ours.facts))
        return False
    return True


def _options(chosen: Mapping[str, str]) -> Options:
    """Turn the preview's fields into options. They are named like the keys of the reader's questions."""
    columns, answers = {}, {}
    for key, value in chosen.items():
        if key.startswith(COLUMN):
            columns[key.removeprefix(COLUMN)] = int(value[:4]) if value.isascii() and value.isdecimal() else None
        elif key not in (*_FORMATS, "account"):
            answers[key] = value
    order, mark, encoding = (chosen.get(name) for name in _FORMATS)
    return Options(
        columns, order if order in ("dmy", "mdy") else None, mark if mark in (".", ",") else None, encoding, answers
    )


def _preview_url(file_id: int, chosen: Mapping[str, str]) -> str:
    return f"{url_for('office.preview_statement', file_id=file_id)}?{urlencode(chosen)}"


@office.route("/statements/import/<int:file_id>", methods=["GET", "POST"])
@requires(Role.CLERK)
def preview_statement(file_id: int) -> ResponseReturnValue:
    if (name := _uploaded(file_id, StoredFile.name)) is None:
        flash(_("This file has been imported already, or is no longer kept."))
        return redirect(STATEMENTS.url(), 303)
    given = request.form if request.method == "POST" else request.args
    # A question and a setting further down may share a name. The question's answer comes first.
    first_values = {key: next(filter(None, given.getlist(key)), "") for key in given if key not in _NO_CHOICES}
    chosen = {key: value for key, value in first_values.items() if value}
    arguments = {"file_id": file_id, "account": chosen.get("account"), "options": asdict(_options(chosen))}
    if "import" in request.form:
        return once_in_background(_IMPORT, url_for("office.reconciliation"), **arguments)
    if request.method == "POST":
        return redirect(_preview_url(file_id, chosen), 303)
    is_large = _uploaded(file_id, func.length(StoredFile.content)) > _AT_ONCE_BYTES
    shown = _PREVIEW.result(_preview_url(file_id, chosen), large=is_large, **arguments)
    settings = settings_for(shown, chosen)
    return render_template("office/statement_preview.html", name=name, chosen=chosen, settings=settings, **shown)
