"""Changing reminder plans, and choosing the plan of an entity or a customer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise

from sqlalchemy import delete, func, select, update

from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, PORTAL_LANGUAGES, _
from shared.dunning.plans import STANDARD, Plan, PlanChoice, Step, Tone, Way, standard_plan
from shared.dunning.records import Reminder
from shared.dunning.texts import built_in_text
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity, all_entities

MOST_STEPS = 10
EARLIEST, LATEST, LONGEST_DEADLINE = -60, 730, 90

SAVED = Action("reminder_plan.saved", N_("Saved with steps on these days: %(days)s"))
SET_AUTOMATIC = Action("reminder_plan.automatic", N_("Step %(level)s now sends by itself"))
REWORDED = Action("reminder_plan.reworded", N_("Wording of step %(level)s changed (%(language)s)"))
DELETED = Action("reminder_plan.deleted", N_("Reminder plan “%(name)s” deleted"))
CHOSEN = Action("reminders.plan_chosen", N_("Reminder plan set to “%(name)s”"))
SWITCHED_OFF = Action("reminders.switched_off", N_("Reminders switched off"))
BACK_TO_DEFAULT = Action("reminders.default_plan", N_("Reminded by the default plan again"))

_LOCK = "reminder plans"


class Default(Enum):
    """Marks that a customer has no plan of their own, and follows the plan of each business entity."""

    PLAN = auto()


@dataclass(frozen=True)
class StepTerms:
    days: int
    tone: Tone
    way: Way = Way.MAIL
    deadline_days: int = 7
    automatic: bool = False
    fee: int = 0
    lump_sum: bool = False
    interest: bool = False
    id: int | None = field(default=None, kw_only=True)  # of the step that this changes, which keeps its own wording


def all_plans() -> Sequence[Plan]:
    standard_plan()
    return db.session.scalars(select(Plan).order_by(Plan.is_standard.desc(), Plan.name)).all()


def save_plan(plan_id: int | None, name: str, currency: str, steps: Sequence[StepTerms], minimum: int = 0) -> Plan:
    """Make or change a plan. Entries keep their level, and drafts follow when they are next checked."""
    name, steps = " ".join(name.split()), sorted(steps, key=lambda terms: terms.days)
    if not name:
        raise Refusal(_("Give the plan a name."))
    if minimum < 0:
        raise Refusal(_("The smallest amount cannot be negative."))
    check_steps(steps)
    standard_plan()
    with transaction():
        exclusively(_LOCK)
        plan = get(Plan, plan_id, lock=True) if plan_id else Plan()
        name = STANDARD if plan.name == STANDARD and name == _(STANDARD) else name
        if db.session.scalar(select(Plan.id).where(Plan.name == name, Plan.id != (plan_id or 0))):
            raise Conflict(_("There is already a plan called “%(name)s”.", name=name))
        known, today = {step.id: step for step in plan.steps}, min(entity.today for entity in all_entities())
        plan.name, plan.currency, plan.minimum = name, currency, minimum
        plan.steps = [known.pop(terms.id) if terms.id in known else Step() for terms in steps]
        switched_on = []
        for level, (step, terms) in enumerate(zip(plan.steps, steps, strict=True), 1):
            for column in ("days", "tone", "way", "deadline_days", "fee", "lump_sum", "interest"):
                setattr(step, column, getattr(terms, column))
            switched_on += [level] if terms.automatic and not step.automatic else []
            step.automatic_since = (step.automatic_since or today) if terms.automatic else None
        db.session.add(plan)
        SAVED.record(plan, days=", ".join(str(terms.days) for terms in steps))
        for level in switched_on:
            SET_AUTOMATIC.record(plan, level=level)
    return plan


def check_steps(steps: Sequence[StepTerms]) -> None:
    """Refuse steps, given in the order of their days, that make no plan."""
    if not 1 <= len(steps) <= MOST_STEPS:
        raise Refusal(_("A plan has 1 to %(count)s steps.", count=MOST_STEPS))
    for terms in steps:
        if not EARLIEST <= terms.days <= LATEST:
            raise Refusal(_("A step lies %(first)s to %(last)s days after the due date.", first=EARLIEST, last=LATEST))
        if not 1 <= terms.deadline_days <= LONGEST_DEADLINE:
            raise Refusal(_("A new deadline is 1 to %(count)s days long.", count=LONGEST_DEADLINE))
        if terms.fee < 0:
            raise Refusal(_("A fee cannot be negative."))
        if (terms.days <= 0) != (terms.tone is Tone.UPCOMING):
            raise Refusal(_("Steps up to the due date take the text “Advance notice”, and later steps another one."))
        if terms.way is Way.TASK and (terms.fee or terms.lump_sum or terms.interest):
            raise Refusal(_("A call cannot charge anything, since the customer gets nothing in writing."))
    if any(one.days == other.days for one, other in pairwise(steps)):
        raise Refusal(_("Two steps cannot lie on the same day."))


def save_wording(step_id: int, language: str, subject: str, body: str) -> None:
    """Store a step's wording in one language. An empty field goes back to the built-in text."""
    if language not in PORTAL_LANGUAGES:
        raise Refusal(_("Choose one of: %(known)s.", known=", ".join(PORTAL_LANGUAGES)))
    with transaction():
        step = get(Step, step_id, lock=True)
        own = own_wording((subject, body), built_in_text(step.tone, language))
        texts: Mapping[str, object] = (step.texts or {}) | {language: own if any(own) else None}
        step.texts = {code: text for code, text in texts.items() if text} or None
        REWORDED.record(step.plan, level=step.plan.steps.index(step) + 1, language=language)


def own_wording(given: tuple[str, str], usual: tuple[str, str]) -> list[str | None]:
    """Tidy a subject and a body as a user typed them. Each is None if it is empty or the usual one."""
    tidy = (" ".join(given[0].split()), given[1].replace("\r\n", "\n").strip())
    return [None if text == other else text or None for text, other in zip(tidy, usual, strict=True)]


def delete_plan(plan_id: int) -> None:
    with transaction():
        exclusively(_LOCK)
        plan = get(Plan, plan_id, lock=True)
        if plan.is_standard:
            raise Conflict(_("The standard plan cannot be deleted."))
        if db.session.scalar(select(func.count()).select_from(PlanChoice).filter_by(plan_id=plan_id)):
            raise Conflict(_("This plan is in use. Give its customers and business entities another one first."))
        db.session.execute(update(Reminder).filter_by(plan_id=plan_id).values(plan_id=None))
        DELETED.record(plan, name=plan.name)
        db.session.delete(plan)


def choose_for_entity(entity_id: int, plan_id: int | None) -> None:
    """Set the plan of an entity's customers. With None, only those with a plan of their own are reminded."""
    with transaction():
        exclusively(_LOCK)
        _choose(get(BusinessEntity, entity_id), "entity_id", plan_id)


def choose_for_customers(account_ids: Sequence[int], plan_id: int | Default | None) -> None:
    """Give customers a plan of their own, the default one, or with None no reminders at all."""
    with open_books() as books:
        exclusively(_LOCK)
        books.lock(account_ids)
        for account_id in account_ids:
            _choose(get(Account, account_id), "account_id", plan_id)


def _choose(owner: Account | BusinessEntity, column: str, plan_id: int | Default | None) -> None:
    before = db.session.scalar(select(PlanChoice).filter_by(**{column: owner.id}))
    if (before.plan_id if before else Default.PLAN) == plan_id:
        return
    db.session.execute(delete(PlanChoice).filter_by(**{column: owner.id}))
    if plan_id is Default.PLAN:
        BACK_TO_DEFAULT.record(owner)
        return
    db.session.add(PlanChoice(plan_id=plan_id, **{column: owner.id}))
    if plan_id is None:
        SWITCHED_OFF.record(owner)
    else:
        CHOSEN.record(owner, name=get(Plan, plan_id).name)
