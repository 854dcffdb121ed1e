"""What no webhook may ever tell: checkouts that ran out, mandates that became valid, disputes that were won."""

import logging
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import Select, func, select

from shared.collection.asking import ask_provider, close_checkout
from shared.collection.checkouts import Checkout, checkout_of
from shared.collection.tokens import NOT_YET_USABLE, TO_BE_REMOVED, remove_at_provider
from shared.core import clock
from shared.core.columns import among
from shared.core.db import db, get
from shared.core.i18n import N_
from shared.jobs.registry import job
from shared.ledger.books import open_books
from shared.ledger.instruments import Instrument
from shared.ledger.lifecycle import give_up, mark_unknown
from shared.ledger.payments import UNDER_WAY, Payment, PaymentStatus
from shared.ledger.refunding import refund_overdue
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundStatus
from shared.providers.configuration import all_providers

log = logging.getLogger(__name__)

# Until then the buyer is probably still at it, and the webhook on its way.
PATIENCE = timedelta(minutes=10)
# Where the provider cannot be asked, the webhook of a last-minute payment gets this long.
WEBHOOK_GRACE = timedelta(hours=24)
WEBHOOKS_LAST = timedelta(days=30)
# Longer than any provider remembers a key, so that nothing is sent again for a result that is overdue.
RESULTS_LAST = timedelta(days=14)
DISPUTES_LAST = timedelta(days=180)

NO_RESULT = N_("The provider accepted it, has sent no result, and cannot be asked")


def watch_checkouts() -> int:
    """Ask about the checkouts under way, and end those that are over or not needed. Returns how many there were."""
    due = Payment.stop_wanted | (Payment.created_at < clock.now() - PATIENCE)
    return _each(select(Payment.id).join(Checkout).where(among(Payment.status, UNDER_WAY), due), _watch)


def watch_results() -> int:
    """Ask a person about what a provider that cannot be asked has accepted long ago. Returns how many there were."""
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


def watch_tokens() -> int:
    """Ask about tokens that are not confirmed yet, and remove those withdrawn. Returns how many there were."""
    saved_by = select(func.min(Payment.id)).join(Instrument, Instrument.id == Payment.instrument_id)
    unconfirmed = saved_by.where(Instrument.deactivation_reason == NOT_YET_USABLE).group_by(Instrument.id)
    withdrawn = select(Instrument.id).filter_by(deactivation_reason=TO_BE_REMOVED)
    return _each(unconfirmed, ask_provider) + _each(withdrawn, remove_at_provider)


@job("disputes", N_("Ask about open disputes"), cron="20 4 * * *")
def watch_disputes() -> int:
    """Mollie does not promise a webhook when a chargeback is reversed."""
    disputed = select(Payment.id).join(Chargeback, Chargeback.payment_id == Payment.id).distinct()
    standing = Chargeback.status == ChargebackStatus.CHARGED_BACK, Chargeback.created_at > clock.now() - DISPUTES_LAST
    return _each(disputed.where(Payment.provider_id.is_not(None), *standing), ask_provider)


def _each(ids: Select[int], act: Callable[[int], object]) -> int:
    found = sorted(db.session.scalars(ids))
    for record_id in found:
        try:
            act(record_id)
        except Exception:
            db.session.rollback()
            log.exception("%s failed for record %s", act.__name__, record_id)
    return len(found)


def _watch(payment_id: int) -> None:
    payment, now = get(Payment, payment_id), clock.now()
    if (checkout := checkout_of(payment)) is None:
        return
    overdue = now - checkout.expires_at if checkout.expires_at else timedelta.min
    if checkout.provider_checkout_id is None and not payment.processing:
        # The process died while opening it. Nobody was told its address, so nobody can pay it.
        if checkout.created_at < now - PATIENCE:
            _cancel(payment_id, PaymentStatus.OPEN, N_("The checkout was never opened"))
    elif not checkout.provider.gateway.can_look_up:
        if overdue > WEBHOOK_GRACE:
            _let_go(payment_id, overdue)
    elif not payment.processing and (payment.stop_wanted or overdue > timedelta()):
        close_checkout(payment_id)
    else:
        ask_provider(payment_id)


def _let_go(payment_id: int, overdue: timedelta) -> None:
    """Its webhook may only be late, so time alone frees no entry. A person is asked once the reservation matters."""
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
