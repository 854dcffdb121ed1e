"""Mandates signed online, and cards that customers manage"""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    op.add_column("instruments", sa.Column("chosen_at", sa.DateTime(), nullable=True))
    op.add_column("instruments", sa.Column("expiry_told_for", sa.Date(), nullable=True))
    op.add_column("instruments", sa.Column("notice_days", INTEGER, nullable=True))
    op.add_column("instruments", sa.Column("debit_limit", INTEGER, nullable=True))
    _add_card_setups()
    _add_mandate_requests()
    _add_mandate_signatures()


def _refers(table: str, **targets: str) -> list[sa.ForeignKeyConstraint]:
    return [
        sa.ForeignKeyConstraint(
            [column], [f"{target}.id"], name=op.f(f"fk_{table}_{column}"), initially="DEFERRED", deferrable=True
        )
        for column, target in targets.items()
    ]


def _index(table: str, *columns: str) -> None:
    for column in columns:
        op.create_index(op.f(f"ix_{table}_{column}"), table, [column])


def _add_card_setups() -> None:
    op.create_table(
        "card_setups",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("provider_id", INTEGER, nullable=False),
        sa.Column("replaces_id", INTEGER, nullable=True),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("link_id", sa.Text(), nullable=True),
        sa.Column("return_token", sa.Text(), nullable=False),
        sa.Column("request", JSON, nullable=False),
        sa.Column("consent", JSON, nullable=True),
        sa.Column("provider_checkout_id", sa.Text(), nullable=True),
        sa.Column("provider_payment_id", sa.Text(), nullable=True),
        sa.Column("url", sa.Text(), nullable=True),
        sa.Column("expires_at", sa.DateTime(), nullable=True),
        sa.Column("asked_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        *_refers("card_setups", account_id="accounts", entity_id="entities", provider_id="providers"),
        *_refers("card_setups", replaces_id="instruments", instrument_id="instruments"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_card_setups")),
        sa.UniqueConstraint("reference", name=op.f("uq_card_setups_reference")),
        sa.UniqueConstraint("return_token", name=op.f("uq_card_setups_return_token")),
    )
    _index("card_setups", "account_id", "provider_payment_id")
    unfinished = sa.text("status IN ('open', 'confirming')")
    op.create_index(
        "ix_card_setups_unfinished", "card_setups", ["id"], sqlite_where=unfinished, postgresql_where=unfinished
    )


def _add_mandate_requests() -> None:
    op.create_table(
        "mandate_requests",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("account_id", INTEGER, nullable=False),
        sa.Column("entity_id", INTEGER, nullable=False),
        sa.Column("instrument_id", INTEGER, nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("scheme", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("details", JSON, nullable=True),
        sa.Column("terms", JSON, nullable=True),
        sa.Column("doubts", JSON, nullable=True),
        sa.Column("attempts", JSON, nullable=True),
        sa.Column("requested_at", sa.DateTime(), nullable=True),
        sa.Column("signed_at", sa.DateTime(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        *_refers("mandate_requests", account_id="accounts", entity_id="entities", instrument_id="instruments"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mandate_requests")),
        sa.UniqueConstraint("reference", name=op.f("uq_mandate_requests_reference")),
    )
    _index("mandate_requests", "account_id", "instrument_id", "status")


def _add_mandate_signatures() -> None:
    op.create_table(
        "mandate_signatures",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("request_id", INTEGER, nullable=False),
        sa.Column("evidence", JSON, nullable=False),
        sa.Column("file_id", INTEGER, nullable=False),
        sa.Column("copy_file_id", INTEGER, nullable=False),
        sa.Column("seal", sa.Text(), nullable=False),
        *_refers("mandate_signatures", request_id="mandate_requests", file_id="files", copy_file_id="files"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mandate_signatures")),
        sa.UniqueConstraint("request_id", name=op.f("uq_mandate_signatures_request_id")),
    )
