"""Disputes, the amounts of notifications, and notices of providers' SEPA debits"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _refers(table: str, column: str, target: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=name, initially="DEFERRED", deferrable=True)


def upgrade() -> None:
    op.add_column("instruments", sa.Column("provider_mandate", sa.Text(), nullable=True))
    op.add_column("notifications", sa.Column("failed_at", sa.DateTime(), nullable=True))
    op.add_column("notifications", sa.Column("amount", INTEGER, nullable=True))
    op.add_column("notifications", sa.Column("currency", sa.Text(), nullable=True))
    op.create_table(
        "disputes",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("stage", INTEGER, nullable=False),
        sa.Column("reason_code", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("respond_by", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        _refers("disputes", "payment_id", "payments"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_disputes")),
        sa.UniqueConstraint("payment_id", "external_id", name=op.f("uq_disputes_payment_id_external_id")),
    )
    op.create_table(
        "debit_notices",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("instrument_id", INTEGER, nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("debit_on", sa.Date(), nullable=False),
        _refers("debit_notices", "entry_id", "entries"),
        _refers("debit_notices", "instrument_id", "instruments"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_debit_notices")),
        sa.UniqueConstraint("entry_id", name=op.f("uq_debit_notices_entry_id")),
    )
    # Tokens that were saved under one of Adyen's variant names were taken for cards.
    op.execute(
        "UPDATE instruments SET method = 'sepa_debit', brand = NULL"
        " WHERE method = 'card' AND (brand LIKE 'ideal%' OR brand LIKE 'sepadirectdebit%')"
    )
    op.execute(
        "INSERT INTO disputes"
        " (payment_id, external_id, kind, status, currency, amount, stage, reason_code, reason, created_at, updated_at)"
        " SELECT c.payment_id, c.external_id, 'Chargeback', c.status, c.currency, c.amount, 0, c.reason_code, c.reason,"
        " c.created_at, c.updated_at FROM chargebacks c JOIN payments p ON p.id = c.payment_id"
        " WHERE p.provider_id IS NOT NULL AND COALESCE(p.method, '') <> 'sepa_debit'"
        " AND c.external_id NOT IN ('voided', COALESCE(p.provider_payment_id, '')) ORDER BY c.id"
    )
