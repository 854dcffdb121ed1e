"""Who is overdue and not being reminded, and why."""

from collections.abc import Iterator
from dataclasses import dataclass

from flask import render_template, request
from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.invoice_links import invoice_link
from backoffice.navigation import Section, add_to_menu
from backoffice.next_steps import remedy_url
from backoffice.panels import Column
from shared.access.users import Role
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.dunning.assessing import Assessor
from shared.dunning.history import Level, levels
from shared.dunning.reasons import NotReminded, Why
from shared.dunning.records import IS_DRAFT, Reminder, ReminderLine
from shared.ledger.accounts import Account
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry

_ENOUGH_ROWS = 50
_AT_ONCE = 50
# A page that filters for a rare reason stops after this many batches of customers, and offers to go on.
_MOST_BATCHES = 20

add_to_menu(Section.REMINDERS, N_("Not reminded"), "office.not_reminded", 10)


@dataclass(frozen=True)
class _Row:
    account: Account
    found: NotReminded
    level: Level | None


def _why(row: _Row) -> Markup:
    objection = row.found.objection
    url = objection and remedy_url(objection, row.found.entry)
    reason = display.link(_(row.found.reason), url) if url else _(row.found.reason)
    return display.two_lines(reason, objection and objection.detail and _(objection.detail))


def _overdue(row: _Row) -> Markup:
    due = row.found.entry.due_date
    return display.days_overdue((display.today() - due).days if due else None)


_COLUMNS = [
    Column(N_("Customer"), lambda row: row.account),
    Column(N_("Invoice"), lambda row: invoice_link(row.found.entry)),
    Column(N_("Overdue"), _overdue),
    Column(N_("Level"), lambda row: row.level and display.two_lines(row.level.number, row.level.day)),
    Column(N_("Why"), _why),
    Column(N_("Not before"), lambda row: row.found.day),
    Column(N_("Outstanding"), lambda row: row.found.entry.money(row.found.entry.unpaid), figure=True),
]


def _rows(assessors: list[Assessor], account_ids: list[int]) -> Iterator[_Row]:
    of_these = Reminder.account_id.in_(account_ids)
    drafted = set(
        db.session.scalars(select(ReminderLine.entry_id).join(ReminderLine.reminder).where(of_these, IS_DRAFT))
    )
    reached = levels(of_these)
    for assessor in assessors:
        for case in assessor.cases(account_ids).values():
            for found in (*case.left_out, *(NotReminded(listed.entry, Why.TO_BE_DRAFTED) for listed in case.listed)):
                entry = found.entry
                if entry.id not in drafted and entry.due_date and entry.due_date < assessor.today:
                    yield _Row(case.account, found, reached.get(entry.id))


@office.get("/reminders/not-reminded")
@requires(Role.VIEWER)
def not_reminded() -> str:
    """List the entries of the customers after the id `after`, with the reason `why` if one is given."""
    assessors, rows = [Assessor(entity, scheduled=True) for entity in all_entities()], list[_Row]()
    why = Why.__members__.get(request.args.get("why", "").upper())
    after: int | None = min(max(request.args.get("after", 0, type=int), 0), 2**62)
    for _batch in range(_MOST_BATCHES):
        owing = select(Entry.account_id).where(Entry.account_id > after).distinct().order_by(Entry.account_id)
        queries = (owing.where(*assessor.conditions).limit(_AT_ONCE + 1) for assessor in assessors)
        ids = sorted({key for query in queries for key in db.session.scalars(query)})
        rows += [row for row in _rows(assessors, ids[:_AT_ONCE]) if why in (None, row.found.why)]
        after = ids[_AT_ONCE - 1] if ids[_AT_ONCE:] else None
        if after is None or len(rows) >= _ENOUGH_ROWS:
            break
    rows.sort(key=lambda row: (row.account.id, row.found.entry.due_date))
    return render_template("office/not_reminded.html", columns=_COLUMNS, rows=rows, reasons=Why, why=why, after=after)
