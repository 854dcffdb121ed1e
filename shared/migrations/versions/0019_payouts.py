"""Payouts and the balance lines of providers"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _refers(table: str, **targets: str) -> list[sa.ForeignKeyConstraint]:
    return [
        sa.ForeignKeyConstraint(
            [column], [f"{target}.id"], name=op.f(f"fk_{table}_{column}"), initially="DEFERRED", deferrable=True
        )
        for column, target in targets.items()
    ]


def _index(table: str, *columns: str, where: str | None = None) -> None:
    partial: dict[str, Any] = {"sqlite_where": sa.text(where), "postgresql_where": sa.text(where)} if where else {}
    op.create_index(op.f(f"ix_{table}_{'_'.join(columns)}"), table, list(columns), **partial)


def upgrade() -> None:
    op.create_table(
        "payouts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("arrives_on", sa.Date(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("itemised", sa.Boolean(), nullable=False),
        sa.Column("lines_net", INTEGER, nullable=True),
        *(sa.Column(part, INTEGER, nullable=True) for part in ("gross", "refunds", "chargebacks", "fees", "other")),
        sa.Column("item_id", INTEGER, nullable=True),
        sa.Column("return_item_id", INTEGER, nullable=True),
        sa.Column("left_to_user", sa.Boolean(), nullable=False),
        sa.Column("explanation", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        *_refers("payouts", provider_id="providers", entity_id="entities"),
        *_refers("payouts", item_id="statement_items", return_item_id="statement_items"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_payouts")),
        sa.UniqueConstraint("external_id", "provider_id", name=op.f("uq_payouts_external_id_provider_id")),
        sa.UniqueConstraint("item_id", name=op.f("uq_payouts_item_id")),
        sa.UniqueConstraint("return_item_id", name=op.f("uq_payouts_return_item_id")),
    )
    _index("payouts", "date")
    _index("payouts", "updated_at")
    op.create_table(
        "balance_lines",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("occurred_at", sa.DateTime(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("gross", INTEGER, nullable=False),
        sa.Column("fee", INTEGER, nullable=False),
        sa.Column("net", INTEGER, nullable=False),
        sa.Column("original_amount", INTEGER, nullable=True),
        sa.Column("original_currency", sa.Text(), nullable=True),
        sa.Column("provider_payment_id", sa.Text(), nullable=True),
        sa.Column("source_id", sa.Text(), nullable=True),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("payout_id", INTEGER, nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("chargeback_id", INTEGER, nullable=True),
        sa.Column("by_hand", sa.Boolean(), nullable=False),
        sa.Column("explanation", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        *_refers("balance_lines", provider_id="providers", entity_id="entities", payout_id="payouts"),
        *_refers("balance_lines", payment_id="payments", refund_id="refunds", chargeback_id="chargebacks"),
        sa.CheckConstraint("net = gross - fee", name=op.f("ck_balance_lines_net_of_fee")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_balance_lines")),
        sa.UniqueConstraint("external_id", "provider_id", name=op.f("uq_balance_lines_external_id_provider_id")),
    )
    _index("balance_lines", "provider_id", "date")
    _index("balance_lines", "payout_id")
    _index("balance_lines", "updated_at")
    _index("balance_lines", "status", "date")
    _index("balance_lines", "source_id", where="source_id IS NOT NULL")
    _index("balance_lines", "provider_payment_id", where="provider_payment_id IS NOT NULL")
    _index("balance_lines", "payment_id", where="payment_id IS NOT NULL")
    op.create_table(
        "balance_feeds",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("scope", sa.Text(), nullable=True),
        sa.Column("bookmark", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("reports", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("held", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("fetched_at", sa.DateTime(), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("failures", INTEGER, nullable=False),
        *_refers("balance_feeds", provider_id="providers"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_balance_feeds")),
        sa.UniqueConstraint("provider_id", name=op.f("uq_balance_feeds_provider_id")),
    )
