"""Only the ledger changes an amount or a status. A change that is written outside open books is refused."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from sqlalchemy import event, inspect
from sqlalchemy.orm import ORMExecuteState, Session

from shared.core.db import Record, db, in_transaction, scratch

_TABLES = ("entries", "entry_items", "payments", "reductions", "refunds", "chargebacks")
_OTHER_AMOUNTS = ("late_refunds", "excess_returns", "excess")


@cache
def guarded_columns(model: type[Record]) -> frozenset[str]:
    """The amounts and the status of a ledger's model. Any other model has none."""
    names = model.__table__.columns.keys() if model.__tablename__ in _TABLES else ()
    return frozenset(name for name in names if name.endswith("amount") or name in ("status", *_OTHER_AMOUNTS))


def refuse(model: type[Record], names: Iterable[str]) -> None:
    if changed := sorted(guarded_columns(model).intersection(names)):
        raise RuntimeError(f"{model.__name__}.{changed[0]} can only be changed by a verb of the ledger, in open books.")


def _verbs_may_run() -> bool:
    """Whether books are open and their followers have not started yet."""
    return in_transaction() and any(not books.closed for books in scratch("books", list[Any]))


@event.listens_for(db.session, "before_flush")
def _check_records(session: Session, _context: object, _instances: object) -> None:
    if not _verbs_may_run():
        for record in session.new:
            refuse(type(record), vars(record))
        for record in session.dirty:
            refuse(type(record), inspect(record).committed_state)


@event.listens_for(db.session, "do_orm_execute")
def _check_statement(state: ORMExecuteState) -> None:
    if state.is_update and state.bind_mapper and not _verbs_may_run():
        values = getattr(state.statement, "_values", None) or ()
        rows = state.parameters if isinstance(state.parameters, list) else []
        refuse(state.bind_mapper.class_, [*(getattr(key, "name", key) for key in values), *(rows[0] if rows else ())])
