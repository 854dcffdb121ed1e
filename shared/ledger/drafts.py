"""Books for a great many new payments on entries that nothing has touched yet.

The verbs and followers are the same as in any books. Only the records are plain objects in place of the session's,
which spend most of their time on tracking changes, and their rows are written in bulk.
"""

from collections.abc import Iterable
from functools import cache
from types import FunctionType
from typing import Any, NoReturn, TypeVar, cast

from sqlalchemy import select
from sqlalchemy.ext.hybrid import hybrid_property

from shared.core import clock
from shared.core.db import Record, batches, db, insert_rows, update_rows
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment

R = TypeVar("R", bound=Record)


@cache
def _plain(model: type[Record]) -> type[Any]:
    """A class with the model's properties and methods."""
    members = {
        name: property(member.fget) if isinstance(member, hybrid_property) else member
        for name, member in vars(model).items()
        if isinstance(member, property | hybrid_property | FunctionType) and not name.startswith("_")
    }
    return type(f"Draft{model.__name__}", (), {"__tablename__": model.__tablename__, **members})


@cache
def _written(model: type[Record]) -> type[Any]:
    def refuse(_draft: object, name: str, _value: object) -> NoReturn:
        raise RuntimeError(f"This draft has been written, so a change of {name} would be lost.")

    return type(f"Written{model.__name__}", (_plain(model),), {"__setattr__": refuse})


@cache
def _blank(model: type[Record]) -> dict[str, None]:
    return dict.fromkeys(model.__table__.columns.keys())


class DraftBooks(Books):
    def __init__(self) -> None:
        super().__init__()
        self._new: dict[type[Record], list[Any]] = {Payment: [], EntryItem: []}
        self._loaded: list[tuple[Any, dict[str, Any]]] = []

    def untouched_entries(self, ids: Iterable[int]) -> dict[int, Entry]:
        """Those of these entries that no payment was ever joined to. Their accounts must be locked."""
        has_items = select(EntryItem.id).where(EntryItem.entry_id == Entry.id).exists()
        found, plain = {}, _plain(Entry)
        db.session.flush()
        for batch in batches(set(ids)):
            for row in db.session.connection().execute(select(Entry.__table__).where(Entry.id.in_(batch), ~has_items)):
                values = dict(zip(_blank(Entry), row, strict=True))
                entry = found[values["id"]] = plain()
                vars(entry).update(values, items=[])
                self.guard(entry.account_id)
                self._loaded.append((entry, values))
        return found

    def new(self, model: type[R], *collections: str, **values: Any) -> R:
        draft = _plain(model)()
        draft.__dict__ = {**_blank(model), **values, **{name: [] for name in collections}, "id": self.next_id(model)}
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
            for draft in drafts:
                draft.__class__ = _written(model)
        # What the session has read of these entries is out of date now.
        for record in list(db.session.identity_map.values()):
            if isinstance(record, Entry) and vars(record).get("id") in self.changed_entries:
                db.session.expire(record)

    def close(self) -> None:
        super().close()
        # Items and their owners point at each other, and would wait for the garbage collector.
        for item in self._new[EntryItem]:
            vars(item).clear()
