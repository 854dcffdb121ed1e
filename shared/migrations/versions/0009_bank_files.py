"""Statements that are set aside, which reader read a statement, and accounts' numbers that are no IBAN"""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("statements", sa.Column("reader_version", INTEGER, nullable=False, server_default="1"))
    op.add_column("statements", sa.Column("set_aside_at", sa.DateTime(), nullable=True))
    op.add_column("statements", sa.Column("closing_date", sa.Date(), nullable=True))
    op.create_table(
        "bank_account_numbers",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("bank_account_id", INTEGER, nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name="fk_bank_account_numbers_bank_account_id",
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name="pk_bank_account_numbers"),
        sa.UniqueConstraint("number", name="uq_bank_account_numbers_number"),
    )
