"""Reminder plans, reminders and promises to pay"""

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    pass
