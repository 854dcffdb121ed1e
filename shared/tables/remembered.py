"""What a user once said about a table, kept for the next table with the same headings."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped

from shared.core.db import Record, db, exclusively, transaction
from shared.tables.layout import fingerprint
from shared.tables.reading import Options


class TableLayout(Record):
    __tablename__ = "table_layouts"
    __table_args__ = (UniqueConstraint("kind", "scope", "fingerprint"),)

    kind: Mapped[str]  # what the table holds, such as "invoices"
    scope: Mapped[str]  # whose it is, such as the id of a business entity or of a bank account
    fingerprint: Mapped[str]
    columns: Mapped[dict[str, Any]]
    date_order: Mapped[str | None]
    decimal: Mapped[str | None]
    encoding: Mapped[str | None]
    answers: Mapped[dict[str, Any]]


def remembered_layouts(kind: str, scope: str | int) -> dict[str, Options]:
    """Return the layouts of this kind and scope by the fingerprint of their headings, as `read_table` takes them."""
    return {
        layout.fingerprint: Options(layout.columns, layout.date_order, layout.decimal, layout.encoding, layout.answers)
        for layout in db.session.scalars(select(TableLayout).filter_by(kind=kind, scope=str(scope)))
    }


def remember_layout(kind: str, scope: str | int, headings: Sequence[str], options: Options) -> None:
    """Store a table's `options` in place of those that were remembered for these headings."""
    if not (options.columns or options.date_order or options.decimal or options.encoding or options.answers):
        return
    key = {"kind": kind, "scope": str(scope), "fingerprint": fingerprint(headings)}
    with transaction():
        exclusively("table layouts")
        layout = db.session.scalar(select(TableLayout).filter_by(**key)) or TableLayout(**key)
        layout.columns, layout.answers = dict(options.columns), dict(options.answers)
        layout.date_order, layout.decimal, layout.encoding = options.date_order, options.decimal, options.encoding
        db.session.add(layout)
