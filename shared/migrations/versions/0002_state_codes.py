"""Codes in place of stored sentences"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# The sentences that release 1.0.0 stored and compared.
RECORDED_BY_A_PERSON = "Recorded by a person; the provider has not confirmed it"
DEACTIVATIONS = {
    "unconfirmed": ["The provider has not confirmed it yet"],
    "to_be_removed": ["Consent withdrawn; still to be removed at the provider"],
    "removed": ["Consent withdrawn; removed at the provider"],
    "needs_new_details": ["The bank details are wrong, or the account is closed"],
    "stopped_by_bank": [
        "Three debits in a row came back",
        "The debtor's bank knows of no valid mandate",
        "The account holder has died",
        "The bank account is blocked",
        "The bank account does not allow such payments",
        "The debtor has blocked or limited direct debits",
        "A consumer's account cannot be debited under a B2B mandate",
        "The mandate is for another scheme",
    ],
}


def upgrade() -> None:
    for name in ("payments", "refunds"):
        op.add_column(name, sa.Column("awaits_proof", sa.Boolean(), nullable=False, server_default=sa.false()))
        table = sa.table(name, sa.column("message"), sa.column("awaits_proof", sa.Boolean()))
        op.execute(table.update().where(table.c.message == RECORDED_BY_A_PERSON).values(awaits_proof=True))
    op.add_column("instruments", sa.Column("deactivation_code", sa.Text(), nullable=True))
    instruments = sa.table("instruments", sa.column("deactivation_reason"), sa.column("deactivation_code"))
    events = sa.table(
        "audit_events", *map(sa.column, ("record_type", "action", "reason")), sa.column("details", sa.JSON())
    )
    deactivations = events.update().where(
        events.c.record_type == "instruments", events.c.action == "instrument.deactivated"
    )
    for code, sentences in DEACTIVATIONS.items():
        op.execute(
            instruments.update().where(instruments.c.deactivation_reason.in_(sentences)).values(deactivation_code=code)
        )
        # Undoing a return reads these events to tell the bank's deactivations from a user's.
        op.execute(deactivations.where(events.c.reason.in_(sentences)).values(details={"code": code}))
