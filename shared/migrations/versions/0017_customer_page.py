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
