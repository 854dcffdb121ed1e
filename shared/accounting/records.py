"""What is stored for the accountant: settings, answers, personal accounts and hand-overs."""

import datetime as dt
from typing import Any

from sqlalchemy import CheckConstraint, UniqueConstraint, func, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db
from shared.core.files import StoredFile
from shared.ledger.entities import BusinessEntity


class AccountingSettings(Record):
    __tablename__ = "accounting_settings"

    entity_id: Mapped[int] = mapped_column(ref("entities"), unique=True)
    chart: Mapped[str | None]  # SKR03 or SKR04; unset: only the entity's own accounts
    accounts: Mapped[dict[str, Any] | None] = mapped_column()  # own numbers, by the keys of shared.accounting.charts
    account_length: Mapped[int]
    fiscal_year_start: Mapped[int]  # the month in which the fiscal year starts
    datev_consultant: Mapped[int | None]
    datev_client: Mapped[int | None]
    hand_over_invoices: Mapped[bool]
    hand_over_bank: Mapped[bool]
    default_tax_rate: Mapped[str | None]  # for invoices that state no rate; if unset, a user is asked

    @property
    def uses_datev(self) -> bool:
        return self.datev_consultant is not None and self.datev_client is not None


class TaxAnswer(Record):
    """The tax rate that a user gave for an invoice, or an entry without an invoice, that states none."""

    __tablename__ = "tax_answers"
    __table_args__ = (CheckConstraint("(invoice_id IS NULL) <> (entry_id IS NULL)", name="one_subject"),)

    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"), unique=True)
    entry_id: Mapped[int | None] = mapped_column(ref("entries"), unique=True)
    rate: Mapped[str]
    is_fixed: Mapped[bool]  # it was handed over, and a later reversal must have the same rate


class ExchangeRate(Record):
    __tablename__ = "exchange_rates"
    __table_args__ = (UniqueConstraint("entity_id", "currency", "month"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    currency: Mapped[str]
    month: Mapped[dt.date]  # its first day
    rate: Mapped[str]  # units of `currency` for one of the entity's
    is_fixed: Mapped[bool]


class PersonalAccount(Record):
    """The debtor or creditor number under which a customer or supplier was first handed over."""

    __tablename__ = "personal_accounts"
    __table_args__ = (UniqueConstraint("account_id", "entity_id"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"))
    number: Mapped[int]


class HandOver(Record):
    """The postings of a period as they went to the accountant. No posting is added to that period afterwards."""

    __tablename__ = "hand_overs"
    __table_args__ = (UniqueConstraint("entity_id", "number"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    number: Mapped[int]
    first_day: Mapped[dt.date]
    last_day: Mapped[dt.date]
    postings: Mapped[int]  # without those that the entity leaves out
    totals: Mapped[list[Any]] = mapped_column()  # [currency, purpose, counter, count, sum] of the whole period
    created_by: Mapped[str]
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    files: Mapped[list["HandOverFile"]] = relationship(order_by="HandOverFile.id")


class HandOverFile(Record):
    __tablename__ = "hand_over_files"

    hand_over_id: Mapped[int] = mapped_column(ref("hand_overs"), index=True)
    file_id: Mapped[int] = mapped_column(ref("files"))
    edition: Mapped[int]  # above 1 if the files were made again with other settings
    size: Mapped[int]
    sha256: Mapped[str]

    file: Mapped[StoredFile] = relationship(lazy="joined")


def closed_until() -> dict[int, dt.date]:
    """The last day that was handed over, by the id of each entity that has a hand-over."""
    last_days = select(HandOver.entity_id, func.max(HandOver.last_day)).group_by(HandOver.entity_id)
    return dict(db.session.execute(last_days).all())
