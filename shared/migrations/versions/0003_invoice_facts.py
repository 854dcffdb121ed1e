"""What the billing system tells about invoices and customers"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("entities", sa.Column("vat_id", sa.Text()))
    op.add_column("entities", sa.Column("payment_days", INTEGER, nullable=False, server_default="14"))
    op.add_column("entities", sa.Column("reference_pattern", sa.Text()))
    op.add_column("entities", sa.Column("write_off_up_to", INTEGER, nullable=False, server_default="0"))

    op.add_column("accounts", sa.Column("vat_id", sa.Text()))
    op.add_column("accounts", sa.Column("is_business", sa.Boolean()))
    op.add_column("accounts", sa.Column("debtor_number", sa.Text()))
    op.add_column("accounts", sa.Column("number_generated", sa.Boolean()))
    op.add_column("accounts", sa.Column("former_values", sa.JSON()))

    op.add_column("invoices", sa.Column("debtor_number", sa.Text()))
    op.add_column("invoices", sa.Column("tax_lines", sa.JSON()))
    op.add_column("invoices", sa.Column("discount_terms", sa.JSON()))
    op.add_column("invoices", sa.Column("proposed_mandate", sa.JSON()))
    op.add_column("invoices", sa.Column("former_values", sa.JSON()))
    op.add_column("invoices", sa.Column("pending_change", sa.JSON()))
    op.add_column("invoices", sa.Column("arrival_hold", sa.Text()))
    paid = sa.text("paid_amount <> 0")
    op.create_index("ix_invoices_paid_before", "invoices", ["date"], sqlite_where=paid, postgresql_where=paid)

    op.add_column("payments", sa.Column("same_money", sa.Text()))
    told = sa.text("channel IN ('Recorded by hand', 'Reported by the billing system')")
    op.create_index("ix_payments_told", "payments", ["date"], sqlite_where=told, postgresql_where=told)

    op.create_table(
        "invoice_imports",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("newest_date", sa.Date(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name="fk_invoice_imports_entity_id", initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name="pk_invoice_imports"),
        sa.UniqueConstraint("entity_id", "digest", name="uq_invoice_imports_entity_id_digest"),
    )
    _follow_corrected_addresses()


def _follow_corrected_addresses() -> None:
    """Release 1.0.0 left a customer's old address on their invoices when the account's was corrected.

    The old address is that of the first invoice, from which the account was made.
    """
    run = op.get_bind().execute
    events = sa.table("audit_events", *map(sa.column, ("action", "record_id", "at")), sa.column("details", sa.JSON()))
    accounts = sa.table("accounts", sa.column("id"), sa.column("email"), sa.column("former_values", sa.JSON()))
    invoices = sa.table("invoices", *map(sa.column, ("id", "account_id", "email", "created_at")))
    entries = sa.table("entries", sa.column("account_id"), sa.column("contact"))
    changes = run(sa.select(events).where(events.c.action == "account.changed")).all()
    for change in (change for change in changes if "email" in (change.details or {}).get("fields", "").split(", ")):
        key = change.record_id
        first = run(sa.select(invoices).where(invoices.c.account_id == key).order_by(invoices.c.id).limit(1)).first()
        email = run(sa.select(accounts.c.email).where(accounts.c.id == key)).scalar()
        if first and first.email and email and first.email != email and first.created_at <= change.at:
            history = {"email": {"values": [first.email], "list": None}}
            run(accounts.update().where(accounts.c.id == key).values(former_values=history))
            for table, column in ((invoices, "email"), (entries, "contact")):
                copies = table.update().where(table.c.account_id == key, table.c[column] == first.email)
                run(copies.values({column: email}))
