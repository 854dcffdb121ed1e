"""The buttons of a task. A task without a fitting remedy leads to its record, where the person decides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from flask import current_app, request, url_for
from markupsafe import Markup

from backoffice import display
from backoffice.blueprint import may, may_open
from backoffice.task_subjects import Subject, subject_of
from shared.access.users import Role
from shared.core.i18n import N_, _
from shared.core.tasks import Task, TaskKind

_MOST = 3
_REMEDIES: dict[str, list["Remedy"]] = {}


def _its_record(subject: Subject) -> Mapping[str, Any]:
    return {"record_id": subject.record.id}


@dataclass(frozen=True)
class Remedy:
    """A button that leads to `endpoint`, for those who may open it. If that takes only POST, it acts at once.

    `when` and `arguments` get the task's Subject, and must not ask the database.
    """

    label: str
    endpoint: str
    when: Callable[[Subject], object] = lambda subject: True
    arguments: Callable[[Subject], Mapping[str, Any]] = _its_record

    def draw(self, subject: Subject) -> Markup | None:
        if not (may_open(self.endpoint) and self.when(subject)):
            return None
        url = url_for(self.endpoint, **self.arguments(subject), back=_this_page())
        is_a_page = any("GET" in (rule.methods or ()) for rule in current_app.url_map.iter_rules(self.endpoint))
        return _link(self.label, url) if is_a_page else _button(self.label, url)


@dataclass(frozen=True)
class WriteToCustomer(Remedy):
    """Opens a mail to the customer in the clerk's own mail program."""

    label: str = N_("Write to the customer")
    endpoint: str = ""

    def draw(self, subject: Subject) -> Markup | None:
        if not (subject.account and subject.account.email):
            return None
        about = quote(", ".join(entry.label for entry in subject.entries[:_MOST]), safe="")
        return _link(self.label, f"mailto:{quote(subject.account.email, safe='@')}?subject={about}")


@dataclass(frozen=True)
class HtmlRemedy(Remedy):
    """A remedy that shows the HTML from `content` in place of a button, such as an outside link or some facts."""

    label: str = ""
    endpoint: str = ""
    content: Callable[[Subject], Markup | None] = lambda subject: None

    def draw(self, subject: Subject) -> Markup | None:
        return self.content(subject)


def offer(kind: TaskKind, *remedies: Remedy) -> None:
    """Give a kind of task its buttons, the usual one first."""
    _REMEDIES.setdefault(kind.name, []).extend(remedies)


def buttons(task: Task) -> Markup:
    subject = subject_of(task)
    offered = _REMEDIES.get(task.kind, ()) if subject.record and not task.closed_at and may(Role.CLERK) else ()
    drawn = [button for remedy in offered if (button := remedy.draw(subject))][:_MOST]
    if not drawn and (url := page_of(task)):
        drawn = [_link(N_("Show") if task.closed_at or not may(Role.CLERK) else task.about.remedy, url)]
    if task.about.dismissible and not task.closed_at and may(Role.CLERK):
        drawn.append(_button(N_("Mark as done"), url_for("office.dismiss_task", task_id=task.id), "quiet"))
    return Markup('<div class="remedies">{}</div>').format(Markup(" ").join(drawn))


def page_of(task: Task) -> str | None:
    """The page of the task's record, or its customer's if the record has none."""
    account = subject_of(task).account
    own = display.url_of(task.record_type, task.record_id)
    return own or (display.url_of(account.__tablename__, account.id) if account else None)


def _this_page() -> str:
    return "home" if request.endpoint == "office.home" else "tasks"


def _link(label: str, url: str) -> Markup:
    return Markup('<a class="button" href="{}">{}</a>').format(url, _(label))


def _button(label: str, url: str, style: str = "") -> Markup:
    # The button belongs to a separate form, so that pressing Enter on a list's checkbox does not submit it.
    return Markup('<button form="remedy" formaction="{}" class="{}">{}</button>').format(url, style, _(label))
