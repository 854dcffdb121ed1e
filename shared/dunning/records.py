"""Reminders and their lines.

A reminder is a Draft until it has really left: also while it is approved and waits in the outbox, for the printer or
for a call. Until then it is rewritten whenever the books change. Once it is Sent, it never changes.
"""

import datetime as dt
from enum import StrEnum

from sqlalchemy import Index, and_
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import one_of, only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.dunning.plans import Plan, Step, Tone, Way
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.messaging.outbox import Mail


class ReminderStatus(StrEnum):
    DRAFT = N_("Draft")
    SENT = N_("Sent")
    CANCELED = N_("Canceled")


class Stage(StrEnum):
    """A reminder's status in more detail."""

    TO_REVIEW = N_("To review")
    IN_OUTBOX = N_("In the outbox")
    TO_PRINT = N_("To print")
    TO_CALL = N_("To call")
    SENT = N_("Sent")
    CANCELED = N_("Canceled")


_WAITING = {Way.MAIL: Stage.IN_OUTBOX, Way.LETTER: Stage.TO_PRINT, Way.TASK: Stage.TO_CALL}


class Reminder(Record):
    __tablename__ = "reminders"
    __table_args__ = (
        one_of("status", ReminderStatus),
        Index("ix_reminders_drafts", "account_id", "entity_id", "currency", unique=True, **only("status = 'Draft'")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    currency: Mapped[str]
    status: Mapped[ReminderStatus]
    plan_id: Mapped[int | None] = mapped_column(ref("reminder_plans"))  # unset once the plan is deleted
    level: Mapped[int]  # of its most advanced entry, from 1
    tone: Mapped[Tone]
    way: Mapped[Way]
    locale: Mapped[str]
    amount: Mapped[int]  # the sum of its lines. Fees and interest get theirs when it leaves
    date: Mapped[dt.date] = mapped_column(index=True)  # the day for which it was last written, or on which it left
    deadline: Mapped[dt.date]
    recipient: Mapped[str | None]  # the e-mail address
    postal_address: Mapped[str | None]  # of a printed letter, one line for each part

    own_subject: Mapped[str | None]  # a user's wording for this one reminder, with placeholders
    own_body: Mapped[str | None]
    subject: Mapped[str | None]  # as it left, without its links
    body: Mapped[str | None]
    mail_id: Mapped[int | None] = mapped_column(ref("mails"), index=True)
    letter_file_id: Mapped[int | None] = mapped_column(ref("files"))

    approved_at: Mapped[dt.datetime | None]
    needs_review: Mapped[bool] = mapped_column(default=False)  # it was edited or came back, so it never goes by itself
    by_itself: Mapped[bool] = mapped_column(default=False)  # approved without review
    # The day on which the reminder left. It is also set while it is unknown whether the mail server accepted the mail,
    # since the customer may have received it.
    left_on: Mapped[dt.date | None]
    sent_at: Mapped[dt.datetime | None]
    skipped_until: Mapped[dt.date | None]  # a user has canceled it, and wants no other before this day
    message: Mapped[str | None]  # why it was canceled, or why it does not go by itself
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    plan: Mapped[Plan | None] = relationship(viewonly=True)
    mail: Mapped[Mail | None] = relationship(viewonly=True)
    lines: Mapped[list["ReminderLine"]] = relationship(viewonly=True, order_by="ReminderLine.id")

    @property
    def step(self) -> Step | None:
        return self.plan.step_at(self.level) if self.plan else None

    def step_of(self, line: "ReminderLine") -> Step | None:
        """The step to which this reminder takes the line's entry. None if the entry is only listed."""
        return self.plan.step_at(line.level) if self.plan and line.raised else None

    @property
    def stage(self) -> Stage:
        if self.status is not ReminderStatus.DRAFT:
            return Stage(self.status.value)
        return _WAITING[self.way] if self.approved_at else Stage.TO_REVIEW

    @property
    def total(self) -> Money:
        return Money(self.amount, self.currency)

    @property
    def invoice_numbers(self) -> list[str]:
        return list(dict.fromkeys(line.label for line in self.lines if not line.is_charge))


class ReminderLine(Record):
    __tablename__ = "reminder_lines"
    # Whatever the code does, no entry takes a step twice. Canceling a reminder clears `raised`.
    __table_args__ = (Index("ix_reminder_lines_steps", "entry_id", "level", unique=True, **only("raised")),)

    reminder_id: Mapped[int] = mapped_column(ref("reminders"), index=True)
    entry_id: Mapped[int] = mapped_column(ref("entries"), index=True)
    label: Mapped[str]
    due_date: Mapped[dt.date | None]
    amount: Mapped[int]  # what is still unpaid
    level: Mapped[int]  # the entry's level once this reminder has left; 0 if it has not reached the first step
    raised: Mapped[bool]  # this reminder takes the entry to that level
    is_charge: Mapped[bool]  # a fee, a lump sum or interest

    reminder: Mapped[Reminder] = relationship(viewonly=True)
    entry: Mapped[Entry] = relationship(viewonly=True)


IS_DRAFT = Reminder.status == ReminderStatus.DRAFT
IS_SENT = Reminder.status == ReminderStatus.SENT
TO_REVIEW = and_(IS_DRAFT, Reminder.approved_at.is_(None))
APPROVED = and_(IS_DRAFT, Reminder.approved_at.is_not(None))
TO_PRINT = and_(APPROVED, Reminder.way == Way.LETTER)
