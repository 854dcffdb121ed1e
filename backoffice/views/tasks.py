"""Tasks."""

from datetime import date
from typing import Any

from flask import flash
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import back, office, requires
from backoffice.bulk import each
from backoffice.filters import Filter, moment_filters, view_filter
from backoffice.invoice_links import invoice_links, invoice_numbers
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from backoffice.remedies import buttons, page_of
from backoffice.task_subjects import subject_of
from shared.access.users import Role
from shared.core.i18n import N_, _
from shared.core.tasks import KINDS, Task, dismiss


def remedy(task: Task) -> Markup:
    return buttons(task)


def title(task: Task) -> Markup:
    url = page_of(task)
    return display.link(_(task.about.title), url) if url else Markup("{}").format(_(task.about.title))


def party(task: Task) -> Any:
    """The customer, or the payer as the bank names them, or else the record that the task is about."""
    subject = subject_of(task)
    if subject.account or subject.payment:
        return subject.account or (subject.payment and subject.payment.counterparty_name)
    return subject.record if task.record_type in display.PAGES else None


def invoices(task: Task) -> Markup:
    return invoice_links(subject_of(task).entries)


def _kinds_by_title() -> dict[str, list[str]]:
    """Kinds that differ only in their cause have one title, and are one choice in the filter."""
    by_title: dict[str, list[str]] = {}
    for name, kind in KINDS.items():
        by_title.setdefault(kind.title, []).append(name)
    return by_title


def _of_kind(name: str) -> Any:
    return Task.kind.in_(_kinds_by_title()[KINDS[name].title] if name in KINDS else ())


def first_of_its_title(task: Task) -> str:
    """The value of the filter that shows this task's kind."""
    return _kinds_by_title()[task.about.title][0]


def _since(task: Task) -> date:
    return task.opened_at.astimezone(display.timezone()).date()


def _done(task: Task) -> Any:
    return display.two_lines(_since(task), None) + (" " + display.badge(N_("Done")) if task.closed_at else "")


TASKS = Listing(
    "tasks",
    N_("Tasks"),
    Task,
    [
        Column(
            N_("Task"),
            lambda task: display.two_lines(title(task), task.story) + buttons(task),
            Task.kind,
            plain=lambda task: _(task.about.title),
        ),
        Column(N_("What happened"), lambda task: task.story, download_only=True),
        Column(N_("Concerns"), party),
        Column(N_("Invoice"), invoices, plain=lambda task: invoice_numbers(subject_of(task).entries)),
        Column(N_("Since"), _done, Task.id, plain=lambda task: task.opened_at),
        Column(N_("Status"), lambda task: _("Done") if task.closed_at else _("Open"), download_only=True),
        Column(N_("Amount"), lambda task: subject_of(task).amount, figure=True),
    ],
    empty=N_("Nothing needs you today."),
    filters=[
        view_filter(
            {
                "open": (N_("Open"), lambda: Task.closed_at.is_(None)),
                "done": (N_("Done"), lambda: Task.closed_at.is_not(None)),
            }
        ),
        Filter(
            "kind",
            N_("Task"),
            _of_kind,
            options=lambda: sorted(
                ((names[0], _(words)) for words, names in _kinds_by_title().items()), key=lambda pair: pair[1]
            ),
        ),
        *moment_filters(Task.opened_at),
    ],
    views=[(N_("Open"), {"view": "open"}), (N_("Done"), {"view": "done"})],
    defaults={"view": "open"},
)
add_to_menu(
    Section.TODAY,
    N_("Tasks"),
    TASKS.endpoint,
    10,
    waiting=lambda: select(Task.id).where(Task.closed_at.is_(None)),
)


@office.post("/tasks/<int:task_id>/dismiss")
@requires(Role.CLERK)
def dismiss_task(task_id: int) -> ResponseReturnValue:
    dismiss(task_id)
    flash(_("Marked as done") + ".", "success")
    return back()


@TASKS.bulk(
    "dismiss", N_("Mark as done"), passed=N_("Passed over, because they are done or close by themselves: %(count)s.")
)
def dismiss_many(ids: list[int]) -> int:
    dismissible = Task.kind.in_(name for name, kind in KINDS.items() if kind.dismissible)
    return each(ids, Task, Task.closed_at.is_(None), dismissible, do=lambda task: dismiss(task.id))
