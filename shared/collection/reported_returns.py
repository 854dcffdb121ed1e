"""Booking the refunds and chargebacks that a provider reports."""

from shared.core.audit import Action, timeline
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.chargebacks import charge_back, find_chargeback, lose_dispute, win_dispute
from shared.ledger.payments import Payment
from shared.ledger.refunding import book_refund, fail_refund, note_refund, refund_accepted
from shared.ledger.refunds import Refund, RefundOrigin, RefundStatus
from shared.providers.gateway import ChargebackReport, RefundReport, RefundState

# The message of a payment or refund that rests on a person's word. The provider's overrules it, and the id they gave.
UNCONFIRMED = N_("Recorded by a person; the provider has not confirmed it")
RECORDED = Action("payment.return_recorded", N_("Recorded by a person: %(news)s (%(amount)s, %(id)s)"))
MAYBE_TWICE = TaskKind(
    "return_twice",
    N_("Money going back may be booked twice"),
    N_("%(amount)s went back under the id %(id)s. A person had recorded as much under another. Compare the ids."),
    N_("Review the payment"),
    dismissible=True,
)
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
        return refund  # The provider has ended it, so anything else is older news.
    refund_accepted(books, refund, report.id)
    if report.state is RefundState.REFUNDED:
        book_refund(books, refund)
        refund.message = None
    elif report.state in _ENDINGS:
        fail_refund(books, refund, _ENDINGS[report.state], report.reason or N_("No reason was given"))
    return refund


def _known_refund(payment: Payment, report: RefundReport) -> Refund | None:
    """By the provider's id, else by our reference. Never by its amount: two refunds can be of one size."""
    by_id = [refund for refund in payment.refunds if refund.provider_refund_id == report.id]
    unnamed = [
        refund for refund in payment.refunds if refund.provider_refund_id is None or refund.message == UNCONFIRMED
    ]
    by_reference = [
        refund for refund in unnamed if (refund.reference, refund.amount) == (report.reference, report.amount)
    ]
    return next(iter(by_id or by_reference), None)


def apply_chargeback(books: Books, payment: Payment, report: ChargebackReport) -> None:
    _same_currency(payment, report.currency)
    if not find_chargeback(payment, report.id):
        _warn_of_mistyped_id(payment, report.id, report.amount or payment.size)
    chargeback = charge_back(books, payment, report.amount or payment.size, report.id, report.reason, report.code)
    if report.stage >= chargeback.stage:
        chargeback.stage = report.stage
        (win_dispute if report.won else lose_dispute)(books, payment, chargeback)


def _warn_of_mistyped_id(payment: Payment, new_id: str, size: int) -> None:
    """Both are booked all the same: two refunds can be of one size."""
    recorded = (event.details or {} for event in timeline(payment) if event.action == RECORDED.name)
    if any(details["amount"]["minor"] == size for details in recorded):
        MAYBE_TWICE.open(payment, amount=payment.money(size), id=new_id)


def _same_currency(payment: Payment, currency: str) -> None:
    if currency != payment.currency:
        message = _("The provider reports money going back in %(other)s, but the payment is in %(currency)s.")
        raise Conflict(message % {"other": currency, "currency": payment.currency})
