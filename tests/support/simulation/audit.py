"""At the end of a life, Tallyport's books are compared with the money that really moved."""

from collections import Counter

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.ledger.check import check_books
from shared.ledger.payments import MOVED, UNDER_WAY, Channel, Payment
from shared.ledger.refunds import Refund
from tests.support.world import rows


def check_that_all_has_ended(judge):
    for payment in rows(Payment):
        if payment.status in UNDER_WAY:
            judge.find("unfinished", f"{payment.channel} for {payment.description} is {payment.status}")
    for refund in rows(Refund, status="Pending"):
        if not refund.never_sent:
            judge.find("unfinished", f"the refund of {refund.amount} for {refund.payment.description}")


def check_the_books(judge, simulators):
    payments = {payment.id: payment for payment in rows(Payment)}
    moved = [payment for payment in payments.values() if payment.status in MOVED]
    _compare_providers(judge, simulators, payments, moved)
    _compare_other_money(judge, [payment for payment in moved if not payment.provider_id])
    for discrepancy in check_books():
        judge.find("check fails", discrepancy)


def _compare_providers(judge, simulators, payments, moved):
    """Each payment at a provider must be in the books to the cent, with all that went back from it."""
    missing = Counter()
    for movement in (movement for simulator in simulators for movement in simulator.books):
        missing[movement.payment_id] += movement.amount
    for payment in moved:
        if (origin := payments[payment.origin_id or payment.id]).provider_id:
            missing[origin.provider_payment_id] += payment.collected_amount
    for payment_id, amount in missing.items():
        if amount:
            judge.find("the books differ", f"the provider has {amount} more for {payment_id}")


def _compare_other_money(judge, payments):
    """Bank money must be on its customer's account once. Cash may be missing: Tallyport can take it for its own."""
    booked, at_bank, cash = Counter(), Counter(), Counter()
    for payment in payments:
        if payment.channel not in (Channel.REFUND, Channel.CHARGEBACK):
            booked[payment.account and payment.account.number] -= payment.collected_amount
    for invoice in rows(Invoice):
        booked[invoice.account.number] += invoice.paid_amount * (invoice.status is not InvoiceStatus.CANCELED)
    for money in judge.money:
        if money.kind in ("transfer", "debit") and not (money.failed or money.under_way):
            at_bank[money.customer] += money.size - money.went_back
        elif money.kind == "cash":
            cash[money.customer] += money.size
    for name in {*booked, *at_bank}:
        if not at_bank[name] <= booked[name] <= at_bank[name] + cash[name]:
            rule = "the books differ" if booked[name] < at_bank[name] else "booked twice"
            judge.find(rule, f"{name} has {booked[name]}, and paid {at_bank[name]} by bank and {cash[name]} in cash")
