"""Indexes and columns for the lists of the back office"""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_index("ix_disputes_status", "disputes", ["status"])
    is_open = sa.text("closed_at IS NULL")
    op.create_index("ix_tasks_open", "tasks", ["id"], sqlite_where=is_open, postgresql_where=is_open)
