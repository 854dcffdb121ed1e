"""Reminder plans, reminders and promises to pay"""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "reminder_plans",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("minimum", INTEGER, nullable=False),
        sa.Column("is_standard", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reminder_plans")),
        sa.UniqueConstraint("name", name=op.f("uq_reminder_plans_name")),
    )
    op.create_table(
        "reminder_steps",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("plan_id", INTEGER, nullable=False),
        sa.Column("days", INTEGER, nullable=False),
        sa.Column("way", sa.Text(), nullable=False),
        sa.Column("tone", sa.Text(), nullable=False),
        sa.Column("deadline_days", INTEGER, nullable=False),
        sa.Column("automatic_since", sa.Date(), nullable=True),
        sa.Column("fee", INTEGER, nullable=False),
        sa.Column("lump_sum", sa.Boolean(), nullable=False),
        sa.Column("interest", sa.Boolean(), nullable=False),
        sa.Column("texts", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["plan_id"],
            ["reminder_plans.id"],
            name=op.f("fk_reminder_steps_plan_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reminder_steps")),
    )
    op.create_index(op.f("ix_reminder_steps_plan_id"), "reminder_steps", ["plan_id"], unique=False)
    op.create_table(
        "reminder_plan_choices",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=True),
        sa.Column("account_id", INTEGER, nullable=True),
        sa.Column("plan_id", INTEGER, nullable=True),
        sa.CheckConstraint(
            "(entity_id IS NULL) <> (account_id IS NULL)", name=op.f("ck_reminder_plan_choices_on_one_record")
        ),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name=op.f("fk_reminder_plan_choices_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_reminder_plan_choices_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["plan_id"],
            ["reminder_plans.id"],
            name=op.f("fk_reminder_plan_choices_plan_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reminder_plan_choices")),
        sa.UniqueConstraint("account_id", name=op.f("uq_reminder_plan_choices_account_id")),
        sa.UniqueConstraint("entity_id", name=op.f("uq_reminder_plan_choices_entity_id")),
    )
    op.create_table(
        "reminders",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("plan_id", INTEGER, nullable=True),
        sa.Column("level", INTEGER, nullable=False),
        sa.Column("tone", sa.Text(), nullable=False),
        sa.Column("way", sa.Text(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("deadline", sa.Date(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=True),
        sa.Column("postal_address", sa.Text(), nullable=True),
        sa.Column("own_subject", sa.Text(), nullable=True),
        sa.Column("own_body", sa.Text(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=True),
        sa.Column("mail_id", INTEGER, nullable=True),
        sa.Column("letter_file_id", INTEGER, nullable=True),
        sa.Column("approved_at", sa.DateTime(), nullable=True),
        sa.Column("needs_review", sa.Boolean(), nullable=False),
        sa.Column("by_itself", sa.Boolean(), nullable=False),
        sa.Column("left_on", sa.Date(), nullable=True),
        sa.Column("sent_at", sa.DateTime(), nullable=True),
        sa.Column("skipped_until", sa.Date(), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "status = 'Draft' OR status = 'Sent' OR status = 'Canceled'", name=op.f("ck_reminders_known_status")
        ),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_reminders_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_reminders_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["letter_file_id"],
            ["files.id"],
            name=op.f("fk_reminders_letter_file_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["mail_id"], ["mails.id"], name=op.f("fk_reminders_mail_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["plan_id"], ["reminder_plans.id"], name=op.f("fk_reminders_plan_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reminders")),
    )
    op.create_index(op.f("ix_reminders_account_id"), "reminders", ["account_id"], unique=False)
    op.create_index(op.f("ix_reminders_date"), "reminders", ["date"], unique=False)
    op.create_index(
        "ix_reminders_drafts",
        "reminders",
        ["account_id", "entity_id", "currency"],
        unique=True,
        sqlite_where=sa.text("status = 'Draft'"),
        postgresql_where=sa.text("status = 'Draft'"),
    )
    op.create_index(op.f("ix_reminders_mail_id"), "reminders", ["mail_id"], unique=False)
    op.create_table(
        "promises",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("by_customer", sa.Boolean(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_promises_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_promises")),
    )
    op.create_index(op.f("ix_promises_entry_id"), "promises", ["entry_id"], unique=False)
    op.create_index(
        "ix_promises_open",
        "promises",
        ["entry_id"],
        unique=True,
        sqlite_where=sa.text("status = 'Open'"),
        postgresql_where=sa.text("status = 'Open'"),
    )
    op.create_table(
        "reminder_lines",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("reminder_id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("level", INTEGER, nullable=False),
        sa.Column("raised", sa.Boolean(), nullable=False),
        sa.Column("is_charge", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_reminder_lines_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["reminder_id"],
            ["reminders.id"],
            name=op.f("fk_reminder_lines_reminder_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reminder_lines")),
    )
    op.create_index(op.f("ix_reminder_lines_entry_id"), "reminder_lines", ["entry_id"], unique=False)
    op.create_index(op.f("ix_reminder_lines_reminder_id"), "reminder_lines", ["reminder_id"], unique=False)
    op.create_index(
        "ix_reminder_lines_steps",
        "reminder_lines",
        ["entry_id", "level"],
        unique=True,
        sqlite_where=sa.text("raised"),
        postgresql_where=sa.text("raised"),
    )
