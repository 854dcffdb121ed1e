"""The audit log."""

from typing import Any

from flask import g
from markupsafe import Markup
from sqlalchemy import literal, or_, select, union_all

from backoffice import display
from backoffice.filters import Filter, containing, moment_filters
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column
from shared.access.users import Role
from shared.billing.invoices import Invoice
from shared.core.audit import ACTIONS, AuditEvent
from shared.core.db import Record, db
from shared.core.i18n import N_, _
from shared.jobs.registry import JOBS
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry

# The records that people know by a number of their own, and not by our id.
_NUMBERS: dict[type[Record], Any] = {Invoice: Invoice.number, Entry: Entry.statement_no, Account: Account.number}


def _number(event: AuditEvent) -> str:
    """Return the number of an event's record. The numbers of a whole page of events are read in one query."""
    if event.id not in g.get("numbers", ()):
        events = [found for found in db.session.identity_map.values() if isinstance(found, AuditEvent)]
        parts = (
            select(literal(model.__tablename__), model.id, number).where(
                model.id.in_({e.record_id for e in events if e.record_type == model.__tablename__})
            )
            for model, number in _NUMBERS.items()
        )
        known = {(table, key): number for table, key, number in db.session.execute(union_all(*parts))}
        g.numbers = {e.id: known.get((e.record_type, e.record_id)) for e in events}
    return g.numbers[event.id] or f"#{event.record_id}"


def _subject(event: AuditEvent) -> Markup | str:
    name = f"{_(display.KINDS.get(event.record_type, event.record_type))} {_number(event)}"
    url = display.url_of(event.record_type, event.record_id)
    return Markup('<span class="whole">{}</span>').format(display.link(name, url) if url else name)


def _search(text: str) -> Any:
    """Build the search condition.

    A record's number is found by index, and other words are looked for in the kinds of event.
    """
    numbered = [
        (AuditEvent.record_type == model.__tablename__) & AuditEvent.record_id.in_(ids)
        for model, number in _NUMBERS.items()
        if (ids := db.session.scalars(select(model.id).where(number == text)).all())
    ]
    if numbered:
        return or_(*numbered)
    told = [name for name, action in ACTIONS.items() if text.casefold() in _(action.sentence).casefold()]
    jobs = [f"job:{name}" for name, job in JOBS.items() if text.casefold() in _(job.title).casefold()]
    stored = containing(AuditEvent.actor, AuditEvent.action, AuditEvent.reason)(text)
    return or_(stored, AuditEvent.action.in_(told), AuditEvent.actor.in_(jobs))


AUDIT_LOG = Listing(
    "audit-log",
    N_("Audit log"),
    AuditEvent,
    [
        Column(N_("When"), lambda event: event.at, AuditEvent.id),
        Column(N_("Who"), lambda event: display.actor(event.actor), AuditEvent.actor),
        Column(N_("Record"), _subject, AuditEvent.record_type),
        Column(N_("What"), lambda event: event.story),
        Column(N_("Reason"), lambda event: event.reason and _(event.reason)),
    ],
    empty=N_("Every change is recorded here."),
    filters=[
        Filter(
            "record",
            N_("Record"),
            lambda table: AuditEvent.record_type == table,
            options=lambda: sorted(
                ((table, _(kind)) for table, kind in display.KINDS.items()), key=lambda pair: pair[1]
            ),
        ),
        *moment_filters(AuditEvent.at),
    ],
    search=_search,
    role=Role.APPROVER,
)
add_to_menu(
    Section.SETTINGS,
    N_("Audit log"),
    AUDIT_LOG.endpoint,
    90,
    group=Group.OPERATION,
    about=N_("Who changed what, and when."),
)
