"""Holds, the state of the gate, money that is kept apart, and what each mail is about"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

# The sentences that release 1.0.0 stored in entries.hold_reason.
_CODES = {
    "Reopened by a refund": "refund",
    "Reopened by a chargeback": "chargeback",
    "Its own payment was taken off it": "payment_taken_off",
    "More went back than was collected": "excess_return",
    "The provider collected another amount": "other_amount",
    "Rejected by the bank as refused or as a duplicate": "rejected_by_bank",
}


def upgrade() -> None:
    _add_holds()
    _add_gate_states()
    _add_kept_apart()
    _add_mail_subjects()
    _forget_invitations_without_address()


def _refers(table: str, column: str, target: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=name, initially="DEFERRED", deferrable=True)


def _add_holds() -> None:
    holds = op.create_table(
        "holds",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("account_id", INTEGER, nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("until", sa.Date(), nullable=True),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint("(entry_id IS NULL) <> (account_id IS NULL)", name=op.f("ck_holds_on_one_record")),
        _refers("holds", "entry_id", "entries"),
        _refers("holds", "account_id", "accounts"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_holds")),
    )
    for column in ("entry_id", "account_id"):
        is_set = sa.text(f"{column} IS NOT NULL")
        name = op.f(f"ix_holds_{column}_reason")
        op.create_index(name, "holds", [column, "reason"], unique=True, sqlite_where=is_set, postgresql_where=is_set)

    entries = sa.table("entries", sa.column("id"), sa.column("hold_reason", sa.Text()), sa.column("updated_at"))
    sentence = entries.c.hold_reason
    held = sa.select(
        entries.c.id,
        sa.case(_CODES, value=sentence, else_="other"),
        sa.case((sentence.not_in(_CODES), sentence)),
        sa.literal("system"),
        entries.c.updated_at,
    ).where(sentence.is_not(None))
    op.execute(holds.insert().from_select(["entry_id", "reason", "note", "created_by", "created_at"], held))


def _add_gate_states() -> None:
    op.create_table(
        "gate_states",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("old_confirmed_up_to", INTEGER, nullable=False),
        sa.Column("statements_missing_since", sa.DateTime(), nullable=True),
        _refers("gate_states", "entity_id", "entities"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_gate_states")),
        sa.UniqueConstraint("entity_id", name=op.f("uq_gate_states_entity_id")),
    )
    op.add_column("runs", sa.Column("scheduled", sa.Boolean(), nullable=True))
    # What release 1.0.0 was collecting goes on being collected.
    op.execute(
        "INSERT INTO gate_states (entity_id, old_confirmed_up_to) "
        "SELECT entity_id, max(id) FROM entries GROUP BY entity_id"
    )


def _add_kept_apart() -> None:
    op.create_table(
        "kept_apart",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint("(payment_id IS NULL) <> (entry_id IS NULL)", name=op.f("ck_kept_apart_on_one_record")),
        _refers("kept_apart", "payment_id", "payments"),
        _refers("kept_apart", "entry_id", "entries"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_kept_apart")),
        sa.UniqueConstraint("payment_id", name=op.f("uq_kept_apart_payment_id")),
        sa.UniqueConstraint("entry_id", name=op.f("uq_kept_apart_entry_id")),
    )


def _add_mail_subjects() -> None:
    op.add_column("mails", sa.Column("entry_id", INTEGER, nullable=True))
    op.add_column("mails", sa.Column("payment_id", INTEGER, nullable=True))
    op.add_column("mails", sa.Column("demand", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("mails", sa.Column("readdressed", sa.Boolean(), nullable=True))


def _forget_invitations_without_address() -> None:
    """Release 1.0.0 counted a customer as invited even if there was no address to write to."""
    op.execute(
        "UPDATE pursuits SET invited_at = NULL WHERE entry_id IN (SELECT entries.id FROM entries "
        "JOIN accounts ON accounts.id = entries.account_id WHERE entries.contact IS NULL AND accounts.email IS NULL)"
    )
