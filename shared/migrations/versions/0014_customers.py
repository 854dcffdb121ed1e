"""Notes on customers, merged customers, and what the lists of customers and invoices are sorted by"""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _add_notes()
    # This has no foreign key, which SQLite could add only by copying the table.
    op.add_column("accounts", sa.Column("merged_into_id", INTEGER, nullable=True))
    op.add_column("accounts", sa.Column("merged_at", sa.DateTime(), nullable=True))
    _index_where_set("accounts", "merged_into_id")
    op.add_column("entries", sa.Column("first_customer_number", sa.Text(), nullable=True))
    _add_rankings()
    op.add_column("invoices", sa.Column("outstanding_amount", INTEGER, server_default="0", nullable=False))
    op.execute(
        "UPDATE invoices SET outstanding_amount = "
        "(SELECT sum(open_amount - assigned_amount) FROM entries WHERE entries.invoice_id = invoices.id) "
        "WHERE id IN (SELECT invoice_id FROM entries WHERE status = 'Open')"
    )
    for column in ("outstanding_amount", "currency"):
        op.create_index(op.f(f"ix_invoices_{column}"), "invoices", [column])
    for name, status in (("ix_invoices_drafts", "Draft"), ("ix_invoices_canceled", "Canceled")):
        # These now follow the date, as the list does.
        op.drop_index(name, "invoices")
        is_so = sa.text(f"status = '{status}'")
        op.create_index(name, "invoices", ["date"], sqlite_where=is_so, postgresql_where=is_so)


def _refers(table: str, column: str, target: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=name, initially="DEFERRED", deferrable=True)


def _index_where_set(table: str, column: str) -> None:
    is_set = sa.text(f"{column} IS NOT NULL")
    op.create_index(op.f(f"ix_{table}_{column}"), table, [column], sqlite_where=is_set, postgresql_where=is_set)


def _add_rankings() -> None:
    op.create_table(
        "rankings",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("measure", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("value", INTEGER, nullable=False),
        _refers("rankings", "account_id", "accounts"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_rankings")),
        sa.UniqueConstraint("account_id", "measure", "currency", name=op.f("uq_rankings_account_id_measure_currency")),
    )
    columns = ["measure", "currency", "value", "account_id"]
    op.create_index(op.f(f"ix_rankings_{'_'.join(columns)}"), "rankings", columns)
    op.create_table(
        "ranking_runs",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("as_of", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ranking_runs")),
    )


def _add_notes() -> None:
    op.create_table(
        "notes",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        _refers("notes", "account_id", "accounts"),
        _refers("notes", "invoice_id", "invoices"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notes")),
    )
    op.create_index(op.f("ix_notes_account_id"), "notes", ["account_id"])
    _index_where_set("notes", "invoice_id")
