"""Booking the refunds and chargebacks that a provider reports."""

from dataclasses import replace

from shared.collection.dispute_reasons import reason_in_words
from shared.collection.disputes import from_chargeback, identify, note_disputes
from shared.collection.returned_tokens import treat_token
from shared.collection.review import ask_for_review
from shared.core.audit import Action, timeline
from shared.core.db import db
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.chargebacks import charge_back, chargebacks_of, find_chargeback, lose_dispute, win_dispute
from shared.ledger.excess import absorb_excess
from shared.ledger.payments import Payment
from shared.ledger.refunding import book_refund, fail_refund, note_refund, refund_accepted
from shared.ledger.refunds import Chargeback, Refund, RefundOrigin, RefundStatus
from shared.ledger.return_reasons import Remedy, explain, reason_for
from shared.providers.gateway import (
    VOIDED,
    CaptureReport,
    ChargebackReport,
    PaymentReport,
    RefundReport,
    RefundState,
    detailed,
)

# The message of a payment or refund that a person recorded. A report from the provider overrules it, id included.
UNCONFIRMED = N_("Recorded by a person; the provider has not confirmed it")
RECORDED = Action("payment.return_recorded", N_("Recorded by a person: %(news)s (%(amount)s, %(id)s)"))
CAPTURED = Action("payment.captured", N_("The provider confirmed the capture"))
OTHER_AMOUNT = N_("The dispute was decided over another amount than was charged back")
MAYBE_TWICE = TaskKind(
    "return_twice",
    N_("Money going back may be booked twice"),
    N_("%(amount)s went back under the id %(id)s. A person had recorded as much under another. Compare the ids."),
    N_("Review the payment"),
    dismissible=True,
)
# Added to the id of a chargeback that was booked from a payout report, until a webhook tells its id for sure.
FROM_REPORT = " (report)"
_TWIN = " (duplicate)"  # added to the id of a chargeback that turned out to repeat another
_ENDINGS = {
    RefundState.REJECTED: RefundStatus.REJECTED,
    RefundState.FAILED: RefundStatus.FAILED,
    RefundState.REVERSED: RefundStatus.REVERSED,
    RefundState.CANCELED: RefundStatus.CANCELED,
}


def apply_refund(books: Books, payment: Payment, report: RefundReport) -> Refund:
    _same_currency(payment, report.currency)
    refund = _known_refund(payment, report)
    if refund is None:
        reason = report.reason or N_("Refund via payment provider")
        refund = note_refund(books, payment, report.amount, reason, RefundOrigin.PROVIDER)
        _warn_of_mistyped_id(payment, report.id, report.amount)
    elif refund.provider_refund_id and not refund.under_way and refund.status is not RefundStatus.REFUNDED:
        return refund  # The provider has ended this refund, so any other report on it is outdated.
    refund_accepted(books, refund, report.id)
    if report.state is RefundState.REFUNDED:
        book_refund(books, refund)
        refund.message, refund.awaits_proof = None, False
    elif report.state in _ENDINGS:
        fail_refund(books, refund, _ENDINGS[report.state], report.reason or N_("No reason was given"))
        absorb_excess(books, payment)
    return refund


def _known_refund(payment: Payment, report: RefundReport) -> Refund | None:
    """Find a reported refund by the provider's id, else by our reference. Its amount alone would be ambiguous."""
    by_id = [refund for refund in payment.refunds if refund.provider_refund_id == report.id]
    unnamed = [refund for refund in payment.refunds if refund.provider_refund_id is None or refund.awaits_proof]
    by_reference = [
        refund for refund in unnamed if (refund.reference, refund.amount) == (report.reference, report.amount)
    ]
    known = next(iter(by_id or by_reference), None)
    return _booked_from_report(payment, report, known) or known


def _booked_from_report(payment: Payment, report: RefundReport, known: Refund | None) -> Refund | None:
    """Find by its amount the refund that a clerk booked from a payout report, whose ids may not be the webhooks'."""
    alike = [refund for refund in payment.refunds if refund.awaits_proof and refund.amount == report.amount]
    if known is None:
        made_there = (refund for refund in alike if refund.origin is RefundOrigin.PROVIDER)
        found = next(made_there, None) if report.state is not RefundState.REJECTED else None
    elif report.state in _ENDINGS and known.status is RefundStatus.REFUNDED:
        # The report showed that one of several equal refunds came back, and the webhook says that it was the other.
        found = next((r for r in alike if r.status is RefundStatus.FAILED and r.provider_refund_id), None)
        if found:
            other_id, found.provider_refund_id = found.provider_refund_id, None
            db.session.flush()
            known.provider_refund_id = other_id
            db.session.flush()
    else:
        found = known if known in alike and known.status is RefundStatus.FAILED and report.state in _ENDINGS else None
    if found:
        found.provider_refund_id, found.awaits_proof = report.id, False
    return found


def apply_chargeback(books: Books, payment: Payment, report: ChargebackReport) -> None:
    """Book a chargeback, or the turn that its dispute has taken. An old or repeated report changes nothing."""
    _same_currency(payment, report.currency)
    report = replace(report, amount=report.amount or payment.size)
    if report.id == VOIDED:
        _apply_void(books, payment, report)
        return
    chargeback = _known_chargeback(books, payment, report) or _new_chargeback(books, payment, report)
    if report.stage >= chargeback.stage:
        chargeback.stage = report.stage
        turned = (win_dispute if report.won else lose_dispute)(books, payment, chargeback)
        if turned and report.amount != chargeback.amount:
            ask_for_review(payment, detailed(OTHER_AMOUNT, payment.money(report.amount)))
        absorb_excess(books, payment)


def _known_chargeback(books: Books, payment: Payment, report: ChargebackReport) -> Chargeback | None:
    known = [
        one for one in chargebacks_of(payment) if one.external_id != VOIDED and not one.external_id.endswith(_TWIN)
    ]
    if report.id not in (payment.provider_payment_id, *(one.external_id for one in known)):
        from_report = [one for one in known if one.external_id.endswith(FROM_REPORT) and one.amount == report.amount]
        for one in sorted(from_report, key=lambda one: one.external_id != report.id + FROM_REPORT)[:1]:
            one.external_id = report.id
    chargeback = identify(known, payment, report)
    if report.id != payment.provider_payment_id:
        return chargeback
    if known and chargeback is None:
        raise Conflict(_("The provider does not say which of this payment's disputes it means, and no amount fits."))
    # Release 1.0.0 booked such a report as a second chargeback, under the payment's id.
    twin = find_chargeback(payment, report.id)
    if twin and twin is not chargeback and twin.amount == report.amount:
        win_dispute(books, payment, twin, N_("It had been booked twice"))
        twin.external_id += _TWIN
    return chargeback


def _new_chargeback(books: Books, payment: Payment, report: ChargebackReport) -> Chargeback:
    _warn_of_mistyped_id(payment, report.id, report.amount)
    if not (code := report.return_code):
        return charge_back(
            books, payment, report.amount, report.id, reason_in_words(report.code, report.reason), report.code
        )
    # A returned debit cannot be disputed. The next run debits again, or invites the customer if the token is out of
    # use.
    again = reason_for(code).remedy in (Remedy.RETRY, Remedy.NEW_DETAILS)
    chargeback = charge_back(
        books, payment, report.amount, report.id, explain(code, report.reason), code, held=not again
    )
    if not report.won:
        treat_token(payment, code)
    return chargeback


def _apply_void(books: Books, payment: Payment, report: ChargebackReport) -> None:
    """Take back a payment whose capture failed or was canceled, unless it has been captured since."""
    if any(stage > report.stage for stage in _captures(payment)):
        return
    voided = charge_back(books, payment, report.amount, VOIDED, report.reason, report.code)
    if report.stage > voided.stage:
        voided.stage = report.stage
        lose_dispute(books, payment, voided)


def apply_capture(books: Books, payment: Payment, report: CaptureReport) -> None:
    """Restore a payment whose capture had failed. The capture is remembered, since the failure may arrive after it."""
    captured = Money(report.amount, report.currency)
    if captured != payment.money(payment.size):
        ask_for_review(payment, detailed(N_("The provider captured another amount"), captured))
    elif report.stage not in _captures(payment):
        CAPTURED.record(payment, stage=report.stage)
        if (voided := find_chargeback(payment, VOIDED)) and report.stage >= voided.stage:
            voided.stage = report.stage
            win_dispute(books, payment, voided, N_("The capture succeeded after all"))
            absorb_excess(books, payment)


def _captures(payment: Payment) -> list[int]:
    return [(event.details or {})["stage"] for event in timeline(payment) if event.action == CAPTURED.name]


def apply_disputes(payment: Payment, report: PaymentReport) -> None:
    """Record a report's disputes for staff. A returned SEPA debit is not a dispute, because it cannot be contested."""
    returned = {chargeback.id for chargeback in report.chargebacks if chargeback.return_code}
    implied = {chargeback.id: from_chargeback(payment, chargeback) for chargeback in report.chargebacks}
    disputes = implied | {dispute.id: dispute for dispute in report.disputes}
    if payment.method != "sepa_debit" and (disputes or report.refunds):
        note_disputes(payment, [dispute for key, dispute in disputes.items() if key not in (VOIDED, *returned)])


def _warn_of_mistyped_id(payment: Payment, new_id: str, size: int) -> None:
    """Raise a task if a person recorded the same amount under another id. Both stay booked, as both may be real."""
    recorded = (event.details or {} for event in timeline(payment) if event.action == RECORDED.name)
    if any(details["amount"]["minor"] == size for details in recorded):
        MAYBE_TWICE.open(payment, amount=payment.money(size), id=new_id)


def _same_currency(payment: Payment, currency: str) -> None:
    if currency != payment.currency:
        message = _("The provider reports money going back in %(other)s, but the payment is in %(currency)s.")
        raise Conflict(message % {"other": currency, "currency": payment.currency})
