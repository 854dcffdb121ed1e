"""Cash discount and small differences, and what a payer states beside a transfer's text"""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("statement_items", sa.Column("ultimate_name", sa.Text(), nullable=True))
    op.add_column("statement_items", sa.Column("stated_amounts", sa.JSON(), nullable=True))

    op.add_column("entry_items", sa.Column("allowance", INTEGER, nullable=True))
    op.add_column("entry_items", sa.Column("allowance_kind", sa.Text(), nullable=True))
    op.add_column("entry_items", sa.Column("allowance_granted", sa.Boolean(), nullable=True))

    with op.batch_alter_table("reductions") as reductions:
        reductions.add_column(sa.Column("payment_id", INTEGER, nullable=True))
        reductions.create_foreign_key(
            op.f("fk_reductions_payment_id"), "payments", ["payment_id"], ["id"], initially="DEFERRED", deferrable=True
        )
        reductions.drop_constraint(op.f("ck_reductions_known_kind"), type_="check")
        reductions.create_check_constraint(
            op.f("ck_reductions_known_kind"),
            "kind = 'credit' OR kind = 'write-off' OR kind = 'netting' OR kind = 'cancellation' OR kind = 'new payment plan' OR kind = 'correction' OR kind = 'Discount'",
        )
