"""The journal and its hand-overs"""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "journal_progress",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("version", INTEGER, nullable=False),
        sa.Column("event_id", INTEGER, nullable=False),
        sa.Column("gaps", sa.JSON(), nullable=False),
        sa.Column("sweeps", sa.JSON(), nullable=False),
        sa.Column("scanned_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_journal_progress")),
    )
    op.create_table(
        "open_spans",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("since", sa.Date(), nullable=False),
        sa.Column("until", sa.Date(), nullable=False),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_open_spans")),
    )
    ageing = ["entity_id", "currency", "account_id", "until", "since", "due_date", "amount"]
    op.create_index("ix_open_spans_ageing", "open_spans", ageing)
    op.create_index(
        op.f("ix_open_spans_entry_id"),
        "open_spans",
        ["entry_id"],
        unique=False,
        sqlite_where=sa.text("entry_id IS NOT NULL"),
        postgresql_where=sa.text("entry_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_open_spans_payment_id"),
        "open_spans",
        ["payment_id"],
        unique=False,
        sqlite_where=sa.text("payment_id IS NOT NULL"),
        postgresql_where=sa.text("payment_id IS NOT NULL"),
    )
    op.create_index(op.f("ix_open_spans_until_since"), "open_spans", ["until", "since"], unique=False)
    op.create_table(
        "accounting_settings",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("chart", sa.Text(), nullable=True),
        sa.Column("accounts", sa.JSON(), nullable=True),
        sa.Column("account_length", INTEGER, nullable=False),
        sa.Column("fiscal_year_start", INTEGER, nullable=False),
        sa.Column("datev_consultant", INTEGER, nullable=True),
        sa.Column("datev_client", INTEGER, nullable=True),
        sa.Column("hand_over_invoices", sa.Boolean(), nullable=False),
        sa.Column("hand_over_bank", sa.Boolean(), nullable=False),
        sa.Column("default_tax_rate", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_accounting_settings_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounting_settings")),
        sa.UniqueConstraint("entity_id", name=op.f("uq_accounting_settings_entity_id")),
    )
    op.create_table(
        "exchange_rates",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("rate", sa.Text(), nullable=False),
        sa.Column("is_fixed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_exchange_rates_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_exchange_rates")),
        sa.UniqueConstraint("entity_id", "currency", "month", name=op.f("uq_exchange_rates_entity_id_currency_month")),
    )
    op.create_table(
        "hand_overs",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("number", INTEGER, nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("postings", INTEGER, nullable=False),
        sa.Column("totals", sa.JSON(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_hand_overs_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_hand_overs")),
        sa.UniqueConstraint("entity_id", "number", name=op.f("uq_hand_overs_entity_id_number")),
    )
    op.create_table(
        "hand_over_files",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("hand_over_id", INTEGER, nullable=False),
        sa.Column("file_id", INTEGER, nullable=False),
        sa.Column("edition", INTEGER, nullable=False),
        sa.Column("size", INTEGER, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["file_id"], ["files.id"], name=op.f("fk_hand_over_files_file_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["hand_over_id"],
            ["hand_overs.id"],
            name=op.f("fk_hand_over_files_hand_over_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_hand_over_files")),
    )
    op.create_index(op.f("ix_hand_over_files_hand_over_id"), "hand_over_files", ["hand_over_id"], unique=False)
    op.create_table(
        "personal_accounts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("number", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name=op.f("fk_personal_accounts_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_personal_accounts_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_personal_accounts")),
        sa.UniqueConstraint("account_id", "entity_id", name=op.f("uq_personal_accounts_account_id_entity_id")),
    )
    op.create_table(
        "tax_answers",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("rate", sa.Text(), nullable=False),
        sa.Column("is_fixed", sa.Boolean(), nullable=False),
        sa.CheckConstraint("(invoice_id IS NULL) <> (entry_id IS NULL)", name=op.f("ck_tax_answers_one_subject")),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_tax_answers_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["invoice_id"],
            ["invoices.id"],
            name=op.f("fk_tax_answers_invoice_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tax_answers")),
        sa.UniqueConstraint("entry_id", name=op.f("uq_tax_answers_entry_id")),
        sa.UniqueConstraint("invoice_id", name=op.f("uq_tax_answers_invoice_id")),
    )
    op.create_table(
        "postings",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("occurred_on", sa.Date(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("counter", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("receivable", INTEGER, nullable=False),
        sa.Column("tax_rate", sa.Text(), nullable=True),
        sa.Column("is_reversal", sa.Boolean(), nullable=False),
        sa.Column("account_id", INTEGER, nullable=True),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("channel", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("bank_account_id", INTEGER, nullable=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("source_id", INTEGER, nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "receivable = CASE purpose WHEN 'customer' THEN amount ELSE 0 END", name=op.f("ck_postings_receivable")
        ),
        sa.CheckConstraint("amount <> 0", name=op.f("ck_postings_not_zero")),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_postings_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_postings_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_postings_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_postings_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["invoice_id"], ["invoices.id"], name=op.f("fk_postings_invoice_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payments.id"], name=op.f("fk_postings_payment_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_postings_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_postings")),
    )
    op.create_index(op.f("ix_postings_account_id"), "postings", ["account_id"], unique=False)
    op.create_index(op.f("ix_postings_date"), "postings", ["date"], unique=False)
    op.create_index(
        op.f("ix_postings_entry_id"),
        "postings",
        ["entry_id"],
        unique=False,
        sqlite_where=sa.text("entry_id IS NOT NULL"),
        postgresql_where=sa.text("entry_id IS NOT NULL"),
    )
    op.create_index(op.f("ix_postings_source_id_source"), "postings", ["source_id", "source"], unique=False)
    op.create_index(
        "ix_statement_items_for_the_journal",
        "statement_items",
        ["updated_at"],
        unique=False,
        sqlite_where=sa.text("effective_amount IS NOT NULL OR charges IS NOT NULL OR reasons = 'PROVIDER_PAYOUT'"),
        postgresql_where=sa.text("effective_amount IS NOT NULL OR charges IS NOT NULL OR reasons = 'PROVIDER_PAYOUT'"),
    )
    op.create_index("ix_postings_reports", "postings", ["entity_id", "currency", "kind", "date", "receivable"])
    owed, negative = ["entity_id", "currency", "until", "since", "amount"], sa.text("amount < 0")
    op.create_index("ix_open_spans_owed_by_us", "open_spans", owed, sqlite_where=negative, postgresql_where=negative)
