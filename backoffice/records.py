"""Record pages. Tasks and the audit trail come by themselves, and any module can add to a page:

@ACCOUNT.action("name", N_("Label"))    # a button
@ACCOUNT.panel(40)                      # a card; `place` puts it at the side, or folds it away
@ACCOUNT.events                         # returns Events for the timeline
@ACCOUNT.next_step(40)                  # returns a NextStep, which says what happens next
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import Any, TypeVar

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import back_to_tasks, may, office, requires
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.panels import Facts
from shared.access.users import Role
from shared.core.audit import AuditEvent, timeline
from shared.core.db import db, get
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.core.tasks import open_tasks

F = TypeVar("F", bound=Callable[..., Any])

SHOWN_EVENTS = 12


class Place(Enum):
    MAIN = auto()
    SIDE = auto()
    FOLDED = auto()  # for those who look for it; it is drawn only once they ask


@dataclass(frozen=True)
class NextStep:
    """A whole, translated sentence on what happens next and when, or why nothing does.

    `tone` is good, busy, wait or bad. `link` leads to the remedy.
    """

    text: str
    tone: str = "busy"
    link: Markup | None = None
    about: Markup | None = None  # on a customer's page: the invoices that it is about


@dataclass(frozen=True)
class _Action:
    label: str
    endpoint: str
    role: Role
    when: Callable[[Any], object]
    has_form: bool
    primary: bool
    order: int


@dataclass(frozen=True)
class Event:
    """A line of the timeline. `story` is translated, and may be Markup. `kind` is event, mail, note or money."""

    at: datetime
    story: str
    reason: str | None = None
    actor: str | None = None
    kind: str = "event"
    delete_url: str | None = None


@dataclass
class RecordPage:
    """The page /office/<list>/<id>. `title` also names the record in links; `figures` stand beneath it, large."""

    listing: Listing
    kind: str
    title: Callable[[Any], str]
    facts: Callable[[Any], Facts]
    status: Callable[[Any], Any] = lambda record: None
    figures: Callable[[Any], Facts] = lambda record: ()
    # For the timeline: what the record itself tells of its past, and the audit trail does not.
    milestones: Callable[[Any], Iterable[tuple[datetime | None, str]]] = lambda record: ()
    # Also for the timeline: events of the records that it consists of, each with that record's name if there are
    # several.
    part_events: Callable[[Any], Iterable[tuple[str | None, AuditEvent]]] = lambda record: ()
    subtitle: Callable[[Any], Iterable[Any]] = lambda record: ()
    untold: Collection[str] = ()  # audit actions that the timeline leaves out, because other events tell the same
    options: Sequence[Any] = ()  # load what the page needs, so that it takes a fixed number of queries
    story: Callable[[AuditEvent], str] = lambda event: event.story
    shown_actions: int = 3  # the others are under More
    moved_to: Callable[[Any], int | None] = lambda record: None  # the id of the record that has taken its place
    note_endpoint: str | None = field(default=None, init=False)  # takes the note that is written above the timeline
    _panels: list[tuple[int, Place, Callable[[Any], Markup | None]]] = field(default_factory=list, init=False)
    _event_sources: list[Callable[[Any], Iterable[Event]]] = field(default_factory=list, init=False)
    _next_steps: list[tuple[int, Callable[[Any], Any]]] = field(default_factory=list, init=False)
    _actions: list[_Action] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.rule = f"/{self.listing.name}/<int:record_id>"
        view = requires(self.listing.role)(lambda record_id: self._page(record_id))
        office.add_url_rule(self.rule, f"{self.listing.key}_record", view)
        display.KINDS[self.listing.model.__tablename__] = self.kind
        display.PAGES[self.listing.model.__tablename__] = (
            f"{self.listing.endpoint}_record",
            self.listing.model,
            self.title,
        )

    def url(self, record_id: int) -> str:
        return url_for(f"{self.listing.endpoint}_record", record_id=record_id)

    def heading(self, record: Any) -> str:
        """The page's heading. A title that is only a number gets the kind of record in front of it."""
        title = self.title(record)
        return f"{_(self.kind)} {title}" if title.startswith("#") else title

    def panel(self, order: int = 50, place: Place = Place.MAIN) -> Callable[[F], F]:
        """Add what draw(record) returns to the page."""

        def register(draw: F) -> F:
            self._panels.append((order, place, draw))
            self._panels.sort(key=lambda panel: panel[0])
            return draw

        return register

    def events(self, source: F) -> F:
        """Add the Events that source(record) returns to the timeline."""
        self._event_sources.append(source)
        return source

    def next_step(self, order: int = 50) -> Callable[[F], F]:
        """Put what tell(record) returns at the top of the page: a NextStep, a list of them, or None."""

        def register(tell: F) -> F:
            self._next_steps.append((order, tell))
            self._next_steps.sort(key=lambda step: step[0])
            return tell

        return register

    def action(
        self,
        name: str,
        label: str,
        role: Role = Role.CLERK,
        *,
        form: Callable[[Any], Form] | None = None,
        when: Callable[[Any], object] = lambda record: True,
        intro: Callable[[Any], Any] = lambda record: None,
        submit: str | None = None,
        primary: bool = False,
        danger: bool = False,
        order: int = 50,
    ) -> Callable[[F], F]:
        """A button: act(record), or with form(record) a page and then act(record, form).

        It returns a message, a response or None. The record is not locked: pass its id to a use case.
        The first few buttons by `order` are shown, and the rest are under More.
        """

        def register(act: F) -> F:
            def view(record_id: int) -> ResponseReturnValue:
                record = get(self.listing.model, record_id)
                if self.moved_to(record) or not when(record):
                    raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
                if form is None:
                    return self._done(record_id, act(record))
                filled = form(record)
                return form_page(
                    filled,
                    f"{_(label)}: {self.heading(record)}",
                    lambda: self._done(record_id, act(record, filled)),
                    submit=_("Save") if name == "edit" else _(submit or label),
                    cancel=back_to_tasks(self.url(record_id)),
                    intro=intro(record),
                    figures=self.figures(record),
                    danger=danger,
                )

            endpoint = f"{self.listing.key}_{name.replace('-', '_')}"
            methods = ["GET", "POST"] if form else ["POST"]
            office.add_url_rule(f"{self.rule}/{name}", endpoint, requires(role)(view), methods=methods)
            self._actions.append(
                _Action(label, f"office.{endpoint}", role, when, form is not None, primary, order + 100 * danger)
            )
            return act

        return register

    def _done(self, record_id: int, result: Any) -> ResponseReturnValue:
        if type(result) is str:
            flash(result, "success")
        elif result is None and "back" in request.args:
            flash(_("Done."), "success")
        url = back_to_tasks(self.url(record_id))
        return redirect(url, 303) if result is None or type(result) is str else result

    def _timeline(self, record: Any) -> list[Event]:
        audited = sorted([*((None, e) for e in timeline(record)), *self.part_events(record)], key=lambda p: -p[1].id)
        events = [
            Event(e.at, f"{of}: {self.story(e)}" if of else self.story(e), e.reason, display.actor(e.actor))
            for of, e in audited
            if e.action not in self.untold
        ]
        own = [Event(at, story) for at, story in self.milestones(record) if at][::-1]
        own += [event for source in self._event_sources for event in source(record)]
        return sorted(events + own, key=lambda event: event.at, reverse=True) if own else events

    def _steps(self, record: Any) -> list[NextStep]:
        told = (tell(record) for _order, tell in self._next_steps)
        return [step for steps in told if steps for step in ([steps] if isinstance(steps, NextStep) else steps)]

    def _drawn(self, record: Any, place: Place) -> list[Markup]:
        return [panel for _order, where, draw in self._panels if where is place and (panel := draw(record))]

    def _page(self, record_id: int) -> ResponseReturnValue:
        record = get(self.listing.model, record_id)
        if successor := self.moved_to(record):
            return redirect(self.url(successor))
        if self.options:
            db.session.scalars(select(self.listing.model).filter_by(id=record_id).options(*self.options)).one()
        actions = [action for action in self._actions if may(action.role) and action.when(record)]
        return render_template(
            "office/record.html",
            page=self,
            record=record,
            subtitle=[part for part in self.subtitle(record) if part],
            facts=[(label, value) for label, value in self.facts(record) if value is not None and value != ""],
            figures=list(self.figures(record)),
            steps=self._steps(record),
            actions=sorted(actions, key=lambda action: (not action.primary, action.order)),
            panels=self._drawn(record, Place.MAIN),
            side_panels=self._drawn(record, Place.SIDE),
            has_folded=any(place is Place.FOLDED for _order, place, _draw in self._panels),
            folded_panels=self._drawn(record, Place.FOLDED) if "details" in request.args else None,
            tasks=open_tasks(record),
            may_dismiss=may(Role.CLERK),
            events=self._timeline(record),
            shown_events=SHOWN_EVENTS,
        )
