"""Books for a great many new payments on entries that no payment has been joined to yet.

The verbs and followers are those of any books. The records are drafts: plain objects in place of the session's, which
spend most of their time on tracking changes. Their rows are written in bulk.
"""

from collections.abc import Iterable, Set
from functools import cache
from typing import Any, TypeVar, cast

from sqlalchemy import inspect, select

from shared.core import clock
from shared.core.copies import change_class, plain_class
from shared.core.db import Record, batches, db, insert_rows, update_rows
from shared.ledger import guard
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment

R = TypeVar("R", bound=Record)

# The relationships that the verbs use, which every draft is made with.
_RELATED: dict[type[Record], tuple[str, ...]] = {
    Entry: ("items",),
    Payment: ("items", "refunds"),
    EntryItem: ("entry", "payment"),
}


@cache
def blank_row(model: type[Record]) -> dict[str, None]:
    return dict.fromkeys(model.__table__.columns.keys())


@cache
def _given(model: type[Record]) -> frozenset[str]:
    return frozenset((*blank_row(model), *_RELATED[model]))


@cache
def written_class(model: type[Record], given: frozenset[str] | None = None) -> type[Any]:
    """The class of a draft whose row is in the database. Setting one of its columns updates that row at once."""

    def write_through(draft: Any, name: str, value: object) -> None:
        if getattr(draft, name) != value:
            guard.refuse(model, [name])
            update_rows(model, [{"id": draft.id, name: value, "updated_at": clock.now()}])
            expire(model, {draft.id})
            vars(draft)[name] = value

    return type(
        f"Written{model.__name__}", (plain_class(model, given or _given(model)),), {"__setattr__": write_through}
    )


def expire(model: type[Record], ids: Set[int]) -> None:
    """Make the session read these records again, after their rows were changed behind its back."""
    for record in list(db.session.identity_map.values()):
        if isinstance(record, model) and not ids.isdisjoint(inspect(record).identity or ()):
            db.session.expire(record)


class DraftBooks(Books):
    def __init__(self) -> None:
        super().__init__()
        self._new: dict[type[Record], list[Any]] = {Payment: [], EntryItem: []}
        self._loaded: list[tuple[Any, dict[str, Any]]] = []

    def untouched_entries(self, ids: Iterable[int]) -> dict[int, Entry]:
        """Drafts of those of these entries that no payment was ever joined to. The caller locks their accounts."""
        has_items = select(EntryItem.id).where(EntryItem.entry_id == Entry.id).exists()
        found, plain = {}, plain_class(Entry, _given(Entry))
        db.session.flush()
        for batch in batches(set(ids)):
            for row in db.session.connection().execute(select(Entry.__table__).where(Entry.id.in_(batch), ~has_items)):
                values = dict(zip(blank_row(Entry), row, strict=True))
                entry = found[values["id"]] = plain()
                vars(entry).update(values, items=[])
                self.guard(entry.account_id)
                self._loaded.append((entry, values))
        return found

    def new(self, model: type[R], *collections: str, **values: Any) -> R:
        if model not in self._new:
            return super().new(model, *collections, **values)
        draft = plain_class(model, _given(model))()
        draft.__dict__ = {**blank_row(model), **values, **{name: [] for name in collections}, "id": self.next_id(model)}
        self._new[model].append(draft)
        return cast(R, draft)

    def write(self) -> None:
        for model, drafts in self._new.items():
            insert_rows(model, list(map(vars, drafts)))
        entries = [(vars(entry), loaded) for entry, loaded in self._loaded if entry.id in self.changed_entries]
        names = {"id"} | {name for now, loaded in entries for name in loaded if now[name] is not loaded[name]}
        stamp = clock.now()
        update_rows(Entry, [{**{name: now[name] for name in names}, "updated_at": stamp} for now, _loaded in entries])
        for model, drafts in (self._new | {Entry: [entry for entry, _values in self._loaded]}).items():
            written = written_class(model)
            for draft in drafts:
                change_class(draft, written)
        expire(Entry, {entry.id for entry, _values in self._loaded})
        super().write()

    def close(self) -> None:
        super().close()
        # Break the cycles between items and their owners, which would otherwise wait for the garbage collector.
        for item in self._new[EntryItem]:
            vars(item).clear()
