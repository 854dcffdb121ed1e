"""What the gate remembers for each business entity."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core.columns import ref
from shared.core.db import Record, db, insert_rows


class GateState(Record):
    __tablename__ = "gate_states"

    entity_id: Mapped[int] = mapped_column(ref("entities"), unique=True)
    # A user has confirmed that the old entries up to this id are still owed.
    old_confirmed_up_to: Mapped[int]
    # When a scheduled collection first failed to fetch the statements. Empty again once it has succeeded.
    statements_missing_since: Mapped[datetime | None]


def locked_state(entity_id: int) -> GateState:
    insert_rows(GateState, [{"entity_id": entity_id, "old_confirmed_up_to": 0}], skip_existing=True)
    query = select(GateState).filter_by(entity_id=entity_id).with_for_update()
    return db.session.scalars(query.execution_options(populate_existing=True)).one()
