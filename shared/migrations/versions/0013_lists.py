"""Indexes and columns for the lists of the back office"""

from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_index("ix_disputes_status", "disputes", ["status"])
