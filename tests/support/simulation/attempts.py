"""The payments and refunds in each provider's own records, in one shape."""

from typing import NamedTuple

from sandbox.simulators.mollie.account import minor


class Attempt(NamedTuple):
    id: str
    owner: str | None  # the provider's id of the customer, if a saved token was charged while they were away
    number: str  # of the invoice
    size: int
    state: str  # open, under way, paid or failed
    is_debit: bool


class RefundAttempt(NamedTuple):
    id: str
    reference: str | None  # Tallyport's
    size: int
    state: str  # under way, paid or failed


def attempts(simulator):
    """All but those of 0, which only save a card."""
    return (attempt for attempt in _attempts(simulator) if attempt.size)


def _attempts(simulator):
    account = simulator.account
    if simulator.name == "stripe":
        for intent in account.all("payment_intent")[::-1]:
            state = {"processing": "under way", "succeeded": "paid"}.get(intent["status"], "failed")
            is_debit = intent["payment_method_types"] == ["sepa_debit"]
            owner = None if "tallyport_saved_card" in intent["metadata"] else intent["customer"]
            yield Attempt(intent["id"], owner, intent["description"], intent["amount"], state, is_debit)
    elif simulator.name == "mollie":
        for made in account.all("payment")[::-1]:
            state = {"open": "open", "pending": "under way", "paid": "paid"}.get(made["status"], "failed")
            owner = made["customerId"] if made["sequenceType"] == "recurring" else None
            about = owner, made["description"], minor(made["amount"])
            yield Attempt(made["id"], *about, state, made["method"] == "directdebit")
    else:
        for made in account.payments.values():
            state = {"Received": "under way", "Authorised": "paid"}.get(made.result, "failed")
            owner = made.request["shopperReference"] if "shopperInteraction" in made.request else None
            about = owner, made.request["shopperStatement"], made.value
            yield Attempt(made.id, *about, state, made.method == "sepadirectdebit")


def refund_attempts(simulator):
    if simulator.name == "adyen":
        for refund in simulator.account.refunds.values():
            state = {"received": "under way", "paid": "paid"}.get(refund.state, "failed")
            is_ours = refund.reference != refund.payment.request["reference"]
            yield RefundAttempt(refund.id, refund.reference if is_ours else None, refund.value, state)
        return
    for refund in simulator.account.all("refund")[::-1]:
        state = {"pending": "under way", "succeeded": "paid", "refunded": "paid"}.get(refund["status"], "failed")
        size = refund["amount"] if simulator.name == "stripe" else minor(refund["amount"])
        yield RefundAttempt(refund["id"], next(iter((refund["metadata"] or {}).values()), None), size, state)
