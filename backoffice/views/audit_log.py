"""The audit log."""

from typing import Any

from markupsafe import Markup
from sqlalchemy import or_

from backoffice import display
from backoffice.listing import Filter, Listing, containing, moment_filters
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from shared.access.users import Role
from shared.core.audit import ACTIONS, AuditEvent
from shared.core.i18n import N_, _
from shared.jobs.registry import JOBS


def _subject(event: AuditEvent) -> Markup | str:
    name = f"{_(display.KINDS.get(event.record_type, event.record_type))} #{event.record_id}"
    url = display.url_of(event.record_type, event.record_id)
    return display.link(name, url) if url else name


def _search(text: str) -> Any:
    """Events are stored as kinds, so the words that the user sees are looked for in those."""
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
add_to_menu(Section.SETTINGS, N_("Audit log"), AUDIT_LOG.endpoint, 90)
