"""First schema"""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "api_tokens",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("last_used_at", sa.DateTime(), nullable=True),
        sa.Column("revoked_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_tokens")),
        sa.UniqueConstraint("digest", name=op.f("uq_api_tokens_digest")),
    )
    op.create_table(
        "audit_events",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("record_type", sa.Text(), nullable=False),
        sa.Column("record_id", INTEGER, nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("details", sa.JSON(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit_events")),
    )
    op.create_index(op.f("ix_audit_events_at"), "audit_events", ["at"], unique=False)
    op.create_index(
        op.f("ix_audit_events_record_type_record_id"), "audit_events", ["record_type", "record_id"], unique=False
    )
    op.create_table(
        "ebics_accesses",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("host_id", sa.Text(), nullable=False),
        sa.Column("partner_id", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=False),
        sa.Column("country", sa.Text(), nullable=False),
        sa.Column("signature_flag", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("service_names", sa.JSON(), nullable=False),
        sa.Column("contract_file", sa.LargeBinary(), nullable=True),
        sa.Column("sealed_keys", sa.Text(), nullable=True),
        sa.Column("keys_made_at", sa.DateTime(), nullable=True),
        sa.Column("expires_at", sa.DateTime(), nullable=True),
        sa.Column("signature_key_sent", sa.Boolean(), nullable=True),
        sa.Column("message_keys_sent", sa.Boolean(), nullable=True),
        sa.Column("sealed_next_keys", sa.Text(), nullable=True),
        sa.Column("renewal_in_doubt", sa.Boolean(), nullable=False),
        sa.Column("bank_authentication", sa.LargeBinary(), nullable=True),
        sa.Column("bank_encryption", sa.LargeBinary(), nullable=True),
        sa.Column("last_contact_at", sa.DateTime(), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "status = 'New' OR status = 'Waiting for the bank' OR status = 'Keys to confirm' OR status = 'Ready' OR status = 'Expired' OR status = 'Suspended' OR status = 'Locked out'",
            name=op.f("ck_ebics_accesses_known_status"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ebics_accesses")),
        sa.UniqueConstraint(
            "host_id", "partner_id", "user_id", name=op.f("uq_ebics_accesses_host_id_partner_id_user_id")
        ),
    )
    op.create_table(
        "entities",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("slug", sa.Text(), nullable=False),
        sa.Column("company", sa.Text(), nullable=False),
        sa.Column("country", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("timezone", sa.Text(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("creditor_id", sa.Text(), nullable=True),
        sa.Column("email", sa.Text(), nullable=True),
        sa.Column("street", sa.Text(), nullable=True),
        sa.Column("postal_code", sa.Text(), nullable=True),
        sa.Column("city", sa.Text(), nullable=True),
        sa.Column("freed_money", sa.Text(), nullable=False),
        sa.Column("four_eyes", sa.Boolean(), nullable=True),
        sa.Column("apply_leftovers", sa.Boolean(), nullable=False),
        sa.Column("chargeback_days", INTEGER, nullable=False),
        sa.Column("link_days", INTEGER, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_entities")),
        sa.UniqueConstraint("slug", name=op.f("uq_entities_slug")),
    )
    op.create_table(
        "files",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_type", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_files")),
    )
    op.create_table(
        "kept_sums",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("as_of", sa.DateTime(), nullable=False),
        sa.Column("sums", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_kept_sums")),
    )
    op.create_table(
        "known_keys",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_known_keys")),
    )
    op.create_table(
        "login_attempts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_login_attempts")),
    )
    op.create_index(op.f("ix_login_attempts_at"), "login_attempts", ["at"], unique=False)
    op.create_index(op.f("ix_login_attempts_subject"), "login_attempts", ["subject"], unique=False)
    op.create_table(
        "preferences",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("scope", INTEGER, nullable=False),
        sa.Column("value", sa.JSON(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_preferences")),
        sa.UniqueConstraint("name", "scope", name=op.f("uq_preferences_name_scope")),
    )
    op.create_table(
        "providers",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("public_id", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("entity_ids", sa.JSON(), nullable=False),
        sa.Column("api_base", sa.Text(), nullable=True),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("sealed_secrets", sa.Text(), nullable=False),
        sa.Column("token_storage", sa.Text(), nullable=False),
        sa.Column("settle_when_pending", sa.Boolean(), nullable=False),
        sa.Column("calls_per_second", INTEGER, nullable=False),
        sa.Column("failure_count", INTEGER, nullable=False),
        sa.Column("failure_threshold", INTEGER, nullable=False),
        sa.Column("deactivation_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_providers")),
        sa.UniqueConstraint("name", name=op.f("uq_providers_name")),
        sa.UniqueConstraint("public_id", name=op.f("uq_providers_public_id")),
    )
    op.create_table(
        "schedules",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("job_name", sa.Text(), nullable=False),
        sa.Column("scope", INTEGER, nullable=False),
        sa.Column("cron", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("next_run_at", sa.DateTime(), nullable=False),
        sa.Column("work_id", INTEGER, nullable=True),
        sa.Column("last_run_at", sa.DateTime(), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_schedules")),
        sa.UniqueConstraint("job_name", "scope", name=op.f("uq_schedules_job_name_scope")),
    )
    op.create_table(
        "tasks",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("record_type", sa.Text(), nullable=False),
        sa.Column("record_id", INTEGER, nullable=False),
        sa.Column("details", sa.JSON(), nullable=True),
        sa.Column("opened_at", sa.DateTime(), nullable=False),
        sa.Column("closed_at", sa.DateTime(), nullable=True),
        sa.Column("closed_by", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tasks")),
    )
    op.create_index(
        op.f("ix_tasks_record_type_record_id_kind"),
        "tasks",
        ["record_type", "record_id", "kind"],
        unique=True,
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_table(
        "users",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("email", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("password", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=True),
        sa.Column("fs_uniquifier", sa.Text(), nullable=False),
        sa.Column("tf_primary_method", sa.Text(), nullable=True),
        sa.Column("tf_totp_secret", sa.Text(), nullable=True),
        sa.Column("totp_counter", INTEGER, nullable=True),
        sa.Column("last_login_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "role = 'viewer' OR role = 'clerk' OR role = 'approver' OR role = 'admin'", name=op.f("ck_users_known_role")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_users")),
        sa.UniqueConstraint("email", name=op.f("uq_users_email")),
        sa.UniqueConstraint("fs_uniquifier", name=op.f("uq_users_fs_uniquifier")),
    )
    op.create_table(
        "webhook_endpoints",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("event_types", sa.JSON(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("sealed_secret", sa.Text(), nullable=False),
        sa.Column("resting_until", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhook_endpoints")),
    )
    op.create_table(
        "work",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("handler", sa.Text(), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("starts", INTEGER, nullable=False),
        sa.Column("done", INTEGER, nullable=False),
        sa.Column("total", INTEGER, nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("problems", sa.JSON(), nullable=True),
        sa.Column("bookmark", sa.JSON(), nullable=True),
        sa.Column("file_name", sa.Text(), nullable=True),
        sa.Column("next_url", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("finished_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_work")),
    )
    op.create_index(
        "ix_work_unfinished",
        "work",
        ["id"],
        unique=False,
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_table(
        "bank_accounts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("iban", sa.Text(), nullable=False),
        sa.Column("bic", sa.Text(), nullable=True),
        sa.Column("bank_name", sa.Text(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("preferred", sa.Boolean(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("batch_debits", sa.Boolean(), nullable=False),
        sa.Column("batch_transfers", sa.Boolean(), nullable=False),
        sa.Column("collect_on_issue", sa.Boolean(), nullable=False),
        sa.Column("sepa_2009", sa.Boolean(), nullable=False),
        sa.Column("lead_days", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_bank_accounts_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bank_accounts")),
        sa.UniqueConstraint("iban", name=op.f("uq_bank_accounts_iban")),
    )
    op.create_index(
        op.f("ix_bank_accounts_entity_id"),
        "bank_accounts",
        ["entity_id"],
        unique=True,
        sqlite_where=sa.text("preferred"),
        postgresql_where=sa.text("preferred"),
    )
    op.create_table(
        "brandings",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("colour", sa.Text(), nullable=False),
        sa.Column("logo_file_id", INTEGER, nullable=True),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_brandings_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["logo_file_id"],
            ["files.id"],
            name=op.f("fk_brandings_logo_file_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_brandings")),
        sa.UniqueConstraint("entity_id", name=op.f("uq_brandings_entity_id")),
    )
    op.create_table(
        "cms_pages",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=True),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("position", INTEGER, nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_cms_pages_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_cms_pages")),
    )
    op.create_table(
        "ebics_deliveries",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("access_id", INTEGER, nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("fetched_at", sa.DateTime(), nullable=False),
        sa.Column("processed_at", sa.DateTime(), nullable=True),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["access_id"],
            ["ebics_accesses.id"],
            name=op.f("fk_ebics_deliveries_access_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ebics_deliveries")),
    )
    op.create_index(op.f("ix_ebics_deliveries_access_id"), "ebics_deliveries", ["access_id"], unique=False)
    op.create_index(
        "ix_ebics_deliveries_waiting",
        "ebics_deliveries",
        ["access_id"],
        unique=False,
        sqlite_where=sa.text("processed_at IS NULL"),
        postgresql_where=sa.text("processed_at IS NULL"),
    )
    op.create_table(
        "idempotent_calls",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("token_id", INTEGER, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("status", INTEGER, nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["token_id"],
            ["api_tokens.id"],
            name=op.f("fk_idempotent_calls_token_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_idempotent_calls")),
        sa.UniqueConstraint("token_id", "key", name=op.f("uq_idempotent_calls_token_id_key")),
    )
    op.create_index(op.f("ix_idempotent_calls_created_at"), "idempotent_calls", ["created_at"], unique=False)
    op.create_table(
        "mail_templates",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=True),
        sa.Column("hidden_copy", sa.Text(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=True),
        sa.Column("link_label", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_mail_templates_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_templates")),
        sa.UniqueConstraint("entity_id", "kind", "locale", name=op.f("uq_mail_templates_entity_id_kind_locale")),
    )
    op.create_table(
        "matching_configurations",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("criterion", sa.Text(), nullable=False),
        sa.Column("priority", INTEGER, nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("entity_id", INTEGER, nullable=True),
        sa.Column("pattern", sa.Text(), nullable=True),
        sa.Column("tolerance", INTEGER, nullable=False),
        sa.Column("built_in", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_matching_configurations_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_matching_configurations")),
    )
    op.create_table(
        "paces",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("taken_until", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["provider_id"], ["providers.id"], name=op.f("fk_paces_provider_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_paces")),
        sa.UniqueConstraint("provider_id", name=op.f("uq_paces_provider_id")),
    )
    op.create_table(
        "page_configurations",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("locale", sa.Text(), nullable=False),
        sa.Column("texts", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_page_configurations_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_page_configurations")),
        sa.UniqueConstraint("entity_id", "locale", name=op.f("uq_page_configurations_entity_id_locale")),
    )
    op.create_table(
        "runs",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("started_by", sa.Text(), nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("finished_at", sa.DateTime(), nullable=True),
        sa.Column("skipped", sa.JSON(), nullable=True),
        sa.Column("paused", sa.JSON(), nullable=True),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_runs_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
    )
    op.create_table(
        "webhook_deliveries",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("endpoint_id", INTEGER, nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("record_type", sa.Text(), nullable=False),
        sa.Column("record_id", INTEGER, nullable=False),
        sa.Column("occurred_at", sa.DateTime(), nullable=False),
        sa.Column("body", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", INTEGER, nullable=False),
        sa.Column("next_attempt_at", sa.DateTime(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["endpoint_id"],
            ["webhook_endpoints.id"],
            name=op.f("fk_webhook_deliveries_endpoint_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhook_deliveries")),
    )
    op.create_index(
        "ix_deliveries_waiting",
        "webhook_deliveries",
        ["endpoint_id", "next_attempt_at"],
        unique=False,
        sqlite_where=sa.text("status = 'Waiting'"),
        postgresql_where=sa.text("status = 'Waiting'"),
    )
    op.create_table(
        "work_file_parts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("work_id", INTEGER, nullable=False),
        sa.Column("size", INTEGER, nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["work_id"], ["work.id"], name=op.f("fk_work_file_parts_work_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_work_file_parts")),
        info={"left_out_of_backups": True},
    )
    op.create_index(op.f("ix_work_file_parts_work_id"), "work_file_parts", ["work_id"], unique=False)
    op.create_table(
        "accounts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("email", sa.Text(), nullable=True),
        sa.Column("locale", sa.Text(), nullable=True),
        sa.Column("street", sa.Text(), nullable=True),
        sa.Column("postal_code", sa.Text(), nullable=True),
        sa.Column("city", sa.Text(), nullable=True),
        sa.Column("country", sa.Text(), nullable=True),
        sa.Column("payment_method", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("bank_account_id", INTEGER, nullable=True),
        sa.Column("custom_fields", sa.JSON(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_accounts_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_accounts_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounts")),
        sa.UniqueConstraint("number", name=op.f("uq_accounts_number")),
    )
    op.create_index(op.f("ix_accounts_name"), "accounts", ["name"], unique=False)
    op.create_table(
        "ebics_accounts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("access_id", INTEGER, nullable=False),
        sa.Column("bank_account_id", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["access_id"],
            ["ebics_accesses.id"],
            name=op.f("fk_ebics_accounts_access_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_ebics_accounts_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ebics_accounts")),
        sa.UniqueConstraint("bank_account_id", name=op.f("uq_ebics_accounts_bank_account_id")),
    )
    op.create_table(
        "sepa_orders",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("bank_account_id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("scheme", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("party_name", sa.Text(), nullable=False),
        sa.Column("creditor_id", sa.Text(), nullable=True),
        sa.Column("count", INTEGER, nullable=False),
        sa.Column("total", INTEGER, nullable=False),
        sa.Column("left_out", sa.JSON(), nullable=True),
        sa.Column("format", sa.Text(), nullable=True),
        sa.Column("packed_file", sa.LargeBinary(), nullable=True),
        sa.Column("bank_status", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint("kind = 'Direct debit' OR kind = 'Credit transfer'", name=op.f("ck_sepa_orders_known_kind")),
        sa.CheckConstraint(
            "status = 'Created' OR status = 'Downloaded' OR status = 'Sending' OR status = 'Unknown' OR status = 'Sent' OR status = 'Released' OR status = 'Executed' OR status = 'Rejected' OR status = 'Canceled'",
            name=op.f("ck_sepa_orders_known_status"),
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_sepa_orders_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_sepa_orders_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sepa_orders")),
        sa.UniqueConstraint("message_id", name=op.f("uq_sepa_orders_message_id")),
    )
    op.create_index(op.f("ix_sepa_orders_status"), "sepa_orders", ["status"], unique=False)
    op.create_table(
        "statements",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("bank_account_id", INTEGER, nullable=False),
        sa.Column("file_id", INTEGER, nullable=False),
        sa.Column("position", INTEGER, nullable=False),
        sa.Column("reading_options", sa.JSON(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("page", INTEGER, nullable=True),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("first_date", sa.Date(), nullable=False),
        sa.Column("last_date", sa.Date(), nullable=False),
        sa.Column("opening_balance", INTEGER, nullable=True),
        sa.Column("closing_balance", INTEGER, nullable=True),
        sa.Column("gap", INTEGER, nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("lines", INTEGER, nullable=False),
        sa.Column("stored_lines", INTEGER, nullable=False),
        sa.Column("known_lines", INTEGER, nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_statements_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_statements_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["files.id"], name=op.f("fk_statements_file_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statements")),
        sa.UniqueConstraint("bank_account_id", "digest", name=op.f("uq_statements_bank_account_id_digest")),
    )
    op.create_table(
        "ebics_uploads",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("access_id", INTEGER, nullable=False),
        sa.Column("order_id", INTEGER, nullable=False),
        sa.Column("result", sa.Text(), nullable=False),
        sa.Column("repeats", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=True),
        sa.Column("transaction_id", sa.Text(), nullable=True),
        sa.Column("bank_order_id", sa.Text(), nullable=True),
        sa.Column("segments", sa.JSON(), nullable=True),
        sa.Column("last_segment_at", sa.DateTime(), nullable=True),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["access_id"],
            ["ebics_accesses.id"],
            name=op.f("fk_ebics_uploads_access_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["order_id"],
            ["sepa_orders.id"],
            name=op.f("fk_ebics_uploads_order_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ebics_uploads")),
    )
    op.create_index(op.f("ix_ebics_uploads_order_id"), "ebics_uploads", ["order_id"], unique=False)
    op.create_table(
        "instruments",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("deactivation_reason", sa.Text(), nullable=True),
        sa.Column("incoming_flow", sa.Text(), nullable=False),
        sa.Column("outgoing_flow", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("provider_customer", sa.Text(), nullable=True),
        sa.Column("token", sa.Text(), nullable=True),
        sa.Column("method", sa.Text(), nullable=True),
        sa.Column("brand", sa.Text(), nullable=True),
        sa.Column("last_digits", sa.Text(), nullable=True),
        sa.Column("expires_on", sa.Date(), nullable=True),
        sa.Column("consent", sa.JSON(), nullable=True),
        sa.Column("iban", sa.Text(), nullable=True),
        sa.Column("bic", sa.Text(), nullable=True),
        sa.Column("bank_name", sa.Text(), nullable=True),
        sa.Column("mandate_reference", sa.Text(), nullable=True),
        sa.Column("mandate_date", sa.Date(), nullable=True),
        sa.Column("scheme", sa.Text(), nullable=True),
        sa.Column("mandate_key", sa.Text(), nullable=True),
        sa.Column("one_off", sa.Boolean(), nullable=False),
        sa.Column("last_used_on", sa.Date(), nullable=True),
        sa.Column("ended_on", sa.Date(), nullable=True),
        sa.Column("amended_from", sa.JSON(), nullable=True),
        sa.Column("last_capture_at", sa.DateTime(), nullable=True),
        sa.Column("last_capture_amount", INTEGER, nullable=True),
        sa.Column("last_capture_currency", sa.Text(), nullable=True),
        sa.Column("last_capture_succeeded", sa.Boolean(), nullable=True),
        sa.Column("last_capture_message", sa.Text(), nullable=True),
        sa.Column("last_success_at", sa.DateTime(), nullable=True),
        sa.Column("last_success_amount", INTEGER, nullable=True),
        sa.Column("last_success_currency", sa.Text(), nullable=True),
        sa.Column("last_notification", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint("incoming_flow <> 'refund-only'", name=op.f("ck_instruments_incoming_flow")),
        sa.CheckConstraint("type = 'SEPA' OR type = 'Online Payment'", name=op.f("ck_instruments_known_type")),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name=op.f("fk_instruments_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_instruments_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_instruments_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_instruments")),
        sa.UniqueConstraint("mandate_key", "entity_id", name=op.f("uq_instruments_mandate_key_entity_id")),
        sa.UniqueConstraint(
            "provider_id",
            "token",
            "account_id",
            "entity_id",
            name=op.f("uq_instruments_provider_id_token_account_id_entity_id"),
        ),
    )
    op.create_index(op.f("ix_instruments_account_id"), "instruments", ["account_id"], unique=False)
    op.create_index(op.f("ix_instruments_iban"), "instruments", ["iban"], unique=False)
    op.create_table(
        "known_ibans",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("iban", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name=op.f("fk_known_ibans_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_known_ibans")),
        sa.UniqueConstraint("account_id", "iban", name=op.f("uq_known_ibans_account_id_iban")),
    )
    op.create_index(op.f("ix_known_ibans_iban"), "known_ibans", ["iban"], unique=False)
    op.create_table(
        "mails",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=True),
        sa.Column("account_id", INTEGER, nullable=True),
        sa.Column("sender", sa.Text(), nullable=True),
        sa.Column("sender_name", sa.Text(), nullable=True),
        sa.Column("recipient", sa.Text(), nullable=True),
        sa.Column("hidden_copy", sa.Text(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("copy", sa.Text(), nullable=True),
        sa.Column("sealed_content", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", INTEGER, nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("queued_at", sa.DateTime(), nullable=False),
        sa.Column("next_attempt_at", sa.DateTime(), nullable=False),
        sa.Column("sent_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_mails_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mails")),
    )
    op.create_index(op.f("ix_mails_account_id"), "mails", ["account_id"], unique=False)
    op.create_index(
        "ix_mails_waiting",
        "mails",
        ["next_attempt_at"],
        unique=False,
        sqlite_where=sa.text("status = 'Waiting'"),
        postgresql_where=sa.text("status = 'Waiting'"),
    )
    op.create_table(
        "sepa_blocks",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("order_id", INTEGER, nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("sequence", sa.Text(), nullable=False),
        sa.Column("count", INTEGER, nullable=False),
        sa.Column("total", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["order_id"],
            ["sepa_orders.id"],
            name=op.f("fk_sepa_blocks_order_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sepa_blocks")),
        sa.UniqueConstraint("reference", name=op.f("uq_sepa_blocks_reference")),
    )
    op.create_index(op.f("ix_sepa_blocks_day"), "sepa_blocks", ["day"], unique=False)
    op.create_index(op.f("ix_sepa_blocks_order_id"), "sepa_blocks", ["order_id"], unique=False)
    op.create_table(
        "invoices",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("due_date", sa.Date(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("paid_amount", INTEGER, nullable=False),
        sa.Column("title", sa.Text(), nullable=True),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("email", sa.Text(), nullable=True),
        sa.Column("partner_type", sa.Text(), nullable=True),
        sa.Column("credit_approval", sa.Text(), nullable=True),
        sa.Column("service_start", sa.Date(), nullable=True),
        sa.Column("service_end", sa.Date(), nullable=True),
        sa.Column("document_url", sa.Text(), nullable=True),
        sa.Column("document_file_id", INTEGER, nullable=True),
        sa.Column("credited_invoice_id", INTEGER, nullable=True),
        sa.Column("plan", sa.JSON(), nullable=True),
        sa.Column("payment_method", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("bank_account_id", INTEGER, nullable=True),
        sa.Column("entry_assignment_key", sa.Text(), nullable=True),
        sa.Column("payment_assignment_key", sa.Text(), nullable=True),
        sa.Column("link_id", sa.Text(), nullable=True),
        sa.Column("link_problem", sa.Text(), nullable=True),
        sa.Column("mailed_at", sa.DateTime(), nullable=True),
        sa.Column("custom_fields", sa.JSON(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "status = 'Draft' OR status = 'Open' OR status = 'Paid' OR status = 'Canceled'",
            name=op.f("ck_invoices_known_status"),
        ),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_invoices_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_invoices_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["credited_invoice_id"],
            ["invoices.id"],
            name=op.f("fk_invoices_credited_invoice_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["document_file_id"],
            ["files.id"],
            name=op.f("fk_invoices_document_file_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_invoices_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_invoices_instrument_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_invoices_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_invoices")),
        sa.UniqueConstraint("number", "entity_id", name=op.f("uq_invoices_number_entity_id")),
    )
    op.create_index(op.f("ix_invoices_account_id"), "invoices", ["account_id"], unique=False)
    op.create_index(op.f("ix_invoices_amount"), "invoices", ["amount"], unique=False)
    op.create_index(
        "ix_invoices_canceled",
        "invoices",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status = 'Canceled'"),
        postgresql_where=sa.text("status = 'Canceled'"),
    )
    op.create_index(
        op.f("ix_invoices_credited_invoice_id"),
        "invoices",
        ["credited_invoice_id"],
        unique=False,
        sqlite_where=sa.text("credited_invoice_id IS NOT NULL"),
        postgresql_where=sa.text("credited_invoice_id IS NOT NULL"),
    )
    op.create_index(op.f("ix_invoices_date"), "invoices", ["date"], unique=False)
    op.create_index(
        "ix_invoices_drafts",
        "invoices",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status = 'Draft'"),
        postgresql_where=sa.text("status = 'Draft'"),
    )
    op.create_index(op.f("ix_invoices_due_date"), "invoices", ["due_date"], unique=False)
    op.create_table(
        "entries",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("initial_amount", INTEGER, nullable=False),
        sa.Column("open_amount", INTEGER, nullable=False),
        sa.Column("assigned_amount", INTEGER, nullable=False),
        sa.Column("expected_amount", INTEGER, nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("payment_reference", sa.Text(), nullable=True),
        sa.Column("partner_number", sa.Text(), nullable=True),
        sa.Column("partner_type", sa.Text(), nullable=False),
        sa.Column("contact", sa.Text(), nullable=True),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("statement_type", sa.Text(), nullable=True),
        sa.Column("statement_no", sa.Text(), nullable=True),
        sa.Column("statement_id", sa.Text(), nullable=True),
        sa.Column("statement_description", sa.Text(), nullable=True),
        sa.Column("statement_date", sa.Date(), nullable=True),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.Column("document_url", sa.Text(), nullable=True),
        sa.Column("service_start", sa.Date(), nullable=True),
        sa.Column("service_end", sa.Date(), nullable=True),
        sa.Column("payment_method", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("bank_account_id", INTEGER, nullable=True),
        sa.Column("assignment_key", sa.Text(), nullable=True),
        sa.Column("payment_assignment_key", sa.Text(), nullable=True),
        sa.Column("credit_approval", sa.Text(), nullable=True),
        sa.Column("exclusion_reason", sa.Text(), nullable=True),
        sa.Column("hold_reason", sa.Text(), nullable=True),
        sa.Column("released_at", sa.DateTime(), nullable=True),
        sa.Column("link_id", sa.Text(), nullable=True),
        sa.Column("link_version", INTEGER, nullable=False),
        sa.Column("return_url", sa.Text(), nullable=True),
        sa.Column("last_notification", sa.Text(), nullable=True),
        sa.Column("payment_date", sa.Date(), nullable=True),
        sa.Column("custom_fields", sa.JSON(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "(status = 'Open') = (assigned_amount <> open_amount)", name=op.f("ck_entries_open_until_covered")
        ),
        sa.CheckConstraint(
            "(type = 'Debit' AND initial_amount > 0 AND assigned_amount >= 0 AND expected_amount >= 0 AND assigned_amount + expected_amount <= open_amount AND open_amount <= initial_amount) OR (type = 'Credit' AND initial_amount < 0 AND assigned_amount <= 0 AND expected_amount <= 0 AND assigned_amount + expected_amount >= open_amount AND open_amount >= initial_amount)",
            name=op.f("ck_entries_never_overpaid"),
        ),
        sa.CheckConstraint(
            "status = 'Open' OR status = 'Balanced' OR status = 'Canceled'", name=op.f("ck_entries_known_status")
        ),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_entries_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_entries_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_entries_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_entries_instrument_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["invoice_id"], ["invoices.id"], name=op.f("fk_entries_invoice_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_entries_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_entries")),
    )
    op.create_index(op.f("ix_entries_account_id"), "entries", ["account_id"], unique=False)
    op.create_index(
        "ix_entries_canceled",
        "entries",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status = 'Canceled'"),
        postgresql_where=sa.text("status = 'Canceled'"),
    )
    op.create_index(
        "ix_entries_credits",
        "entries",
        ["id"],
        unique=False,
        sqlite_where=sa.text("type = 'Credit'"),
        postgresql_where=sa.text("type = 'Credit'"),
    )
    op.create_index(op.f("ix_entries_due_date"), "entries", ["due_date"], unique=False)
    op.create_index(
        op.f("ix_entries_entity_id_assignment_key"),
        "entries",
        ["entity_id", "assignment_key"],
        unique=True,
        sqlite_where=sa.text("assignment_key IS NOT NULL"),
        postgresql_where=sa.text("assignment_key IS NOT NULL"),
    )
    op.create_index(
        "ix_entries_excluded",
        "entries",
        ["id"],
        unique=False,
        sqlite_where=sa.text("exclusion_reason IS NOT NULL"),
        postgresql_where=sa.text("exclusion_reason IS NOT NULL"),
    )
    op.create_index(
        "ix_entries_held",
        "entries",
        ["id"],
        unique=False,
        sqlite_where=sa.text("hold_reason IS NOT NULL"),
        postgresql_where=sa.text("hold_reason IS NOT NULL"),
    )
    op.create_index(op.f("ix_entries_initial_amount"), "entries", ["initial_amount"], unique=False)
    op.create_index(op.f("ix_entries_invoice_id"), "entries", ["invoice_id"], unique=False)
    op.create_index(
        "ix_entries_open",
        "entries",
        ["due_date"],
        unique=False,
        sqlite_where=sa.text("status = 'Open'"),
        postgresql_where=sa.text("status = 'Open'"),
    )
    op.create_index(op.f("ix_entries_open_amount"), "entries", ["open_amount"], unique=False)
    op.create_index(op.f("ix_entries_statement_no"), "entries", ["statement_no"], unique=False)
    op.create_index(
        "ix_entries_under_way",
        "entries",
        ["id"],
        unique=False,
        sqlite_where=sa.text("expected_amount <> 0"),
        postgresql_where=sa.text("expected_amount <> 0"),
    )
    op.create_table(
        "payments",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("initial_amount", INTEGER, nullable=False),
        sa.Column("refunded_amount", INTEGER, nullable=False),
        sa.Column("open_amount", INTEGER, nullable=False),
        sa.Column("collected_amount", INTEGER, nullable=False),
        sa.Column("assigned_amount", INTEGER, nullable=False),
        sa.Column("available_amount", INTEGER, nullable=False),
        sa.Column("charged_back_amount", INTEGER, nullable=False),
        sa.Column("late_refunds", INTEGER, nullable=False),
        sa.Column("excess_returns", INTEGER, nullable=False),
        sa.Column("outcome_unknown", sa.Boolean(), nullable=False),
        sa.Column("processing", sa.Boolean(), nullable=False),
        sa.Column("anticipated", sa.Boolean(), nullable=False),
        sa.Column("unconfirmed", sa.Boolean(), nullable=False),
        sa.Column("stop_wanted", sa.Boolean(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("failure_code", sa.Text(), nullable=True),
        sa.Column("matching_result", sa.Text(), nullable=True),
        sa.Column("assignment_key", sa.Text(), nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("provider_payment_id", sa.Text(), nullable=True),
        sa.Column("method", sa.Text(), nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("bank_account_id", INTEGER, nullable=True),
        sa.Column("bank_reference", sa.Text(), nullable=True),
        sa.Column("counterparty_name", sa.Text(), nullable=True),
        sa.Column("counterparty_iban", sa.Text(), nullable=True),
        sa.Column("counterparty_bic", sa.Text(), nullable=True),
        sa.Column("origin_id", INTEGER, nullable=True),
        sa.Column("claim_entry_id", INTEGER, nullable=True),
        sa.Column("collected_at", sa.DateTime(), nullable=True),
        sa.Column("asked_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "(type = 'Payment' AND initial_amount < 0 AND open_amount <= collected_amount AND collected_amount <= 0 AND assigned_amount <= 0 AND assigned_amount >= initial_amount) OR (type = 'Payout' AND initial_amount > 0 AND open_amount >= collected_amount AND collected_amount >= 0 AND assigned_amount >= 0 AND assigned_amount <= initial_amount)",
            name=op.f("ck_payments_never_overspent"),
        ),
        sa.CheckConstraint(
            "open_amount = CASE status WHEN 'Failed' THEN 0 ELSE initial_amount + refunded_amount END",
            name=op.f("ck_payments_open_follows_refunds"),
        ),
        sa.CheckConstraint(
            "status = 'Open' OR status = 'Pending' OR status = 'Issued' OR status = 'Collected' OR status = 'Failed' OR status = 'Rejected' OR status = 'Canceled' OR status = 'Refunded' OR status = 'Reversed' OR status = 'Final'",
            name=op.f("ck_payments_known_status"),
        ),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_payments_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_payments_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["claim_entry_id"],
            ["entries.id"],
            name=op.f("fk_payments_claim_entry_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_payments_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_payments_instrument_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["origin_id"], ["payments.id"], name=op.f("fk_payments_origin_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_payments_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_payments")),
        sa.UniqueConstraint(
            "provider_payment_id", "provider_id", name=op.f("uq_payments_provider_payment_id_provider_id")
        ),
        sa.UniqueConstraint("reference", name=op.f("uq_payments_reference")),
    )
    op.create_index(op.f("ix_payments_account_id"), "payments", ["account_id"], unique=False)
    op.create_index(
        "ix_payments_available",
        "payments",
        ["account_id"],
        unique=False,
        sqlite_where=sa.text("available_amount <> 0"),
        postgresql_where=sa.text("available_amount <> 0"),
    )
    op.create_index(
        op.f("ix_payments_counterparty_iban"),
        "payments",
        ["counterparty_iban"],
        unique=False,
        sqlite_where=sa.text("counterparty_iban IS NOT NULL"),
        postgresql_where=sa.text("counterparty_iban IS NOT NULL"),
    )
    op.create_index(op.f("ix_payments_date"), "payments", ["date"], unique=False)
    op.create_index(op.f("ix_payments_initial_amount"), "payments", ["initial_amount"], unique=False)
    op.create_index(
        op.f("ix_payments_origin_id"),
        "payments",
        ["origin_id"],
        unique=False,
        sqlite_where=sa.text("origin_id IS NOT NULL"),
        postgresql_where=sa.text("origin_id IS NOT NULL"),
    )
    op.create_index(
        "ix_payments_under_way",
        "payments",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status IN ('Issued', 'Open', 'Pending')"),
        postgresql_where=sa.text("status IN ('Issued', 'Open', 'Pending')"),
    )
    op.create_table(
        "pursuits",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("declines", INTEGER, nullable=False),
        sa.Column("retry_on", sa.Date(), nullable=True),
        sa.Column("invited_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_pursuits_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_pursuits_instrument_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_pursuits")),
        sa.UniqueConstraint("entry_id", name=op.f("uq_pursuits_entry_id")),
    )
    op.create_table(
        "reductions",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("counter_entry_id", INTEGER, nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "kind = 'credit' OR kind = 'write-off' OR kind = 'netting' OR kind = 'cancellation' OR kind = 'new payment plan'",
            name=op.f("ck_reductions_known_kind"),
        ),
        sa.CheckConstraint("amount <> 0", name=op.f("ck_reductions_not_zero")),
        sa.ForeignKeyConstraint(
            ["counter_entry_id"],
            ["entries.id"],
            name=op.f("fk_reductions_counter_entry_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_reductions_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reductions")),
    )
    op.create_index(op.f("ix_reductions_entry_id"), "reductions", ["entry_id"], unique=False)
    op.create_table(
        "chargebacks",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("stage", INTEGER, nullable=False),
        sa.Column("reason_code", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("excess", INTEGER, nullable=False),
        sa.Column("excess_payout_id", INTEGER, nullable=True),
        sa.Column("reopened", sa.JSON(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint("status = 'Charged back' OR status = 'Won'", name=op.f("ck_chargebacks_known_status")),
        sa.CheckConstraint("amount > 0 AND excess >= 0 AND excess <= amount", name=op.f("ck_chargebacks_amounts")),
        sa.ForeignKeyConstraint(
            ["excess_payout_id"],
            ["payments.id"],
            name=op.f("fk_chargebacks_excess_payout_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_chargebacks_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_chargebacks")),
        sa.UniqueConstraint("payment_id", "external_id", name=op.f("uq_chargebacks_payment_id_external_id")),
    )
    op.create_index(op.f("ix_chargebacks_external_id"), "chargebacks", ["external_id"], unique=False)
    op.create_table(
        "checkouts",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("link_id", sa.Text(), nullable=False),
        sa.Column("return_token", sa.Text(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("consent", sa.JSON(), nullable=True),
        sa.Column("provider_checkout_id", sa.Text(), nullable=True),
        sa.Column("refused_ids", sa.JSON(), nullable=True),
        sa.Column("url", sa.Text(), nullable=True),
        sa.Column("client_secret", sa.Text(), nullable=True),
        sa.Column("expires_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payments.id"], name=op.f("fk_checkouts_payment_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_checkouts_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_checkouts")),
        sa.UniqueConstraint("payment_id", name=op.f("uq_checkouts_payment_id")),
        sa.UniqueConstraint("return_token", name=op.f("uq_checkouts_return_token")),
    )
    op.create_index(op.f("ix_checkouts_link_id"), "checkouts", ["link_id"], unique=False)
    op.create_index(op.f("ix_checkouts_provider_checkout_id"), "checkouts", ["provider_checkout_id"], unique=False)
    op.create_table(
        "notifications",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("event_id", sa.Text(), nullable=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", INTEGER, nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("awaits", sa.Text(), nullable=True),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("processed_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_notifications_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_notifications_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notifications")),
        sa.UniqueConstraint("provider_id", "event_id", name=op.f("uq_notifications_provider_id_event_id")),
    )
    op.create_index(op.f("ix_notifications_awaits"), "notifications", ["awaits"], unique=False)
    op.create_index(op.f("ix_notifications_payment_id"), "notifications", ["payment_id"], unique=False)
    op.create_index(
        "ix_notifications_waiting",
        "notifications",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status IN ('Failed', 'Received')"),
        postgresql_where=sa.text("status IN ('Failed', 'Received')"),
    )
    op.create_table(
        "refunds",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("payment_id", INTEGER, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("refunded_amount", INTEGER, nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("reopen", sa.Boolean(), nullable=False),
        sa.Column("prepared_by", sa.Text(), nullable=False),
        sa.Column("approved_by", sa.Text(), nullable=True),
        sa.Column("submissions", INTEGER, nullable=False),
        sa.Column("submitted_at", sa.DateTime(), nullable=True),
        sa.Column("provider_refund_id", sa.Text(), nullable=True),
        sa.Column("outcome_unknown", sa.Boolean(), nullable=False),
        sa.Column("never_sent", sa.Boolean(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("excess", INTEGER, nullable=False),
        sa.Column("excess_payout_id", INTEGER, nullable=True),
        sa.Column("late_payout_id", INTEGER, nullable=True),
        sa.Column("reopened", sa.JSON(), nullable=True),
        sa.Column("balance_ids", sa.JSON(), nullable=True),
        sa.Column("refunded_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "refunded_amount = CASE status WHEN 'Refunded' THEN amount ELSE 0 END", name=op.f("ck_refunds_paid_or_not")
        ),
        sa.CheckConstraint(
            "status = 'Prepared' OR status = 'Approved' OR status = 'Pending' OR status = 'Refunded' OR status = 'Canceled' OR status = 'Failed' OR status = 'Rejected' OR status = 'Reversed'",
            name=op.f("ck_refunds_known_status"),
        ),
        sa.CheckConstraint("amount > 0 AND excess >= 0 AND excess <= refunded_amount", name=op.f("ck_refunds_amounts")),
        sa.ForeignKeyConstraint(
            ["excess_payout_id"],
            ["payments.id"],
            name=op.f("fk_refunds_excess_payout_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["late_payout_id"],
            ["payments.id"],
            name=op.f("fk_refunds_late_payout_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payments.id"], name=op.f("fk_refunds_payment_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_refunds")),
        sa.UniqueConstraint("payment_id", "provider_refund_id", name=op.f("uq_refunds_payment_id_provider_refund_id")),
        sa.UniqueConstraint("reference", name=op.f("uq_refunds_reference")),
    )
    op.create_index(op.f("ix_refunds_provider_refund_id"), "refunds", ["provider_refund_id"], unique=False)
    op.create_index(op.f("ix_refunds_status"), "refunds", ["status"], unique=False)
    op.create_table(
        "entry_items",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=False),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("assigned_amount", INTEGER, nullable=False),
        sa.Column("expected_amount", INTEGER, nullable=False),
        sa.Column("intended_amount", INTEGER, nullable=False),
        sa.Column("reserving", sa.Boolean(), nullable=False),
        sa.Column("freed_money", sa.Text(), nullable=True),
        sa.Column("settled_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "abs(expected_amount) <= abs(intended_amount)", name=op.f("ck_entry_items_expected_as_intended")
        ),
        sa.CheckConstraint("reserving OR expected_amount = 0", name=op.f("ck_entry_items_expected_while_reserving")),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_entry_items_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_entry_items_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"], ["refunds.id"], name=op.f("fk_entry_items_refund_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_entry_items")),
    )
    op.create_index(op.f("ix_entry_items_entry_id"), "entry_items", ["entry_id"], unique=False)
    op.create_index(
        op.f("ix_entry_items_entry_id_payment_id"),
        "entry_items",
        ["entry_id", "payment_id"],
        unique=True,
        sqlite_where=sa.text("refund_id IS NULL"),
        postgresql_where=sa.text("refund_id IS NULL"),
    )
    op.create_index(op.f("ix_entry_items_payment_id"), "entry_items", ["payment_id"], unique=False)
    op.create_table(
        "run_lines",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("run_id", INTEGER, nullable=False),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("provider_id", INTEGER, nullable=True),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("result", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("request", sa.JSON(), nullable=True),
        sa.Column("owner", sa.Text(), nullable=True),
        sa.Column("answered", sa.Boolean(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_run_lines_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payments.id"], name=op.f("fk_run_lines_payment_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["provider_id"],
            ["providers.id"],
            name=op.f("fk_run_lines_provider_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"], ["refunds.id"], name=op.f("fk_run_lines_refund_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_run_lines_run_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_run_lines")),
        sa.UniqueConstraint("payment_id", name=op.f("uq_run_lines_payment_id")),
    )
    op.create_index(op.f("ix_run_lines_entry_id"), "run_lines", ["entry_id"], unique=False)
    op.create_index(op.f("ix_run_lines_refund_id"), "run_lines", ["refund_id"], unique=False)
    op.create_index(op.f("ix_run_lines_run_id_entry_id"), "run_lines", ["run_id", "entry_id"], unique=True)
    op.create_index(
        "ix_run_lines_undecided",
        "run_lines",
        ["id"],
        unique=False,
        sqlite_where=sa.text("result IN ('Being sent', 'Outcome unknown')"),
        postgresql_where=sa.text("result IN ('Being sent', 'Outcome unknown')"),
    )
    op.create_table(
        "sepa_lines",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("order_id", INTEGER, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("in_file", sa.Boolean(), nullable=False),
        sa.Column("entry_id", INTEGER, nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("submission", INTEGER, nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("sequence", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("iban", sa.Text(), nullable=False),
        sa.Column("bic", sa.Text(), nullable=True),
        sa.Column("address", sa.JSON(), nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("mandate_reference", sa.Text(), nullable=True),
        sa.Column("mandate_date", sa.Date(), nullable=True),
        sa.Column("amendment", sa.JSON(), nullable=True),
        sa.Column("code", sa.Text(), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.CheckConstraint(
            "status = 'Issued' OR status = 'Executed' OR status = 'Returned' OR status = 'Rejected' OR status = 'Canceled'",
            name=op.f("ck_sepa_lines_known_status"),
        ),
        sa.CheckConstraint(
            "amount > 0 AND (payment_id IS NULL) <> (refund_id IS NULL)", name=op.f("ck_sepa_lines_payment_or_refund")
        ),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["entries.id"], name=op.f("fk_sepa_lines_entry_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_sepa_lines_instrument_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["order_id"], ["sepa_orders.id"], name=op.f("fk_sepa_lines_order_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_sepa_lines_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"], ["refunds.id"], name=op.f("fk_sepa_lines_refund_id"), initially="DEFERRED", deferrable=True
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sepa_lines")),
        sa.UniqueConstraint("payment_id", name=op.f("uq_sepa_lines_payment_id")),
    )
    op.create_index(op.f("ix_sepa_lines_instrument_id"), "sepa_lines", ["instrument_id"], unique=False)
    op.create_index(
        "ix_sepa_lines_live_entry",
        "sepa_lines",
        ["entry_id"],
        unique=True,
        sqlite_where=sa.text("status = 'Issued'"),
        postgresql_where=sa.text("status = 'Issued'"),
    )
    op.create_index(op.f("ix_sepa_lines_order_id_status"), "sepa_lines", ["order_id", "status"], unique=False)
    op.create_index(
        op.f("ix_sepa_lines_refund_id_submission"),
        "sepa_lines",
        ["refund_id", "submission"],
        unique=True,
        sqlite_where=sa.text("refund_id IS NOT NULL"),
        postgresql_where=sa.text("refund_id IS NOT NULL"),
    )
    op.create_table(
        "statement_items",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("bank_account_id", INTEGER, nullable=False),
        sa.Column("statement_id", INTEGER, nullable=False),
        sa.Column("position", INTEGER, nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("booking_date", sa.Date(), nullable=False),
        sa.Column("value_date", sa.Date(), nullable=True),
        sa.Column("booking_no", INTEGER, nullable=False),
        sa.Column("booking_amount", INTEGER, nullable=False),
        sa.Column("booking_reference", sa.Text(), nullable=True),
        sa.Column("bank_reference", sa.Text(), nullable=True),
        sa.Column("transactions", INTEGER, nullable=False),
        sa.Column("transaction_amount", INTEGER, nullable=True),
        sa.Column("instructed_amount", INTEGER, nullable=True),
        sa.Column("effective_amount", INTEGER, nullable=True),
        sa.Column("charges", INTEGER, nullable=True),
        sa.Column("instructed_currency", sa.Text(), nullable=True),
        sa.Column("end_to_end_id", sa.Text(), nullable=True),
        sa.Column("batch_id", sa.Text(), nullable=True),
        sa.Column("message_id", sa.Text(), nullable=True),
        sa.Column("mandate_reference", sa.Text(), nullable=True),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("iban", sa.Text(), nullable=True),
        sa.Column("bic", sa.Text(), nullable=True),
        sa.Column("remittance", sa.Text(), nullable=True),
        sa.Column("creditor_reference", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("code", sa.Text(), nullable=True),
        sa.Column("is_return", sa.Boolean(), nullable=False),
        sa.Column("return_reason", sa.Text(), nullable=True),
        sa.Column("return_text", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("matching_result", sa.Text(), nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("reasons", sa.Text(), nullable=True),
        sa.Column("proposals", sa.JSON(), nullable=True),
        sa.Column("comment", sa.Text(), nullable=True),
        sa.Column("left_to_user", sa.Boolean(), nullable=False),
        sa.Column("twin_id", INTEGER, nullable=True),
        sa.Column("taught_account_id", INTEGER, nullable=True),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "status = 'New' OR status = 'Open' OR status = 'Settled' OR status = 'On account' OR status = 'Returned' OR status = 'Ignored'",
            name=op.f("ck_statement_items_known_status"),
        ),
        sa.ForeignKeyConstraint(
            ["bank_account_id"],
            ["bank_accounts.id"],
            name=op.f("fk_statement_items_bank_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"],
            ["entities.id"],
            name=op.f("fk_statement_items_entity_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_statement_items_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"],
            ["refunds.id"],
            name=op.f("fk_statement_items_refund_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["statement_id"],
            ["statements.id"],
            name=op.f("fk_statement_items_statement_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["taught_account_id"],
            ["accounts.id"],
            name=op.f("fk_statement_items_taught_account_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["twin_id"],
            ["statement_items.id"],
            name=op.f("fk_statement_items_twin_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statement_items")),
        sa.UniqueConstraint("statement_id", "position", name=op.f("uq_statement_items_statement_id_position")),
    )
    op.create_index(
        op.f("ix_statement_items_booking_date_bank_account_id"),
        "statement_items",
        ["booking_date", "bank_account_id"],
        unique=False,
    )
    op.create_index(
        op.f("ix_statement_items_end_to_end_id"),
        "statement_items",
        ["end_to_end_id"],
        unique=False,
        sqlite_where=sa.text("end_to_end_id IS NOT NULL"),
        postgresql_where=sa.text("end_to_end_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_statement_items_payment_id"),
        "statement_items",
        ["payment_id"],
        unique=False,
        sqlite_where=sa.text("payment_id IS NOT NULL"),
        postgresql_where=sa.text("payment_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_statement_items_refund_id"),
        "statement_items",
        ["refund_id"],
        unique=False,
        sqlite_where=sa.text("refund_id IS NOT NULL"),
        postgresql_where=sa.text("refund_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_statement_items_twin_id"),
        "statement_items",
        ["twin_id"],
        unique=False,
        sqlite_where=sa.text("twin_id IS NOT NULL"),
        postgresql_where=sa.text("twin_id IS NOT NULL"),
    )
    op.create_index(
        "ix_statement_items_undecided",
        "statement_items",
        ["id"],
        unique=False,
        sqlite_where=sa.text("status IN ('New', 'Open')"),
        postgresql_where=sa.text("status IN ('New', 'Open')"),
    )
    op.create_table(
        "balances",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("invoice_id", INTEGER, nullable=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("amount", INTEGER, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("draft", sa.Boolean(), nullable=False),
        sa.Column("lock_reason", sa.Text(), nullable=True),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("entry_item_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.Column("reduction_id", INTEGER, nullable=True),
        sa.Column("split_from_id", INTEGER, nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.CheckConstraint(
            "type = 'Payment' OR type = 'Prepayment' OR type = 'Refund' OR type = 'Clearing'",
            name=op.f("ck_balances_known_type"),
        ),
        sa.CheckConstraint("(payment_id IS NULL) <> (reduction_id IS NULL)", name=op.f("ck_balances_one_cause")),
        sa.CheckConstraint("(refund_id IS NULL) = (lock_reason IS NULL)", name=op.f("ck_balances_locked_by_refund")),
        sa.CheckConstraint("amount <> 0", name=op.f("ck_balances_not_zero")),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_balances_account_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["entity_id"], ["entities.id"], name=op.f("fk_balances_entity_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["entry_item_id"],
            ["entry_items.id"],
            name=op.f("fk_balances_entry_item_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["invoice_id"], ["invoices.id"], name=op.f("fk_balances_invoice_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payments.id"], name=op.f("fk_balances_payment_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["reduction_id"],
            ["reductions.id"],
            name=op.f("fk_balances_reduction_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"], ["refunds.id"], name=op.f("fk_balances_refund_id"), initially="DEFERRED", deferrable=True
        ),
        sa.ForeignKeyConstraint(
            ["split_from_id"],
            ["balances.id"],
            name=op.f("fk_balances_split_from_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_balances")),
    )
    op.create_index(op.f("ix_balances_account_id"), "balances", ["account_id"], unique=False)
    op.create_index(op.f("ix_balances_invoice_id"), "balances", ["invoice_id"], unique=False)
    op.create_index(op.f("ix_balances_payment_id"), "balances", ["payment_id"], unique=False)
    op.create_index(
        op.f("ix_balances_reduction_id"),
        "balances",
        ["reduction_id"],
        unique=False,
        sqlite_where=sa.text("reduction_id IS NOT NULL"),
        postgresql_where=sa.text("reduction_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_balances_refund_id"),
        "balances",
        ["refund_id"],
        unique=False,
        sqlite_where=sa.text("refund_id IS NOT NULL"),
        postgresql_where=sa.text("refund_id IS NOT NULL"),
    )
    op.create_table(
        "statement_item_shares",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("item_id", INTEGER, nullable=False),
        sa.Column("payment_id", INTEGER, nullable=True),
        sa.Column("refund_id", INTEGER, nullable=True),
        sa.ForeignKeyConstraint(
            ["item_id"],
            ["statement_items.id"],
            name=op.f("fk_statement_item_shares_item_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"],
            ["payments.id"],
            name=op.f("fk_statement_item_shares_payment_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["refund_id"],
            ["refunds.id"],
            name=op.f("fk_statement_item_shares_refund_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statement_item_shares")),
        sa.UniqueConstraint("payment_id", name=op.f("uq_statement_item_shares_payment_id")),
        sa.UniqueConstraint("refund_id", name=op.f("uq_statement_item_shares_refund_id")),
    )
    op.create_index(op.f("ix_statement_item_shares_item_id"), "statement_item_shares", ["item_id"], unique=False)
    op.create_table(
        "statement_sightings",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("statement_id", INTEGER, nullable=False),
        sa.Column("position", INTEGER, nullable=False),
        sa.Column("booking_date", sa.Date(), nullable=False),
        sa.Column("item_id", INTEGER, nullable=False),
        sa.ForeignKeyConstraint(
            ["item_id"],
            ["statement_items.id"],
            name=op.f("fk_statement_sightings_item_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["statement_id"],
            ["statements.id"],
            name=op.f("fk_statement_sightings_statement_id"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statement_sightings")),
    )
    op.create_index(op.f("ix_statement_sightings_item_id"), "statement_sightings", ["item_id"], unique=False)
    op.create_index(op.f("ix_statement_sightings_statement_id"), "statement_sightings", ["statement_id"], unique=False)
