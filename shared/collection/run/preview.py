"""What a payment run would do now."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

from shared.collection.gate.objections import Objection
from shared.collection.own_money import covered_by_own_money
from shared.collection.run.eligibility import decisions, due_conditions, pursued
from shared.collection.run.refunding import NO_LONGER_FITS, NO_PROVIDER_ID, due_refunds
from shared.core.db import db, get
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.discounts import GRACE, discounts_on
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.refunding import still_fits
from shared.ledger.refunds import Refund
from shared.providers.configuration import Provider

_OWN_MONEY = N_("From money on the account or an open credit")


class Step(StrEnum):
    SETTLE = N_("Settle")
    CHARGE = N_("Charge")
    ANNOUNCE = N_("Announce")
    REFUND = N_("Refund")
    INVITE = N_("Invite")
    SKIP = N_("Skip")


@dataclass(frozen=True)
class Planned:
    step: Step
    money: Money
    entry: Entry | None = None
    refund: Refund | None = None
    instrument: Instrument | None = None
    reason: str | None = None
    objection: Objection | None = None


def preview(entity_id: int, *, scheduled: bool = False) -> Iterator[Planned]:
    """Yield the steps that a run would take, changing nothing. An entry that own money settles in part has two."""
    for refund in db.session.scalars(due_refunds(entity_id)).all():
        obstacle = _obstacle(refund)
        yield Planned(Step.SKIP if obstacle else Step.REFUND, refund.money, refund=refund, reason=obstacle)
    covered = covered_by_own_money(
        entity_id, due_conditions(entity_id), partial(pursued, scheduled=scheduled), with_credits=True
    )
    for page in decisions(entity_id, scheduled=scheduled, previewing=True):
        discounts = discounts_on(get(BusinessEntity, entity_id).today - GRACE, (d.entry.id for d in page))
        for decision in page:
            entry, step = decision.entry, Step.CHARGE if decision.instrument else Step.INVITE
            step = Step.ANNOUNCE if decision.announce_for else step
            # A credit that is used up gets no step of its own: the entry that it settles has one.
            if (own := covered.get(entry.id, 0)) > 0:
                yield Planned(Step.SETTLE, entry.money(own), entry, reason=_OWN_MONEY)
            if rest := entry.open_amount - entry.assigned_amount - own:
                if step is Step.CHARGE and not decision.skip and discounts.get(entry.id, rest) < rest:
                    rest -= discounts[entry.id]
                step, money = Step.SKIP if decision.skip else step, Money(rest, entry.currency)
                yield Planned(step, money, entry, None, decision.instrument, decision.reason, decision.objection)


def _obstacle(refund: Refund) -> str | None:
    if not get(Provider, refund.payment.provider_id or 0).active:
        return N_("Its provider is not active")
    if not refund.payment.provider_payment_id:
        return NO_PROVIDER_ID
    return None if still_fits(refund) else NO_LONGER_FITS
