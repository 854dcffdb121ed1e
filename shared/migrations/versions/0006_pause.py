"""Pausing the installation"""

from urllib.parse import urlsplit

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "pauses",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("details", sa.JSON(), nullable=True),
        sa.Column("complete_until", sa.DateTime(), nullable=True),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("started_by", sa.Text(), nullable=False),
        sa.Column("ended_at", sa.DateTime(), nullable=True),
        sa.Column("ended_by", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_pauses")),
    )
    is_open = sa.text("ended_at IS NULL")
    op.create_index(
        op.f("ix_pauses_reason"), "pauses", ["reason"], unique=True, sqlite_where=is_open, postgresql_where=is_open
    )
    whereabouts = op.create_table(
        "whereabouts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("base_url", sa.Text(), nullable=True),
        sa.Column("machine", sa.Text(), nullable=True),
        sa.Column("first_alive_at", sa.DateTime(), nullable=True),
        sa.Column("alive_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_whereabouts")),
    )
    if address := _last_public_address():
        op.bulk_insert(whereabouts, [{"id": 1, "base_url": address}])
    op.create_table(
        "provider_comparisons",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("compared_until", sa.DateTime(), nullable=True),
        sa.Column("accepted_ids", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_provider_comparisons_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_provider_comparisons")),
        sa.UniqueConstraint("provider_id", name=op.f("uq_provider_comparisons_provider_id")),
    )


def _last_public_address() -> str | None:
    """Release 1.0.0 recorded no address, but its last call to a provider names one.

    With it, a copy that is upgraded on a test machine is noticed too.
    """
    calls = []
    for name in ("run_lines", "checkouts"):
        table = sa.table(name, sa.column("id"), sa.column("created_at", sa.DateTime()), sa.column("request", sa.JSON()))
        newest = sa.select(table.c.created_at, table.c.request).where(table.c.request.is_not(None))
        rows = op.get_bind().execute(newest.order_by(table.c.id.desc()).limit(100))
        calls += [(at, request["return_url"]) for at, request in rows if request and request.get("return_url")]
    if not calls:
        return None
    address = urlsplit(max(calls)[1])
    return None if address.hostname in ("127.0.0.1", "localhost", "::1") else f"{address.scheme}://{address.netloc}"
