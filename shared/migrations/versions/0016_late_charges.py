"""Reminder fees, interest and its rates"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _reference(table: str, column: str, target: str) -> Any:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=name, initially="DEFERRED", deferrable=True)


def upgrade() -> None:
    op.create_table(
        "interest_rates",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("business", INTEGER, nullable=True),
        sa.Column("consumer", INTEGER, nullable=True),
        _reference("interest_rates", "entity_id", "entities"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_interest_rates")),
        sa.UniqueConstraint("entity_id", "first_day", name=op.f("uq_interest_rates_entity_id_first_day")),
    )
    op.create_table(
        "agreed_due_dates",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        _reference("agreed_due_dates", "entity_id", "entities"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_agreed_due_dates")),
        sa.UniqueConstraint("entity_id", name=op.f("uq_agreed_due_dates_entity_id")),
    )
    op.create_table(
        "late_charges",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("principal_id", INTEGER, nullable=False),
        sa.Column("reminder_id", INTEGER, nullable=True),
        sa.Column("key", sa.Text(), nullable=True),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("calculation", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("running", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        _reference("late_charges", "entity_id", "entities"),
        _reference("late_charges", "entry_id", "entries"),
        _reference("late_charges", "invoice_id", "invoices"),
        _reference("late_charges", "principal_id", "entries"),
        _reference("late_charges", "reminder_id", "reminders"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_late_charges")),
        sa.UniqueConstraint("entry_id", name=op.f("uq_late_charges_entry_id")),
        sa.UniqueConstraint("key", name=op.f("uq_late_charges_key")),
    )
    for column in ("invoice_id", "principal_id", "reminder_id"):
        op.create_index(op.f(f"ix_late_charges_{column}"), "late_charges", [column])
    running = sa.text("running")
    op.create_index("ix_late_charges_running", "late_charges", ["id"], sqlite_where=running, postgresql_where=running)
