"""Whom and what a task is about: its customer, invoices and amount, whichever record it was raised on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from flask import g
from sqlalchemy import func, literal, select, union_all

from shared.billing.invoices import Invoice
from shared.core.db import Record, db
from shared.core.money import Money
from shared.core.tasks import Task
from shared.dunning.records import Reminder, ReminderLine
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument
from shared.ledger.payments import EntryItem, Payment


@dataclass
class Subject:
    record: Any = None
    payment: Payment | None = None
    account: Account | None = None
    entries: list[Entry] = field(default_factory=list)
    amount: Money | None = None


def subject_of(task: Task) -> Subject:
    """The task's subject. Those of all loaded tasks are read together, with one query for each kind of record."""
    if task.id not in g.get("task_subjects", {}):
        g.task_subjects = _subjects([row for row in db.session.identity_map.values() if isinstance(row, Task)])
    subject: Subject = g.task_subjects[task.id]
    return subject


def _subjects(tasks: Sequence[Task]) -> dict[int, Subject]:
    records = _records(tasks)
    subjects = {task.id: Subject(records.get((task.record_type, task.record_id))) for task in tasks}
    _add_payments(list(subjects.values()))
    _add_entries(list(subjects.values()))
    accounts = _by_id(Account, map(_account_id, subjects.values()))
    for task in tasks:
        subject = subjects[task.id]
        subject.account, subject.amount = accounts.get(_account_id(subject)), _amount(task, subject)
    return subjects


def _by_id(model: Any, ids: Iterable[int | None]) -> dict[int | None, Any]:
    if not (wanted := set(ids) - {None}):
        return {}
    return {row.id: row for row in db.session.scalars(select(model).where(model.id.in_(wanted)))}


def _records(tasks: Sequence[Task]) -> dict[tuple[str, int | None], Record]:
    models = {getattr(mapper.class_, "__tablename__", None): mapper.class_ for mapper in Record.registry.mappers}
    return {
        (table, key): record
        for table in {task.record_type for task in tasks} & models.keys()
        for key, record in _by_id(models[table], (t.record_id for t in tasks if t.record_type == table)).items()
    }


def _id_of(model: type[Record], name: str, record: Any) -> int | None:
    """Return the record's id if it is an instance of `model`, and otherwise its foreign key `name`."""
    return record.id if isinstance(record, model) else getattr(record, name, None)


def _add_payments(subjects: list[Subject]) -> None:
    """Give each subject its payment. For a mandate or a card, that is the last payment that used it."""
    latest: dict[int | None, int] = {}
    if instruments := [subject.record for subject in subjects if isinstance(subject.record, Instrument)]:
        used = select(Payment.instrument_id, func.max(Payment.id)).group_by(Payment.instrument_id)
        used = used.where(Payment.account_id.in_({instrument.account_id for instrument in instruments}))
        latest = dict(db.session.execute(used).all())
    ids = [
        latest.get(s.record.id) if isinstance(s.record, Instrument) else _id_of(Payment, "payment_id", s.record)
        for s in subjects
    ]
    payments: dict[int | None, Payment] = {s.record.id: s.record for s in subjects if isinstance(s.record, Payment)}
    payments |= _by_id(Payment, set(ids) - payments.keys())
    for subject, key in zip(subjects, ids, strict=True):
        subject.payment = payments.get(key)


def _entries_key(subject: Subject) -> tuple[str, int | None]:
    for name, key in (
        ("entry", _id_of(Entry, "entry_id", subject.record)),
        ("invoice", _id_of(Invoice, "invoice_id", subject.record)),
        ("reminder", _id_of(Reminder, "reminder_id", subject.record)),
        ("payment", subject.payment and subject.payment.id),
    ):
        if key:
            return name, key
    return "account", subject.record.id if isinstance(subject.record, Account) else None


def _add_entries(subjects: list[Subject]) -> None:
    """Give each subject its entries. For a task about a customer, those are all the entries that they owe."""
    keys = [_entries_key(subject) for subject in subjects]
    owed = (Entry.status == EntryStatus.OPEN, Entry.type == EntryType.DEBIT)
    sources: list[tuple[str, Any, Any, Sequence[Any]]] = [
        ("entry", Entry.id, Entry.id, ()),
        ("invoice", Entry.invoice_id, Entry.id, ()),
        ("reminder", ReminderLine.reminder_id, ReminderLine.entry_id, ()),
        ("payment", EntryItem.payment_id, EntryItem.entry_id, ()),
        ("account", Entry.account_id, Entry.id, owed),
    ]
    parts = [
        select(literal(name).label("kind"), key.label("key"), entry_id.label("entry_id")).where(key.in_(ids), *more)
        for name, key, entry_id, more in sources
        if (ids := {value for kind, value in keys if kind == name and value})
    ]
    if not parts:
        return
    links = union_all(*parts).subquery()
    found: dict[tuple[str, int | None], dict[int, Entry]] = defaultdict(dict)
    for kind, key, entry in db.session.execute(
        select(links.c.kind, links.c.key, Entry).join(Entry, Entry.id == links.c.entry_id)
    ):
        found[kind, key][entry.id] = entry
    for subject, wanted in zip(subjects, keys, strict=True):
        subject.entries = sorted(found[wanted].values(), key=lambda entry: entry.id)


def _account_id(subject: Subject) -> int | None:
    sources = (subject.payment, *subject.entries[:1])
    own = _id_of(Account, "account_id", subject.record)
    return own or next((source.account_id for source in sources if source), None)


def _amount(task: Task, subject: Subject) -> Money | None:
    if isinstance(stated := (task.details or {}).get("amount"), dict):
        return Money(abs(stated["minor"]), stated["currency"])
    if isinstance(own := getattr(subject.record, "money", None), Money):
        return Money(abs(own.minor), own.currency)
    if subject.payment:
        return subject.payment.money(subject.payment.size)
    unpaid = sum(entry.unpaid for entry in subject.entries)
    return subject.entries[0].money(unpaid) if unpaid and len({e.currency for e in subject.entries}) == 1 else None
