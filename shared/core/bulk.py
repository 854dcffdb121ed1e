"""Writing many rows at the driver's speed.

SQLAlchemy converts every value of every row. This works column by column: an empty column is left out, and a value
that repeats is converted once.
"""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from sqlalchemy import JSON, Column, Connection, Table

_COPY_FROM_ROWS = 50


def insert_many(connection: Connection, table: Table, rows: Sequence[dict[str, Any]], skip_existing: bool) -> None:
    dialect, columns = connection.dialect, dict[str, list[Any]]()
    for column in table.columns:
        values = _values(column, rows)
        if values.count(None) < len(values):
            convert = column.type.dialect_impl(dialect).bind_processor(dialect)
            columns[column.name] = _converted(column, values, convert) if convert else values
    target = f"{table.name} ({', '.join(map(dialect.identifier_preparer.quote, columns))})"
    tuples = list(zip(*columns.values(), strict=True))
    if dialect.name == "postgresql" and len(rows) >= _COPY_FROM_ROWS and not skip_existing:
        with connection.connection.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:  # type: ignore[attr-defined]
            for row in tuples:
                copy.write_row(row)
        return
    marks = ", ".join(["?" if dialect.name == "sqlite" else "%s"] * len(columns))
    ending = " ON CONFLICT DO NOTHING" if skip_existing else ""
    connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks}){ending}", tuples)


def update_many(connection: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    dialect, columns = connection.dialect, []
    names = [*(name for name in rows[0] if name != "id"), "id"]
    for name in names:
        column = table.columns[name]
        values, convert = _values(column, rows), column.type.dialect_impl(dialect).bind_processor(dialect)
        columns.append(_converted(column, values, convert) if convert else values)
    mark = "?" if dialect.name == "sqlite" else "%s"
    changes = ", ".join(f"{dialect.identifier_preparer.quote(name)} = {mark}" for name in names[:-1])
    connection.exec_driver_sql(f"UPDATE {table.name} SET {changes} WHERE id = {mark}", list(zip(*columns, strict=True)))


def _values(column: Column[Any], rows: Sequence[dict[str, Any]]) -> list[Any]:
    if column.name in rows[0]:
        return list(map(itemgetter(column.name), rows))
    default: Any = column.default
    if default is None:
        return []
    return [default.arg(None) for _row in rows] if default.is_callable else [default.arg] * len(rows)


def _converted(column: Column[Any], values: list[Any], convert: Callable[[Any], Any]) -> list[Any]:
    if isinstance(column.type, JSON):
        return [None if value is None and column.type.none_as_null else convert(value) for value in values]
    converted = {value: convert(value) for value in set(values)}
    return list(map(converted.__getitem__, values))
