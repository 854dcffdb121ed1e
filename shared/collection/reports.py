"""Booking a provider's reports on payments, from webhooks, runs and look-ups. Order and repeats do not matter."""

from dataclasses import replace

from sqlalchemy import select

from shared.collection.checkouts import Checkout, checkout_of
from shared.collection.reported_returns import apply_capture, apply_chargeback, apply_disputes, apply_refund
from shared.collection.returned_tokens import treat_new_token
from shared.collection.review import ask_for_review
from shared.collection.tokens import drop_saved_token, note_debit_token, note_first_capture, save_token
from shared.core.db import db, get, scratch
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.books import Books, open_books
from shared.ledger.hooks import LedgerChanges
from shared.ledger.lifecycle import collect, give_up, mark_pending, record_payment, undo_collection
from shared.ledger.payments import GIVEN_UP, MOVED, UNDER_WAY, Channel, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, Refund
from shared.ledger.settlement import hold
from shared.providers.configuration import Provider
from shared.providers.gateway import VOIDED, Failure, FailureClass, PaymentReport, PaymentState, RefundState

ANOTHER_AMOUNT = N_("The provider collected another amount")
NOT_CHARGED = N_("Recorded as charged, but the provider reports that it failed")

OTHER_AMOUNT = TaskKind(
    "other_amount",
    N_("Another amount was paid"),
    N_(
        "The provider collected %(amount)s where %(asked)s was asked for. It is on the account and settles nothing yet."
    ),
    N_("Review the payment"),
    dismissible=True,
)


def apply_report(provider_id: int, report: PaymentReport) -> Payment | None:
    """Bring the books in line with the report. Returns its payment, or None if that is not one of ours."""
    with open_books() as books:
        payment_id = _find(provider_id, report)
        if payment_id is None:
            return None
        books.payment(payment_id)
        # While we waited for the lock, another process may have booked this money on a payment of its own.
        payment = books.payment(_find(provider_id, report) or payment_id)
        return book_report(books, payment, get(Provider, provider_id), report)


def reported_failures() -> dict[int, Failure]:
    """Return the failures of the payments that were given up in this transaction, by payment id."""
    return scratch("reported failures", dict)


def book_report(books: Books, payment: Payment, provider: Provider, report: PaymentReport) -> Payment:
    """Book a provider's report on a payment that the caller has locked."""
    if report.method == "sepa_debit":
        note_debit_token(payment)
    # Money can only go back after it came, so a reported refund or chargeback also shows that the payment succeeded.
    went_back = report.chargebacks or any(refund.state is not RefundState.REJECTED for refund in report.refunds)
    if report.state is PaymentState.PAID or went_back:
        payment = _paid(books, payment, report)
    elif payment.status not in MOVED:
        _not_paid(books, payment, provider, report)
    elif report.state in (PaymentState.FAILED, PaymentState.REFUSED) and _overrules_a_person(payment, report):
        payment.provider_payment_id = report.id or payment.provider_payment_id
        undo_collection(books, payment, PaymentStatus.REJECTED, NOT_CHARGED)
    if report.token and (payment.status in MOVED or payment.processing):
        had_token = payment.instrument_id is not None
        save_token(payment, report.token)
        if not had_token and report.token.method == "sepa_debit":
            treat_new_token(payment)
    if payment.status in MOVED:
        note_first_capture(payment)
        for refund in report.refunds:
            apply_refund(books, payment, refund)
        for chargeback in report.chargebacks:
            apply_chargeback(books, payment, chargeback)
    if report.capture:
        apply_capture(books, payment, report.capture)
    apply_disputes(payment, report)
    if report.needs_review:
        ask_for_review(payment, report.needs_review)
    return payment


def _overrules_a_person(payment: Payment, report: PaymentReport) -> bool:
    """Tell whether a reported failure is about the very attempt that a person recorded as charged.

    A run's charge is a single attempt, but a checkout can have many.
    """
    same_try = payment.channel is Channel.RUN or (report.id is not None and report.id == payment.provider_payment_id)
    return payment.awaits_proof and same_try


def _find(provider_id: int, report: PaymentReport) -> int | None:
    ours = select(Payment.id).where(Payment.provider_id == provider_id)
    queries = [
        ours.where(Payment.provider_payment_id == report.id) if report.id else None,
        *(ours.join(Payment.refunds).where(Refund.provider_refund_id == refund.id) for refund in report.refunds),
        *(
            ours.join(Chargeback, Chargeback.payment_id == Payment.id).where(Chargeback.external_id == chargeback.id)
            for chargeback in report.chargebacks
            if chargeback.id != VOIDED
        ),
        # A dispute that the provider does not name comes under the id of its payment.
        *(ours.where(Payment.provider_payment_id == dispute.id) for dispute in report.disputes if not report.id),
        # The reference is tried after the ids, because money that came twice under one reference is on two payments.
        ours.where(Payment.reference == report.reference) if report.reference else None,
        ours.join(Checkout).where(Checkout.provider_checkout_id == report.checkout_id) if report.checkout_id else None,
    ]
    return next(filter(None, (db.session.scalar(query) for query in queries if query is not None)), None)


def _paid(books: Books, payment: Payment, report: PaymentReport) -> Payment:
    paid = Money(report.amount or payment.size, report.currency or payment.currency)
    asked = payment.money(payment.size)
    if paid != asked and payment.awaits_proof:
        undo_collection(books, payment, PaymentStatus.CANCELED, ANOTHER_AMOUNT)
    if payment.status in MOVED:
        named = payment.provider_payment_id is not None and not payment.awaits_proof
        if not named or report.id in (None, payment.provider_payment_id):
            payment.provider_payment_id = report.id or payment.provider_payment_id
            payment.message, payment.awaits_proof = None, False
            return payment
        return _book_apart(books, payment, report, paid)
    if paid != asked:
        give_up(books, payment, PaymentStatus.CANCELED, ANOTHER_AMOUNT)
        for item in payment.items:
            if item.entry.unpaid:
                hold(item.entry, ANOTHER_AMOUNT)
        payment.provider_payment_id = None
        db.session.flush()
        other = _book_apart(books, payment, report, paid)
        OTHER_AMOUNT.open(other, amount=paid, asked=asked)
        return other
    payment.provider_payment_id = report.id or payment.provider_payment_id
    payment.method = report.method or payment.method
    collect(books, payment)
    return payment


def _book_apart(books: Books, payment: Payment, report: PaymentReport, paid: Money) -> Payment:
    """Book money as a payment of its own, because it differs from what was asked for or came a second time."""
    return record_payment(
        books,
        payment.entity_id,
        payment.account_id,
        -paid.minor,
        paid.currency,
        payment.channel,
        provider_id=payment.provider_id,
        provider_payment_id=report.id,
        method=report.method,
        description=payment.description,
    )


def close_other_amounts(books: LedgerChanges) -> None:
    """Close the task of a provider's payment of an unexpected amount once that money has been used.

    Such a payment is recognised by having reserved no entry, unlike the payments that Tallyport asked for.
    """
    apart = (
        p for p in books.changed_payments.values() if p.provider_id and not any(i.intended_amount for i in p.items)
    )
    OTHER_AMOUNT.close_many(Payment, [payment.id for payment in apart if not payment.spendable])


def _not_paid(books: Books, payment: Payment, provider: Provider, report: PaymentReport) -> None:
    # A payment that the provider has ended stays ended. A report that says otherwise is older and arrived late.
    if payment.status in GIVEN_UP and (
        report.state is not PaymentState.PROCESSING or report.id == payment.provider_payment_id
    ):
        return
    if (current := _in_its_checkout(payment, report)) is None:
        return
    report = current
    payment.provider_payment_id = report.id or payment.provider_payment_id
    message, code = (report.failure.message, report.failure.code) if report.failure else (None, None)
    if report.state is PaymentState.PROCESSING:
        payment.method, payment.message, payment.failure_code = report.method or payment.method, None, None
        mark_pending(books, payment, processing=True, anticipated=provider.settle_when_pending)
    elif report.state is PaymentState.FAILED:
        status = PaymentStatus.FAILED if payment.channel is Channel.RUN else PaymentStatus.REJECTED
        reported_failures()[payment.id] = report.failure or Failure(FailureClass.LATER, "", N_("No reason was given"))
        give_up(books, payment, status, message, code)
        if payment.channel is Channel.LINK and report.failure and report.failure.kind is FailureClass.INSTRUMENT:
            drop_saved_token(payment, report.failure.message)
    elif report.state is PaymentState.EXPIRED:
        give_up(books, payment, PaymentStatus.CANCELED, N_("The checkout expired or was closed"))
    elif report.state is PaymentState.OPEN and payment.status in UNDER_WAY and not payment.processing:
        mark_pending(books, payment)
        payment.message, payment.failure_code = message or payment.message, code or payment.failure_code


def _in_its_checkout(payment: Payment, report: PaymentReport) -> PaymentReport | None:
    """Turn the report of one attempt in a checkout into a report on its payment. Returns None if it is outdated."""
    checkout = checkout_of(payment) if payment.channel is Channel.LINK else None
    if checkout and report.id in (checkout.refused_ids or ()):
        return None
    if report.state is not PaymentState.REFUSED:
        return report
    if checkout is None or (payment.processing and payment.provider_payment_id in (None, report.id)):
        return replace(report, state=PaymentState.FAILED)
    if report.id:
        checkout.refused_ids = [*(checkout.refused_ids or ()), report.id]
    return replace(report, id=None, state=PaymentState.OPEN)
