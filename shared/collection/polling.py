"""Asking providers about what may come without a webhook: expired checkouts, confirmed mandates, won disputes."""

import logging
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from sqlalchemy import Select, func, select

from shared.collection.backoff import is_due
from shared.collection.card_setups import CardSetup, ask_about_setup, setups_to_watch
from shared.collection.checkouts import Checkout, checkout_of
from shared.collection.disputes import OPEN, Dispute
from shared.collection.lookups import ask_provider, close_checkout, note_asked
from shared.collection.tokens import remove_at_provider
from shared.core import clock
from shared.core.columns import among
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.jobs.registry import job
from shared.ledger.books import open_books
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.lifecycle import give_up, mark_unknown
from shared.ledger.payments import UNDER_WAY, Payment, PaymentStatus
from shared.ledger.refunding import refund_overdue
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundStatus
from shared.providers.configuration import all_providers
from shared.providers.gateway import NeverSent, Outcome, Unknown

log = logging.getLogger(__name__)

# A checkout younger than this is not asked about: the buyer is probably still paying, or the webhook on its way.
PATIENCE = timedelta(minutes=10)
# If the provider cannot be asked, we wait this long for the webhook of a last-minute payment.
WEBHOOK_GRACE = timedelta(hours=24)
WEBHOOKS_LAST = timedelta(days=30)
# A result is overdue after this time. No provider remembers a key that long, so nothing is sent again then.
RESULTS_LAST = timedelta(days=14)
DISPUTES_LAST = timedelta(days=180)
DISPUTES_EVERY = timedelta(days=7)  # the longest wait between two look-ups of a dispute

NO_RESULT = N_("The provider accepted it, has sent no result, and cannot be asked")


def watch_checkouts(*, at_once: bool = False) -> int:
    """Ask about the checkouts under way, and end those that are over or not needed. Returns how many there were.

    The older a checkout is, the less often its provider is asked, unless `at_once`.
    """
    due = Payment.stop_wanted | (Payment.created_at < clock.now() - PATIENCE)
    return _each(
        select(Payment.id).join(Checkout).where(among(Payment.status, UNDER_WAY), due), lambda key: _watch(key, at_once)
    )


def watch_results() -> int:
    """Mark debits and refunds as unknown if their result is overdue and the provider has no look-up. Counts them."""
    silent = Payment.provider_id.in_([provider.id for provider in all_providers() if not provider.gateway.can_look_up])
    long_ago = clock.now() - RESULTS_LAST
    debits = select(Payment.id).filter_by(status=PaymentStatus.PENDING, processing=True, outcome_unknown=False)
    refunds = select(Refund.id).filter_by(status=RefundStatus.PENDING, never_sent=False, outcome_unknown=False)
    debits = debits.where(among(Payment.status, UNDER_WAY))
    count = _each(debits.where(silent, Payment.created_at < long_ago), _debit_overdue)
    return count + _each(refunds.join(Refund.payment).where(silent, Refund.submitted_at < long_ago), _refund_overdue)


def _debit_overdue(payment_id: int) -> None:
    with open_books() as books:
        mark_unknown(books, books.payment(payment_id), NO_RESULT)


def _refund_overdue(refund_id: int) -> None:
    with open_books() as books:
        refund_overdue(books, books.refund(refund_id), NO_RESULT)


def watch_tokens(*, at_once: bool = False) -> int:
    """Ask about tokens that are not confirmed yet, and remove those withdrawn. Returns how many there were."""
    saved_by = select(func.min(Payment.id)).join(Instrument, Instrument.id == Payment.instrument_id)
    unconfirmed = saved_by.where(Instrument.deactivation_code == DeactivationCode.UNCONFIRMED).group_by(Instrument.id)
    withdrawn = select(Instrument.id).filter_by(deactivation_code=DeactivationCode.TO_BE_REMOVED)
    count = _each(select(CardSetup.id).where(CardSetup.id.in_(setups_to_watch(at_once=at_once))), ask_about_setup)
    return count + _each(unconfirmed, lambda key: _ask_if_due(key, at_once)) + _each(withdrawn, remove_at_provider)


@job("disputes", N_("Ask about open disputes"), cron="20 4 * * *")
def watch_disputes() -> int:
    """Ask about open disputes and recent chargebacks. Mollie does not promise a webhook when one is reversed."""
    since = clock.now() - DISPUTES_LAST
    standing = select(Chargeback.payment_id).filter_by(status=ChargebackStatus.CHARGED_BACK)
    undecided = select(Dispute.payment_id).where(Dispute.status.in_(OPEN), Dispute.updated_at > since)
    disputed = Payment.id.in_(standing.where(Chargeback.created_at > since).union(undecided))
    return _each(select(Payment.id).where(Payment.provider_id.is_not(None), disputed), _ask_about_dispute)


def _each(ids: Select[int], act: Callable[[int], object]) -> int:
    found = sorted(db.session.scalars(ids))
    for record_id in found:
        try:
            act(record_id)
        except Exception:
            db.session.rollback()
            log.exception("%s failed for record %s", act.__qualname__, record_id)
    return len(found)


def _ask_if_due(payment_id: int, at_once: bool) -> None:
    payment = get(Payment, payment_id)
    if at_once or is_due(payment.created_at, payment.asked_at):
        _ask(payment_id, ask_provider)


def _ask_about_dispute(payment_id: int) -> None:
    newest = (
        select(func.max(model.updated_at)).where(model.payment_id == payment_id) for model in (Chargeback, Dispute)
    )
    changed_at = max(filter(None, map(db.session.scalar, newest)))
    if is_due(changed_at, get(Payment, payment_id).asked_at, DISPUTES_EVERY):
        _ask(payment_id, ask_provider)


def _ask(payment_id: int, call: Callable[[int], Outcome[Any]]) -> None:
    """Make a call about a payment and note its time. A call that got no answer is made again at the next turn."""
    if not isinstance(call(payment_id), NeverSent | Unknown):
        with transaction():
            note_asked([payment_id])


def _watch(payment_id: int, at_once: bool) -> None:
    payment, now = get(Payment, payment_id), clock.now()
    if (checkout := checkout_of(payment)) is None:
        return
    overdue = now - checkout.expires_at if checkout.expires_at else timedelta.min
    if checkout.provider_checkout_id is None and not payment.processing:
        # The process died while opening the checkout. Nobody was told its address, so nobody can pay it.
        if checkout.created_at < now - PATIENCE:
            _cancel(payment_id, PaymentStatus.OPEN, N_("The checkout was never opened"))
    elif not checkout.provider.gateway.can_look_up:
        if overdue > WEBHOOK_GRACE:
            _let_go(payment_id, overdue)
    elif not payment.processing and (payment.stop_wanted or overdue > timedelta()):
        # The first attempt to close a checkout is made at once. If it fails, the attempts become rarer.
        wanted_since = payment.updated_at if payment.stop_wanted else now - overdue
        if at_once or is_due(wanted_since, payment.asked_at):
            _ask(payment_id, close_checkout)
    else:
        _ask_if_due(payment_id, at_once)


def _let_go(payment_id: int, overdue: timedelta) -> None:
    """Handle an expired checkout of a provider that cannot be asked about it.

    Its webhook may only be late, so time alone frees no entry. Staff get a task once the reservation matters.
    """
    with open_books() as books:
        payment = books.payment(payment_id)
        chargeable = select(Instrument.id).filter_by(account_id=payment.account_id, active=True).limit(1)
        if not any(item.entry.unpaid for item in payment.items):
            _cancel(payment_id, PaymentStatus.PENDING, N_("The checkout expired or was closed"))
        elif not payment.processing and (overdue > WEBHOOKS_LAST or db.session.scalar(chargeable)):
            mark_unknown(books, payment, N_("The checkout has run out, and the provider cannot be asked about it"))


def _cancel(payment_id: int, expected: PaymentStatus, message: str) -> None:
    with open_books() as books:
        payment = books.payment(payment_id)
        if payment.status is expected and not payment.processing:
            give_up(books, payment, PaymentStatus.CANCELED, message)
