"""A provider's account, its pause, and its last connection test"""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("providers", sa.Column("remote_account", sa.Text(), nullable=True))
    op.add_column("providers", sa.Column("last_payment_of_old_account", INTEGER, nullable=True))
    op.add_column("providers", sa.Column("paused_at", sa.DateTime(), nullable=True))
    op.add_column("providers", sa.Column("pause_cause", sa.Text(), nullable=True))
    op.add_column("providers", sa.Column("checked_at", sa.DateTime(), nullable=True))
    op.add_column("providers", sa.Column("checks", sa.JSON(), nullable=True))
    op.add_column("providers", sa.Column("kept_failing", sa.Boolean(), nullable=False, server_default=sa.false()))
    providers = sa.table("providers", sa.column("kept_failing", sa.Boolean()), sa.column("deactivation_reason"))
    by_failures = providers.c.deactivation_reason == "Communication failed in too many runs in a row"
    op.execute(providers.update().where(by_failures).values(kept_failing=True))
