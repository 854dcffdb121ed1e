"""The daily job for late charges: it reviews them, charges the last interest on paid invoices, and checks the rates."""

from sqlalchemy import or_, select

from shared.core.db import batches, db, get, transaction
from shared.core.i18n import N_
from shared.dunning.charge_kinds import Charge
from shared.dunning.charge_review import review_claims
from shared.dunning.charges import interest_so_far, store_charges
from shared.dunning.claims import Claim, claims_of
from shared.dunning.plans import PlanBook, PlanChoice
from shared.dunning.rates import STALE, rate_table
from shared.jobs.registry import job
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import Channel

_AT_ONCE = 100


@job("late_charges", N_("Review fees and interest"), cron="40 5 * * *", per_entity=True, moves_money=True)
def review_charges(entity_id: int) -> None:
    """Review the unpaid and running charges, to catch changes that move no money, such as a later due date."""
    query = select(Charge.principal_id).join(Charge.entry).where(Entry.entity_id == entity_id)
    query = query.where(or_(Entry.status == EntryStatus.OPEN, Charge.running))
    for ids in batches(sorted(set(db.session.scalars(query))), _AT_ONCE):
        with open_books() as books:
            claims = claims_of(books.entries(ids), books).values()
            review_claims(books, claims)
            for claim in claims:
                _close_interest(books, claim)
    with transaction():
        entity = get(BusinessEntity, entity_id)
        if charges_interest(entity_id) and rate_table(entity).row_on(entity.today) is None:
            STALE.open(entity)
        else:
            STALE.close(entity)


def charges_interest(entity_id: int) -> bool:
    """Tell whether the entity's plan, or any customer's own, has a step with interest."""
    book = PlanBook(entity_id)
    chosen = db.session.scalars(select(PlanChoice.plan_id).where(PlanChoice.account_id.is_not(None)).distinct())
    return any(step.interest for plan in (book.default, *map(book.plans.get, chosen)) if plan for step in plan.steps)


def rates_warning(entity: BusinessEntity) -> str | None:
    """Say that the table of rates has ended or soon will, if a plan charges interest."""
    return rate_table(entity).warning if charges_interest(entity.id) else None


def _close_interest(books: Books, claim: Claim) -> None:
    """Charge the interest from the last reminder to the payment, unless the customer paid by its deadline."""
    charges = claim.interest_charges
    if claim.unpaid or not charges or not charges[-1].running:
        return
    paying = (item.payment for entry in claim.entries for item in entry.items if item.assigned_amount)
    last = max(paying, key=lambda payment: payment.date, default=None)
    deadline = max((deadline for _day, deadline in claim.reminded), default=None)
    # A payment that the billing system reported has no reliable date, so no interest is charged up to it.
    if last and deadline and last.date > deadline and last.channel is not Channel.REPORTED:
        if claim.table.row_on(last.date) is None:
            return  # the interest is charged once the rate for that day is known
        if interest := interest_so_far(claim):
            today = books.today(claim.lead.entity_id)
            store_charges([interest], today, today)
    for charge in charges:
        charge.running = False
