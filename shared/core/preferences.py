"""Settings that staff change in the back office. Each feature declares its own, with a default."""

from typing import Any, Generic, TypeVar, cast

from sqlalchemy import JSON, UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, transaction
from shared.core.i18n import N_

T = TypeVar("T")

CHANGED = Action("preference.changed", N_("Setting %(name)s changed to %(value)s"))


class StoredPreference(Record):
    __tablename__ = "preferences"
    __table_args__ = (UniqueConstraint("name", "scope"),)

    name: Mapped[str]
    scope: Mapped[int]  # a business entity's id, or 0 for the whole installation
    value: Mapped[Any] = mapped_column(JSON, nullable=True)


class Preference(Generic[T]):
    """A setting with a JSON value. An entity without its own value takes the installation's, or else the default."""

    def __init__(self, name: str, default: T) -> None:
        self.name = name
        self.default = default

    def get(self, entity_id: int = 0) -> T:
        row = db.session.execute(
            select(StoredPreference.value)
            .where(StoredPreference.name == self.name, StoredPreference.scope.in_({0, entity_id}))
            .order_by(StoredPreference.scope.desc())
        ).first()
        return self.default if row is None else cast(T, row[0])

    def set(self, value: T, entity_id: int = 0) -> None:
        with transaction():
            exclusively(self.name)
            stored = db.session.scalar(select(StoredPreference).filter_by(name=self.name, scope=entity_id))
            if stored is None:
                stored = StoredPreference(name=self.name, scope=entity_id)
                db.session.add(stored)
            elif stored.value == value:
                return
            stored.value = value
            CHANGED.record(stored, name=self.name, value=str(value))
