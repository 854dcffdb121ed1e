"""Column types that behave alike on SQLite and PostgreSQL."""

from collections.abc import Iterable
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from typing import Any

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    DateTime,
    Dialect,
    ForeignKey,
    Integer,
    Text,
    TypeDecorator,
    literal_column,
    text,
)

# SQLite numbers rows only in a column spelled INTEGER, which has 64 bits there anyway.
INTEGER = BigInteger().with_variant(Integer(), "sqlite")


class Moment(TypeDecorator[datetime]):
    """A time in UTC."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("A time without a zone cannot be stored.")
        return value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class _TextWithoutNul(TypeDecorator[str]):
    """Text from which NUL characters are removed.

    PostgreSQL refuses them, which could keep a payment out of the books.
    """

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value.replace("\0", "") if isinstance(value, str) else value


TEXT = Text().with_variant(_TextWithoutNul(), "postgresql")


@cache
def _member(choices: type[StrEnum], value: str) -> StrEnum:
    """Calling an enum is several times slower than this cache, and is done for every row that is read."""
    return choices(value)


class Choice(TypeDecorator[Any]):
    """A StrEnum, stored as its value. Every `Mapped[SomeStrEnum]` column gets this type."""

    impl = Text
    cache_ok = True

    def __init__(self, choices: type[StrEnum] | None = None) -> None:
        super().__init__()
        self.choices = choices

    def _resolve_for_python_type(self, python_type: Any, matched_on: Any, matched_on_flattened: Any) -> "Choice":
        return Choice(python_type)

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else str(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return value if value is None or self.choices is None else _member(self.choices, value)


def ref(table: str) -> ForeignKey:
    """A foreign key that is checked at commit, so a batch can be written table by table in any order."""
    return ForeignKey(f"{table}.id", deferrable=True, initially="DEFERRED")


def one_of(column: str, choices: type[StrEnum]) -> CheckConstraint:
    # IN is avoided, because SQLite builds a temporary index for an IN list on every row that it checks.
    return CheckConstraint(" OR ".join(f"{column} = '{choice}'" for choice in choices), name=f"known_{column}")


def among(column: Any, choices: Iterable[StrEnum]) -> Any:
    """An SQL IN condition in the very words of `only_among`.

    SQLite uses a partial index only if the words are equal.
    """
    return column.in_([literal_column(f"'{choice}'") for choice in sorted(choices)])


def only_among(name: str, choices: Iterable[StrEnum]) -> dict[str, Any]:
    spelled = ", ".join(f"'{choice}'" for choice in sorted(choices))
    return only(f"{name} IN ({spelled})")


def only(condition: str) -> dict[str, Any]:
    """Keyword arguments that make an Index partial."""
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}
