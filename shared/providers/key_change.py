"""Trying a provider's new key before it replaces the old one.

Saved tokens and payments under way exist in one account and one mode. With the key of another account, every token
would look dead and every payment would seem never to have happened. The test asks what the provider knows and does not
go by how the keys look, so the right key can always replace a wrong one.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import func, or_, select

from shared.core.columns import among
from shared.core.db import db, release
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.payments import MOVED, UNDER_WAY, Payment
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.account import account_of, in_test_mode, message_of
from shared.providers.gateway import OUR_FAULTS, Declined, Done, Gateway, PaymentLookup, Pending

_SAMPLE = 3

# Something that an account either has or lacks: a payment, or the provider's id of a customer.
Evidence = PaymentLookup | str


@dataclass(frozen=True)
class KeyTrial:
    """What was learnt by trying a new key that may be saved."""

    other_account: bool = False
    remote_account: str | None = None


@dataclass(frozen=True)
class _Dependents:
    tokens: int
    under_way: int  # payments and refunds
    unknown_outcomes: int
    sample: list[Evidence]  # of those tokens and payments
    collected: list[Evidence]  # the latest payments, on which nothing depends any more


def knows(gateway: Gateway, evidence: Evidence) -> bool | None:
    """Tell whether the gateway's account has this payment or customer. Returns None if the provider does not say."""
    if isinstance(evidence, str):
        access = account_of(gateway)
        known = access.knows_customer(evidence) if access else None
        return known.value if isinstance(known, Done) else None
    found = gateway.look_up(evidence) if gateway.can_look_up else None
    if isinstance(found, Done | Pending):
        return found.value is not None
    return False if isinstance(found, Declined) and found.failure.kind not in OUR_FAULTS else None


def lookup_of(payment: Payment) -> PaymentLookup:
    return PaymentLookup(
        reference=payment.reference, started_at=payment.created_at, payment_id=payment.provider_payment_id
    )


def try_key(provider_id: int, old: Gateway, new: Gateway, *, remote_account: str | None, since: int) -> KeyTrial:
    """Refuse the gateway `new` if tokens or money under way would be lost with it.

    `remote_account` is the account that `old` was last seen to belong to. Payments up to the id `since` were made in
    an account before that one.
    """
    dependents = _dependents(provider_id, since)
    depended_on = bool(dependents.tokens or dependents.under_way)
    if not depended_on and not dependents.collected:
        return KeyTrial()
    release()
    if not isinstance(reached := new.test_connection(), Done | Pending):
        if depended_on:
            cause = _(message_of(reached))
            raise Conflict(_("The new key could not be tried, so the old one was kept. %(cause)s", cause=cause))
        return KeyTrial(other_account=_modes_differ(old, new))
    account = _identify(new)
    same = _same_account(dependents, old, new, _identify(old) or remote_account, account)
    if same is None and dependents.unknown_outcomes:
        raise Conflict(
            _(
                "Nothing shows that the new key belongs to the same account, so the old one was kept. First record"
                " what became of the payments whose outcome is unknown."
            )
        )
    if same is False and depended_on and not _lost_already(dependents, old):
        raise Conflict(_refusal(dependents, old, new))
    return KeyTrial(other_account=same is False, remote_account=account)


def is_in_use(provider_id: int) -> bool:
    """Tell whether any token or any money under way depends on the provider's key."""
    dependents = _dependents(provider_id, since=0)
    return bool(dependents.tokens or dependents.under_way)


def _same_account(
    dependents: _Dependents, old: Gateway, new: Gateway, old_account: str | None, new_account: str | None
) -> bool | None:
    answers = [(evidence, knows(new, evidence)) for evidence in dependents.sample]
    if any(known is False and knows(old, evidence) for evidence, known in answers):
        return False
    found = [known for _evidence, known in answers]
    if True not in found:
        found += [knows(new, evidence) for evidence in dependents.collected]
    if True in found:
        return True
    if _modes_differ(old, new):
        return False
    if old_account and new_account:
        return old_account == new_account
    return False if False in found else None


def _lost_already(dependents: _Dependents, old: Gateway) -> bool:
    """Tell whether only tokens depend on the key, and the old key does not reach them either."""
    if dependents.under_way or not dependents.sample:
        return False
    return all(knows(old, evidence) is False for evidence in dependents.sample)


def _modes_differ(old: Gateway, new: Gateway) -> bool:
    return {in_test_mode(old), in_test_mode(new)} == {True, False}


def _identify(gateway: Gateway) -> str | None:
    outcome = access.identify() if (access := account_of(gateway)) else None
    return outcome.value if isinstance(outcome, Done) else None


def _refusal(dependents: _Dependents, old: Gateway, new: Gateway) -> str:
    if not _modes_differ(old, new):
        cause = _("The new key belongs to another account.")
    elif in_test_mode(new):
        cause = _("The new key is a test key, and the old one is live.")
    else:
        cause = _("The new key is live, and the old one is a test key.")
    rest = _(
        "The old key was kept, because only it reaches the saved payment details (%(tokens)s) and the payments and"
        " refunds under way (%(under_way)s). To use the new key, deactivate this provider and add a second one under"
        " another name. What is under way is then still booked.",
        tokens=dependents.tokens,
        under_way=dependents.under_way,
    )
    return f"{cause} {rest}"


def _dependents(provider_id: int, since: int) -> _Dependents:
    awaited = Instrument.deactivation_code.in_((DeactivationCode.UNCONFIRMED, DeactivationCode.TO_BE_REMOVED))
    in_use = Instrument.provider_id == provider_id, or_(Instrument.active, awaited)
    customers = select(Instrument.provider_customer).where(*in_use).limit(_SAMPLE)
    refunding = select(Refund.payment_id).where(Refund.status.in_((RefundStatus.APPROVED, RefundStatus.PENDING)))
    ours = Payment.provider_id == provider_id, Payment.origin_id.is_(None), Payment.id > since
    under_way = *ours, or_(among(Payment.status, UNDER_WAY), Payment.id.in_(refunding))
    named = select(Payment).where(Payment.provider_payment_id.is_not(None)).order_by(Payment.id.desc()).limit(_SAMPLE)
    # A charge that got no answer has no id to look up, so its customer stands for it.
    unanswered = select(Payment.instrument_id).where(*under_way, Payment.provider_payment_id.is_(None))
    sample: Iterable[str | None] = (
        *db.session.scalars(select(Instrument.provider_customer).where(Instrument.id.in_(unanswered)).limit(_SAMPLE)),
        *db.session.scalars(customers.order_by(Instrument.id)),
        *db.session.scalars(customers.order_by(Instrument.id.desc())),
    )
    return _Dependents(
        tokens=db.session.scalar(select(func.count()).where(*in_use)) or 0,
        under_way=db.session.scalar(select(func.count()).where(*under_way)) or 0,
        unknown_outcomes=db.session.scalar(select(func.count()).where(*under_way, Payment.outcome_unknown)) or 0,
        sample=[*map(lookup_of, db.session.scalars(named.where(*under_way))), *dict.fromkeys(filter(None, sample))],
        collected=list(map(lookup_of, db.session.scalars(named.where(*ours, Payment.status.in_(MOVED))))),
    )
