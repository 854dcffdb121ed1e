"""Charges for paying late: reminder fees, the lump sum for recovery costs, and interest.

Each is an entry of its own. That entry has no `invoice_id`, so an invoice's amount and status stay those of the billing
system and no import touches it. A `Charge` ties it to its invoice.
"""

import datetime as dt
from enum import StrEnum
from typing import Any

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.billing.invoices import Invoice
from shared.core import clock
from shared.core.columns import only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.dunning.interest import Period
from shared.ledger.entries import Entry, EntryStatus


class ChargeKind(StrEnum):
    """The kind of a late charge. Its value is also the `statement_type` of the charge's entry."""

    FEE = N_("Reminder fee")
    LUMP_SUM = N_("Lump sum")
    INTEREST = N_("Interest")


class ChargeStatus(StrEnum):
    OPEN = N_("Open")
    PAID = N_("Paid")
    WAIVED = N_("Waived")  # a user gave it up, or it was written off
    LAPSED = N_("Lapsed")  # it turned out not to be owed


class Charge(Record):
    __tablename__ = "late_charges"
    __table_args__ = (Index("ix_late_charges_running", "id", **only("running")),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    entry_id: Mapped[int] = mapped_column(ref("entries"), unique=True)
    kind: Mapped[ChargeKind]
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"), index=True)
    principal_id: Mapped[int] = mapped_column(ref("entries"), index=True)  # the entry that was overdue
    reminder_id: Mapped[int | None] = mapped_column(ref("reminders"), index=True)
    # Names what is charged, so that the database refuses to raise it twice. It is cleared when the charge lapses.
    key: Mapped[str | None] = mapped_column(unique=True)
    amount: Mapped[int]  # what is justified today, whether it has been paid or waived or not
    date: Mapped[dt.date]
    # For interest, this is the whole calculation from the first day of default, including the days that earlier charges
    # cover.
    calculation: Mapped[list[Any] | None] = mapped_column()
    running: Mapped[bool]  # of interest: more may be owed when the invoice is paid
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)

    entry: Mapped[Entry] = relationship(viewonly=True, foreign_keys=entry_id)
    principal: Mapped[Entry] = relationship(viewonly=True, foreign_keys=principal_id)
    invoice: Mapped[Invoice | None] = relationship(viewonly=True)

    @property
    def periods(self) -> list[Period]:
        return [Period.restored(stored) for stored in self.calculation or ()]

    @property
    def through(self) -> dt.date | None:
        """The last day for which interest is charged."""
        return self.periods[-1].last_day if self.calculation else None

    @property
    def status(self) -> ChargeStatus:
        if self.key is None:
            return ChargeStatus.LAPSED
        if self.entry.status is EntryStatus.OPEN:
            return ChargeStatus.OPEN
        return ChargeStatus.PAID if self.entry.assigned_amount else ChargeStatus.WAIVED
