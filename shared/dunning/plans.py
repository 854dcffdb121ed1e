"""Reminder plans: the steps by which an overdue entry is chased, and which plan applies to whom."""

from datetime import date
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship, selectinload

from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.i18n import N_, _
from shared.ledger.entities import all_entities

STANDARD = N_("Standard")


class Way(StrEnum):
    MAIL = N_("E-mail")
    LETTER = N_("Letter")
    TASK = N_("Call")


class Tone(StrEnum):
    """Which of the built-in texts a step uses."""

    UPCOMING = N_("Advance notice")
    FRIENDLY = N_("Friendly reminder")
    SECOND = N_("Second reminder")
    FINAL = N_("Final reminder")


class Plan(Record):
    __tablename__ = "reminder_plans"

    name: Mapped[str] = mapped_column(unique=True)
    currency: Mapped[str]  # the currency of the plan's fees; reminders in other currencies carry no fee
    minimum: Mapped[int] = mapped_column(default=0)  # the smallest amount for which a reminder in `currency` is drafted
    is_standard: Mapped[bool] = mapped_column(default=False)  # it applies to entities that have chosen no plan

    steps: Mapped[list["Step"]] = relationship(
        order_by="Step.days", cascade="all, delete-orphan", back_populates="plan"
    )

    @property
    def title(self) -> str:
        return _(STANDARD) if self.name == STANDARD else self.name

    def step_at(self, level: int) -> "Step":
        """The step of this level, counted from 1. A level beyond the plan's end has its last step."""
        return self.steps[min(max(level, 1), len(self.steps)) - 1]


class Step(Record):
    __tablename__ = "reminder_steps"

    plan_id: Mapped[int] = mapped_column(ref("reminder_plans"), index=True)
    days: Mapped[int]  # days after the due date; with 0 or less, the step is an advance notice
    way: Mapped[Way]
    tone: Mapped[Tone]
    deadline_days: Mapped[int]  # from the day on which the reminder leaves
    automatic_since: Mapped[date | None]  # unset: the step is sent after review
    fee: Mapped[int] = mapped_column(default=0)
    lump_sum: Mapped[bool] = mapped_column(default=False)
    interest: Mapped[bool] = mapped_column(default=False)
    texts: Mapped[dict[str, Any] | None] = mapped_column()  # the operator's own [subject, body], by language

    plan: Mapped[Plan] = relationship(back_populates="steps")

    @property
    def automatic(self) -> bool:
        return self.automatic_since is not None

    @property
    def is_advance_notice(self) -> bool:
        return self.days <= 0


class PlanChoice(Record):
    """The plan of a business entity, or a customer's own. Without a plan, no reminders are drafted."""

    __tablename__ = "reminder_plan_choices"
    __table_args__ = (CheckConstraint("(entity_id IS NULL) <> (account_id IS NULL)", name="on_one_record"),)

    entity_id: Mapped[int | None] = mapped_column(ref("entities"), unique=True)
    account_id: Mapped[int | None] = mapped_column(ref("accounts"), unique=True)
    plan_id: Mapped[int | None] = mapped_column(ref("reminder_plans"))


def built_in_plan() -> Plan:
    """The plan that Tallyport comes with, not stored."""
    steps = [
        Step(days=days, way=Way.MAIL, tone=tone, deadline_days=7, fee=0, lump_sum=False, interest=False)
        for days, tone in ((7, Tone.FRIENDLY), (21, Tone.SECOND), (35, Tone.FINAL))
    ]
    currency = next((entity.currency for entity in all_entities()), "EUR")
    return Plan(name=STANDARD, currency=currency, minimum=0, is_standard=True, steps=steps)


def standard_plan() -> Plan:
    """The stored standard plan. It is made from the built-in one when it is first needed."""
    query = select(Plan).filter_by(is_standard=True)
    if found := db.session.scalar(query):
        return found
    with transaction():
        exclusively("reminder plans")
        db.session.add(plan := db.session.scalar(query) or built_in_plan())
    return plan


class PlanBook:
    """The plans as they are now, for looking up many customers of one entity. It stores nothing."""

    def __init__(self, entity_id: int) -> None:
        query = select(Plan).options(selectinload(Plan.steps)).execution_options(populate_existing=True)
        self.plans: dict[int | None, Plan] = {plan.id: plan for plan in db.session.scalars(query)}
        chosen = db.session.execute(select(PlanChoice.plan_id).filter_by(entity_id=entity_id)).first()
        standard = next((plan for plan in self.plans.values() if plan.is_standard), None)
        self.default = self.plans.get(chosen.plan_id) if chosen else standard or built_in_plan()

    def of_accounts(self, account_ids: set[int]) -> dict[int, Plan | None]:
        query = select(PlanChoice.account_id, PlanChoice.plan_id).where(PlanChoice.account_id.in_(account_ids))
        own = {key: self.plans.get(plan_id) for key, plan_id in db.session.execute(query)}
        return {key: own.get(key, self.default) for key in account_ids}


def plan_of(entity_id: int, account_id: int) -> Plan | None:
    return PlanBook(entity_id).of_accounts({account_id})[account_id]
