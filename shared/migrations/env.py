"""Runs the migrations on the application's database."""

from typing import Any, Literal

from alembic import context
from sqlalchemy import JSON, Integer, Text, TypeDecorator

from shared.core.columns import Moment
from shared.core.db import db, on_sqlite


def plain_type(kind: str, item: Any, _context: object) -> str | Literal[False]:
    """Write SQLAlchemy's own types into revisions, which must outlive the application's."""
    if kind != "type":
        return False
    if isinstance(item, Moment):
        return "sa.DateTime()"
    if isinstance(item, Text | TypeDecorator):
        return "sa.Text()"
    if isinstance(item, JSON):
        return "sa.JSON()"
    return "INTEGER" if isinstance(item, Integer) else False


with db.engine.connect() as connection:
    if on_sqlite():
        # Altering a table there means copying it, which foreign keys would refuse half-way.
        connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    context.configure(connection, target_metadata=db.metadata, render_item=plain_type, render_as_batch=False)
    context.run_migrations()
    connection.commit()
    connection.invalidate()
