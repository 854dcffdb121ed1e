"""Indexes and columns for the lists of the back office"""

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    pass
