"""Printing reminder letters, and the dossier of a customer's unpaid invoices."""

from datetime import date, timedelta
from io import BytesIO
from typing import Any

from flask import flash, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select
from sqlalchemy.orm import joinedload, selectinload
from werkzeug.utils import secure_filename

from backoffice import display
from backoffice.blueprint import may, office, requires
from backoffice.navigation import Section, add_to_menu
from backoffice.views.accounts import ACCOUNT
from shared.access.users import Role
from shared.core.db import db, get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.pause import is_paused
from shared.dunning.dossier import dossier
from shared.dunning.printed import IS_PRINTED, PrintRun, file_to_post, letter_of, letters_of_day, print_run
from shared.dunning.records import TO_PRINT, Reminder
from shared.ledger.accounts import Account
from shared.ledger.entities import find_entity

AT_ONCE = 200  # the most letters that one click prints, so that the request does not time out
_SHOWN_DAYS = timedelta(60)


def _file(name: str, content: bytes, content_type: str = "application/pdf") -> ResponseReturnValue:
    as_attachment = content_type != "application/pdf"
    return send_file(BytesIO(content), content_type, as_attachment, secure_filename(name), max_age=0)


@office.get("/reminders/letters")
@requires(Role.VIEWER)
def reminder_letters() -> str:
    waiting = select(Reminder).where(TO_PRINT).options(joinedload(Reminder.account), selectinload(Reminder.lines))
    days = select(Reminder.date, func.count()).where(IS_PRINTED, Reminder.date > display.today() - _SHOWN_DAYS)
    return render_template(
        "office/reminder_letters.html",
        letters=db.session.scalars(waiting.order_by(Reminder.id).limit(AT_ONCE)).all(),
        count=db.session.scalar(select(func.count()).where(TO_PRINT)),
        days=db.session.execute(days.group_by(Reminder.date).order_by(Reminder.date.desc())).all(),
        run=PrintRun(*(abs(request.args.get(name, 0, int)) for name in ("ready", "file", "duplex"))),
        may_print=may(Role.CLERK) and not is_paused(),
    )


add_to_menu(
    Section.REMINDERS,
    N_("Letters"),
    "office.reminder_letters",
    20,
    waiting=lambda: select(Reminder.id).where(TO_PRINT),
)


@office.post("/reminders/letters/print")
@requires(Role.CLERK)
def print_reminder_letters() -> ResponseReturnValue:
    ids = sorted({key for key in request.form.getlist("ids", int) if 0 < key < 2**63})[:AT_ONCE]
    if not ids:
        raise Refusal(_("Select at least one letter."))
    run = print_run(ids)
    if left_out := len(ids) - (run.count if run else 0):
        message = _("Left out, because they were paid, held, changed or printed meanwhile: %(count)s.", count=left_out)
        flash(message, "info")
    ready: dict[str, Any] = {"ready": run.count, "file": run.file_id, "duplex": run.duplex_file_id} if run else {}
    return redirect(url_for("office.reminder_letters", **ready), 303)


@office.get("/reminders/letters/<int:file_id>.pdf")
@requires(Role.CLERK)
def letters_to_post(file_id: int) -> ResponseReturnValue:
    file = file_to_post(file_id)
    return _file(file.name, file.content)


@office.get("/reminders/letters.pdf")
@requires(Role.VIEWER)
def reminder_letters_file() -> ResponseReturnValue:
    day = request.args.get("day", display.today(), date.fromisoformat)
    return _file(f"reminders-{day}.pdf", letters_of_day(day, duplex="duplex" in request.args))


@office.get("/reminders/<int:reminder_id>/letter.pdf")
@requires(Role.VIEWER)
def reminder_letter(reminder_id: int) -> ResponseReturnValue:
    reminder = get(Reminder, reminder_id)
    return _file(f"reminder-{reminder.account.number}-{reminder.date}.pdf", letter_of(reminder))


@office.get("/accounts/<int:account_id>/dossier.zip")
@requires(Role.VIEWER)
def account_dossier(account_id: int) -> ResponseReturnValue:
    account = get(Account, account_id)
    entity = find_entity(request.args["entity"]) if request.args.get("entity") else None
    return _file(f"dossier-{account.number}.zip", dossier(account, entity), "application/zip")


@ACCOUNT.action("make-dossier", N_("Dossier"), order=85)
def make_dossier(account: Account) -> ResponseReturnValue:
    return _file(f"dossier-{account.number}.zip", dossier(account), "application/zip")
