"""Heartbeats, totals of provider calls, each job's last success, and the daily mail to staff"""

import sqlalchemy as sa
from alembic import op

revision = "0021"
down_revision = "0020"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "heartbeats",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_heartbeats")),
        sa.UniqueConstraint("source", name=op.f("uq_heartbeats_source")),
    )
    op.create_table(
        "provider_call_totals",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("result", sa.Text(), nullable=False),
        sa.Column("calls", INTEGER, nullable=False),
        sa.Column("milliseconds", INTEGER, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_provider_call_totals")),
        sa.UniqueConstraint("provider", "result", name=op.f("uq_provider_call_totals_provider_result")),
    )
    op.add_column("schedules", sa.Column("last_success_at", sa.DateTime(), nullable=True))
    op.execute("UPDATE schedules SET last_success_at = last_run_at WHERE last_error IS NULL")
    op.add_column("users", sa.Column("daily_mail", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("users", sa.Column("daily_mail_at", sa.DateTime(), nullable=True))
