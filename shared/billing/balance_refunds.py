"""Booking a refund that was paid already, starting from the balances that it returns."""

from collections.abc import Sequence

from sqlalchemy import select

from shared.billing.balances import REFUNDABLE_TYPES, Balance
from shared.billing.payment_balances import lines_of, refundable_parts
from shared.core.db import batches, db
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.books import Books, open_books
from shared.ledger.payments import Payment
from shared.ledger.refunding import book_refund, cover_by_credit, note_refund
from shared.ledger.refunds import Refund, RefundOrigin

_DEFAULT_REASON = N_("Refund")


def chosen_balances(ids: Sequence[int]) -> list[Balance]:
    """Load the balances in the order given, and refuse them unless they can be refunded together."""
    if not ids:
        raise Refusal(_("A refund needs at least one payment balance."))
    found = {
        b.id: b for batch in batches(ids) for b in db.session.scalars(select(Balance).where(Balance.id.in_(batch)))
    }
    if missing := set(ids) - found.keys():
        raise NotFound(_("There is no balance %(id)s.", id=min(missing)))
    balances = [found[balance_id] for balance_id in dict.fromkeys(ids)]
    if any(balance.type not in REFUNDABLE_TYPES for balance in balances):
        raise Refusal(_("Only balances of the type Payment or Prepayment can be refunded."))
    if len({balance.account_id for balance in balances}) > 1:
        raise Refusal(_("The balances belong to several accounts. Refund one account at a time."))
    if len({(balance.entity_id, balance.currency) for balance in balances}) > 1:
        raise Refusal(_("The balances must share business entity and currency."))
    return balances


def refundable_size(balances: Sequence[Balance]) -> int:
    """Return how much can be refunded of these balances now."""
    payments = db.session.scalars(select(Payment).where(Payment.id.in_({b.payment_id for b in balances}))).all()
    return sum(size for _payment, _balance_id, size in _parts(balances, payments))


def refund_balances(
    ids: Sequence[int],
    size: int,
    reason: str | None = None,
    *,
    compensate: bool = False,
    credit_id: int | None = None,
    reopen: bool = False,
) -> list[Refund]:
    """Book a paid refund of `size`, taking it from the balances in order. Returns one refund for each payment used.

    With `compensate`, what the balances cannot cover is booked as an over-refund. If entries still count the refunded
    money as paid, it settles the credit entry `credit_id`, or with `reopen` those entries open again. With neither, a
    task asks a clerk to decide.
    """
    with open_books() as books:
        balances = chosen_balances(ids)
        if size <= 0:
            raise Refusal(_("The amount must be greater than zero."))
        payments = books.payments(balance.payment_id for balance in balances if balance.payment_id)
        shares: dict[Payment, dict[int, int]] = {}
        left = size
        for payment, balance_id, available in _parts(balances, payments):
            if part := min(left, available):
                shares.setdefault(payment, {})[balance_id] = part
                left -= part
        if left and not compensate:
            currency = balances[0].currency
            message = _("The refund of %(amount)s is more than the %(available)s that is available.")
            raise Conflict(message % {"amount": Money(size, currency), "available": Money(size - left, currency)})
        if not shares:
            shares[_still_on_account(payments, balances[0].account_id)] = {}
        refunds = []
        for count, (payment, parts) in enumerate(shares.items(), 1):
            beyond = left if count == len(shares) else 0
            total, why = sum(parts.values()) + beyond, (reason or "").strip() or _DEFAULT_REASON
            refund = note_refund(books, payment, total, why, RefundOrigin.RECORDED, list(parts))
            refund.reopen = reopen and credit_id is None
            book_refund(books, refund, beyond=beyond)
            if credit_id is not None:
                _cover(books, payment, credit_id, total)
            refunds.append(refund)
    return refunds


def settle_credit(balance_id: int, credit_id: int) -> int:
    """Let a refund balance settle an open credit entry. Returns the size settled."""
    with open_books() as books:
        balance = db.session.get(Balance, balance_id)
        if balance is None or balance.refund_id is None or balance.amount < 0:
            raise Refusal(_("Only a refund balance can settle a credit."))
        if size := _cover(books, books.refund(balance.refund_id).payment, credit_id, balance.amount):
            return size
        raise Conflict(_("This refund is explained already, or nothing of the credit is payable."))


def _cover(books: Books, payment: Payment, credit_id: int, most: int) -> int:
    return cover_by_credit(books, payment, books.entry_beside(payment, credit_id), most)


def _parts(balances: Sequence[Balance], payments: Sequence[Payment]) -> list[tuple[Payment, int, int]]:
    """Work out how much of each balance can be refunded, less the refunds under way for its payment."""
    lines = {line.id: line for group in lines_of(payment.id for payment in payments).values() for line in group}
    by_id = {payment.id: payment for payment in payments}
    room = {payment: payment.refundable for payment in payments}
    parts = []
    for line, size in refundable_parts(list(lines.values()), (lines[balance.id] for balance in balances)):
        payment = by_id[line.payment_id or 0]
        parts.append((payment, line.id, min(size, room[payment])))
        room[payment] -= parts[-1][2]
    return parts


def _still_on_account(payments: Sequence[Payment], account_id: int) -> Payment:
    for payment in reversed(payments):
        if payment.account_id == account_id and payment.collected_at:
            return payment
    raise Conflict(_("Only a collected payment can be refunded."))
