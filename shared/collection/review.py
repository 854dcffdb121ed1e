"""Showing staff what a provider said about a payment of ours when Tallyport cannot book it."""

from shared.core.audit import Action, timeline, write_events
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.payments import Payment

NOT_BOOKED = Action("payment.report_not_booked", N_("A report of the provider needs a review"))
TO_REVIEW = TaskKind(
    "report_to_review",
    N_("A provider's report needs a review"),
    N_("Compare this payment with the provider's dashboard. %(cause)s"),
    N_("Review the payment"),
    dismissible=True,
)


def ask_for_review(payment: Payment, cause: str) -> None:
    """Raise a task on a payment, once for each cause, however often the provider repeats it."""
    write_events()
    if not any((event.action, event.reason) == (NOT_BOOKED.name, cause) for event in timeline(payment)):
        NOT_BOOKED.record(payment, cause)
        TO_REVIEW.open(payment, cause=cause)
