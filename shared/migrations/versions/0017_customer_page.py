"""Customer links, part payments and questions"""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("accounts", sa.Column("link_version", INTEGER, nullable=True))
    op.add_column("entities", sa.Column("part_payments", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("entities", sa.Column("part_minimum", INTEGER, nullable=True))
    op.add_column("checkouts", sa.Column("part", INTEGER, nullable=True))
    op.create_table(
        "questions",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("about", sa.Text(), nullable=False),
        sa.Column("words", sa.Text(), nullable=True),
        sa.Column("held_until", sa.Date(), nullable=True),
        sa.Column("named_day", sa.Date(), nullable=True),
        sa.Column("promised_entry_ids", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("answer", sa.Text(), nullable=True),
        sa.Column("answered_by", sa.Text(), nullable=True),
        sa.Column("answered_at", sa.DateTime(), nullable=True),
        _reference("entity_id", "entities"),
        _reference("account_id", "accounts"),
        _reference("invoice_id", "invoices"),
        _reference("entry_id", "entries"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_questions")),
    )
    op.create_index(op.f("ix_questions_account_id"), "questions", ["account_id"])
    op.create_index(op.f("ix_questions_invoice_id"), "questions", ["invoice_id"])
    waiting = sa.text("answered_at IS NULL")
    op.create_index("ix_questions_waiting", "questions", ["id"], sqlite_where=waiting, postgresql_where=waiting)


def _reference(column: str, table: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_questions_{column}")
    return sa.ForeignKeyConstraint([column], [f"{table}.id"], name=name, initially="DEFERRED", deferrable=True)
