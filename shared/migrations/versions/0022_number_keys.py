"""The keys by which matching looks entries up"""

import re

import sqlalchemy as sa
from alembic import op

revision = "0022"
down_revision = "0021"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("entries", sa.Column("number_key", INTEGER, nullable=True))
    op.add_column("entries", sa.Column("reference_key", INTEGER, nullable=True))
    _fill_keys()
    op.create_index(op.f("ix_entries_number_key"), "entries", ["number_key"])
    for name, column, condition in (
        ("ix_entries_reference_key", "reference_key", "reference_key IS NOT NULL"),
        ("ix_entries_partly_paid", "id", "status = 'Open' AND assigned_amount <> 0"),
    ):
        only = sa.text(condition)
        op.create_index(op.f(name), "entries", [column], sqlite_where=only, postgresql_where=only)


def _fill_keys() -> None:
    connection, last = op.get_bind(), 0
    page = sa.text("SELECT id, statement_no, payment_reference FROM entries WHERE id > :last ORDER BY id LIMIT 5000")
    change = sa.text("UPDATE entries SET number_key = :number, reference_key = :reference WHERE id = :id")
    while rows := connection.execute(page, {"last": last}).all():
        keys = [{"id": key, "number": _key(own), "reference": _reference_key(other, own)} for key, own, other in rows]
        connection.execute(change, keys)
        last = rows[-1].id


def _key(text: str | None) -> int | None:
    return int(re.sub("[^0-9]", "", text)[-18:] or -1) if text else None


def _reference_key(reference: str | None, number: str | None) -> int | None:
    if not reference or reference == number:
        return None
    if frame := re.match(r"RF[^0-9A-Za-z]*[0-9][^0-9A-Za-z]*[0-9]", reference):
        return _key("0" + reference[frame.end() :])
    return None if _key(reference) in (-1, _key(number)) else _key(reference)
