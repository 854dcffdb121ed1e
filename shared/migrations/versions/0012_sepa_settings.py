"""Further SEPA settings of bank accounts"""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    for name in ("cutoff_time", "debit_initiator_id", "transfer_initiator_id"):
        op.add_column("bank_accounts", sa.Column(name, sa.Text(), nullable=True))
    op.add_column(
        "ebics_accesses", sa.Column("services_reviewed", sa.Boolean(), nullable=False, server_default=sa.false())
    )
