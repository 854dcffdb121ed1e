"""What a payment run would do now."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from shared.collection.run.eligibility import decisions
from shared.collection.run.refunding import NO_LONGER_FITS, NO_PROVIDER_ID, due_refunds
from shared.core.db import db, get
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.refunding import still_fits
from shared.ledger.refunds import Refund
from shared.providers.configuration import Provider


class Step(StrEnum):
    CHARGE = N_("Charge")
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


def preview(entity_id: int) -> Iterator[Planned]:
    for refund in db.session.scalars(due_refunds(entity_id)).all():
        obstacle = _obstacle(refund)
        yield Planned(Step.SKIP if obstacle else Step.REFUND, refund.money, refund=refund, reason=obstacle)
    for page in decisions(entity_id):
        for decision in page:
            entry, step = decision.entry, Step.CHARGE if decision.instrument else Step.INVITE
            money = Money(entry.open_amount - entry.assigned_amount, entry.currency)
            yield Planned(Step.SKIP if decision.skip else step, money, entry, None, decision.instrument, decision.skip)


def _obstacle(refund: Refund) -> str | None:
    if not get(Provider, refund.payment.provider_id or 0).active:
        return N_("Its provider is not active")
    if not refund.payment.provider_payment_id:
        return NO_PROVIDER_ID
    return None if still_fits(refund) else NO_LONGER_FITS
