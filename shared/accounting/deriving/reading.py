"""Reading the ledger by the batch, as plain rows."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import bindparam, select

from shared.core.audit import Action, AuditEvent
from shared.core.db import Record, batches, db
from shared.ledger.entities import BusinessEntity


def rows_for(query: Any, column: Any, keys: Iterable[Any]) -> list[Any]:
    """The rows of `query` whose `column` is among the keys."""
    run, wanted = db.session.connection().execute, sorted(set(keys) - {None})
    return [row for batch in batches(wanted, 2000) for row in run(_among(query, column), {"keys": batch})]


@lru_cache(maxsize=64)
def _among(query: Any, column: Any) -> Any:
    """Add `column IN :keys` to a query. This is cached, as building it costs more than running it for a few keys."""
    return query.where(column.in_(bindparam("keys", expanding=True)))


def grouped(query: Any, column: Any, keys: Iterable[Any]) -> defaultdict[int, list[Any]]:
    """The same rows by their value of `column`, which the query must select."""
    groups = defaultdict(list)
    for row in rows_for(query, column, keys):
        groups[getattr(row, column.key)].append(row)
    return groups


def events_of(model: type[Record], ids: Iterable[int], *actions: Action) -> defaultdict[int, list[Any]]:
    """These kinds of audit event by the id of their record, the oldest first."""
    return grouped(_events(model.__tablename__, *(action.name for action in actions)), AuditEvent.record_id, ids)


@cache
def _events(table: str, *actions: str) -> Any:
    query = select(AuditEvent.record_id, AuditEvent.id, AuditEvent.at, AuditEvent.action, AuditEvent.details)
    query = query.where(AuditEvent.record_type == table, AuditEvent.action.in_(actions))
    return query.order_by(AuditEvent.record_id, AuditEvent.id)


class Calendar:
    """Tells the day on which something happened, in the time zone of its business entity."""

    def __init__(self) -> None:
        zones = db.session.execute(select(BusinessEntity.id, BusinessEntity.timezone))
        self._zones = {key: ZoneInfo(name) for key, name in zones}

    def day(self, entity_id: int, moment: datetime) -> date:
        return moment.astimezone(self._zones[entity_id]).date()
