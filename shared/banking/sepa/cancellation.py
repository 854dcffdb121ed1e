"""Ending the order lines that will not be executed, because they were canceled, are outdated or were rejected."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import and_, or_, select

from shared.banking.sepa.orders import (
    LineStatus,
    Order,
    OrderLine,
    OrderStatus,
    has_lines,
    latest_debit_day,
    locked_order,
    move_order,
    takes_addresses,
)
from shared.banking.sepa.returns import treat_instrument
from shared.collection.gate.checking import objections, worth_asking
from shared.collection.gate.objections import Stop
from shared.collection.own_money import awaiting_own_money, may_have_own_money
from shared.core.audit import Action
from shared.core.copies import copies
from shared.core.db import batches, db, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.books import Books, open_books
from shared.ledger.entries import CreditApproval, Entry
from shared.ledger.instruments import Instrument, MoneyFlow
from shared.ledger.lifecycle import give_up, undo_collection
from shared.ledger.payments import EntryItem, Payment, PaymentStatus
from shared.ledger.refunding import fail_refund, refund_not_sent, still_fits, unbook_refund
from shared.ledger.refunds import Refund, RefundStatus
from shared.ledger.return_reasons import Remedy, explain, is_duplicate, reason_for
from shared.ledger.settlement import hold

CALLED_OFF = Action("order.called_off", N_("Called off, with the assurance that the bank will not execute it"))

ORDER_CANCELED = N_("The order was canceled")
NOT_NEEDED = N_("Taken out of the order, because the amount is no longer owed in full")
OUTDATED = N_("Taken out of the order, because the bank details or the approval have changed")
NOW_HELD = N_("Taken out of the order, because the entry or its customer is held")
MAY_BE_PAID = N_("Taken out of the order, because a bank item that awaits a decision may be its payment")
PUT_OFF = N_("Taken out of the order, because the due date was put off")
OWN_MONEY_FIRST = N_("Taken out of the order, because the customer's own money is used first")
TOO_FAR_AHEAD = N_("Taken out of the order, because its day is more than 14 days ahead")
NO_ADDRESS = N_("Taken out of the order, because the bank account's format cannot carry the address")
HELD_AFTER_REJECTION = N_("Rejected by the bank as refused or as a duplicate")
_BY_STOP = {Stop.BANK_ITEM: MAY_BE_PAID, Stop.CHANGE_FREES_MONEY: OWN_MONEY_FIRST}


def issued_lines(*conditions: Any) -> list[int]:
    query = select(OrderLine.id).where(OrderLine.status == LineStatus.ISSUED, *conditions)
    return list(db.session.scalars(query.order_by(OrderLine.id)))


def cancel_order(order_id: int, reason: str | None = None, *, bank_will_not_execute: bool = False) -> None:
    """Cancel an order and free the entries of its unexecuted lines. Calling it again finishes an interrupted call."""
    with transaction():
        order = locked_order(order_id)
        if not has_lines(order_id, LineStatus.ISSUED):
            if order.status is OrderStatus.CANCELED:
                return
            raise Conflict(_("An order that is %(status)s cannot be canceled.", status=_(order.status)))
        if order.status is OrderStatus.SENDING:
            raise Conflict(_("The order is being sent right now. Try again in a few minutes."))
        if order.status not in (OrderStatus.CREATED, OrderStatus.CANCELED):
            if not bank_will_not_execute:
                raise Conflict(_("The order has left Tallyport. Confirm that the bank will not execute it."))
            CALLED_OFF.record(order, reason)
        # The status changes first, so that nobody hands the order out while its lines are being freed.
        if not has_lines(order_id, LineStatus.EXECUTED, LineStatus.RETURNED):
            move_order(order, OrderStatus.CANCELED, reason)
    cancel_lines(issued_lines(OrderLine.order_id == order_id), ORDER_CANCELED)


def finish_cancellations() -> None:
    canceled = select(Order.id).where(Order.status == OrderStatus.CANCELED)
    cancel_lines(issued_lines(OrderLine.order_id.in_(canceled)), ORDER_CANCELED)


def cancel_lines(line_ids: Iterable[int], message: str, *, only_unsent: bool = False) -> None:
    for batch in batches(line_ids):
        with open_books() as books:
            for line, subject in _still_issued(books, batch):
                if not only_unsent or line.order.status is OrderStatus.CREATED:
                    if isinstance(subject, Refund):
                        refund_not_sent(books, _pending(books, subject, message), message)
                    else:
                        _end(books, subject, PaymentStatus.CANCELED, message, None)


def drop_outdated_lines(*conditions: Any) -> None:
    """Cancel the lines of unsent orders that would no longer be ordered today."""
    for message, line_ids in outdated_lines(*conditions):
        cancel_lines(line_ids, message, only_unsent=True)


def outdated_lines(*conditions: Any) -> Iterator[tuple[str, list[int]]]:
    """Yield each reason for taking lines out of unsent orders, with the ids of the lines that it applies to."""
    unsent = OrderLine.order_id.in_(select(Order.id).where(Order.status == OrderStatus.CREATED))
    is_debit = OrderLine.sequence != ""
    changed = or_(
        and_(~Instrument.active, OrderLine.refund_id.is_(None)),
        Instrument.iban != OrderLine.iban,
        and_(is_debit, Instrument.mandate_reference != OrderLine.mandate_reference),
        and_(is_debit, Instrument.incoming_flow != MoneyFlow.UNRESTRICTED),
        and_(~is_debit, Instrument.outgoing_flow == MoneyFlow.DISALLOWED),
        and_(~is_debit, Instrument.outgoing_flow == MoneyFlow.REFUND_ONLY, OrderLine.refund_id.is_(None)),
    )
    unapproved = and_(~is_debit, Entry.credit_approval.in_((CreditApproval.PENDING, CreditApproval.REJECTED)))
    outdated = or_(
        select(Instrument.id).where(Instrument.id == OrderLine.instrument_id, changed).exists(),
        select(Entry.id).where(Entry.id == OrderLine.entry_id, unapproved).exists(),
    )
    yield OUTDATED, issued_lines(unsent, outdated, *conditions)
    is_later = select(Entry.id).where(Entry.id == OrderLine.entry_id, Entry.due_date > OrderLine.day).exists()
    yield PUT_OFF, issued_lines(unsent, is_debit, is_later, *conditions)
    yield from _refused_by_banks(*conditions)
    yield from _stopped_by_the_gate(unsent, *conditions).items()
    # These payments stopped being needed during an upload, when they could not be canceled. The upload then failed.
    needless = or_(Payment.stop_wanted, and_(Payment.unconfirmed, Payment.available_amount != 0))
    yield NOT_NEEDED, issued_lines(unsent, OrderLine.payment.has(needless), *conditions)
    refunds = (
        select(OrderLine.id, Refund)
        .join(OrderLine.refund)
        .where(OrderLine.status == LineStatus.ISSUED, unsent, *conditions)
    )
    yield NOT_NEEDED, [line_id for line_id, refund in db.session.execute(refunds).all() if not still_fits(refund)]
    # This comes last, because a debit that is no longer needed counts as money on its way until it is taken out.
    yield OWN_MONEY_FIRST, _with_own_money(unsent, is_debit, *conditions)


def _with_own_money(*conditions: Any) -> list[int]:
    """Return the ids of the lines whose customers have money with us by now that could settle their entries."""
    lines = select(OrderLine.id, Entry).join(Entry, Entry.id == OrderLine.entry_id)
    lines = lines.where(OrderLine.status == LineStatus.ISSUED, may_have_own_money(), *conditions)
    by_entity: dict[int, dict[Entry, int]] = defaultdict(dict)
    for line_id, entry in db.session.execute(lines):
        by_entity[entry.entity_id][entry] = line_id
    found = []
    for line_ids in by_entity.values():
        for entries in batches(line_ids):
            funded = awaiting_own_money(entries)
            found += [line_ids[entry] for entry in entries if entry.id in funded]
    return found


def _refused_by_banks(*conditions: Any) -> Iterator[tuple[str, list[int]]]:
    """Yield the lines for which a bank would refuse a waiting order's whole file, each list with its reason.

    Planning makes no such lines. They come from release 1.0.0, or from a setting or clock that was changed since.
    """
    for order in db.session.scalars(select(Order).filter_by(status=OrderStatus.CREATED)).all():
        its_lines = (OrderLine.order_id == order.id, *conditions)
        if order.is_debit:
            yield TOO_FAR_AHEAD, issued_lines(OrderLine.day > latest_debit_day(order.entity), *its_lines)
        if not takes_addresses(order.bank_account):
            yield NO_ADDRESS, issued_lines(OrderLine.address.is_not(None), *its_lines)


def _stopped_by_the_gate(*conditions: Any) -> dict[str, list[int]]:
    """Return the ids of the lines whose entries the gate now stops, grouped by the reason.

    A pause does not count here, because it stops the whole order.
    """
    # The entries are found through the payment's items, because a new payment plan updates those but not the line.
    paid = (
        select(EntryItem.entry_id, OrderLine.id)
        .join(EntryItem, EntryItem.payment_id == OrderLine.payment_id)
        .where(OrderLine.status == LineStatus.ISSUED, EntryItem.intended_amount != 0, *conditions)
        .where(select(Entry.id).where(Entry.id == EntryItem.entry_id, worth_asking()).exists())
    )
    stopped: dict[str, list[int]] = {}
    for batch in batches(db.session.execute(paid).all(), 2000):
        found = objections(copies(Entry, Entry.id.in_([entry_id for entry_id, _line_id in batch])))
        for entry_id, line_id in batch:
            if entry_id in found and (stop := found[entry_id][0].stop) is not Stop.PAUSED:
                stopped.setdefault(_BY_STOP.get(stop, NOW_HELD), []).append(line_id)
    return stopped


def reject_lines(line_ids: Iterable[int], code: str | None, text: str | None, *, singly: bool) -> int:
    """Book the bank's rejection of these lines, and return how many of them were still open.

    `singly` means that the bank rejected each line by itself. Otherwise the code is about the file or our account, and
    says nothing about the mandate. A payment that is rejected as a duplicate is held for a person to check, because the
    bank may well execute the original.
    """
    message, remedy, count = explain(code, text), reason_for(code).remedy, 0
    held = is_duplicate(code) or (singly and remedy in (Remedy.DISPUTE, Remedy.END))
    for batch in batches(line_ids):
        with open_books() as books:
            for line, subject in _still_issued(books, batch):
                count += 1
                line.code, line.message = code if singly else None, message
                if isinstance(subject, Payment):
                    _end(books, subject, PaymentStatus.REJECTED, message, code)
                    for item in subject.items if held else ():
                        hold(item.entry, HELD_AFTER_REJECTION)
                    if singly:
                        treat_instrument(subject, code, message)
                elif singly and not is_duplicate(code):
                    fail_refund(books, _pending(books, subject, message), RefundStatus.REJECTED, message)
                else:
                    line.status = LineStatus.REJECTED
                    refund_not_sent(books, _pending(books, subject, message), message, needs_approval=held)
    return count


def _still_issued(books: Books, line_ids: Sequence[int]) -> list[tuple[OrderLine, Payment | Refund]]:
    """Lock the accounts and then the orders of these lines, and return each open line with its payment or refund."""
    keys = select(OrderLine.order_id, OrderLine.payment_id, OrderLine.refund_id, Refund.payment_id.label("refunded_id"))
    rows = db.session.execute(keys.outerjoin(OrderLine.refund).where(OrderLine.id.in_(line_ids))).all()
    payments = {p.id: p for p in books.payments(row.payment_id or row.refunded_id for row in rows)}
    refunds = {refund.id: refund for payment in payments.values() for refund in payment.refunds}
    orders = [locked_order(order_id) for order_id in sorted({row.order_id for row in rows})]
    query = (
        select(OrderLine)
        .where(OrderLine.id.in_(line_ids), OrderLine.status == LineStatus.ISSUED)
        .order_by(OrderLine.id)
    )
    lines = db.session.scalars(query.execution_options(populate_existing=True)).all() if orders else ()
    return [(line, refunds[line.refund_id] if line.refund_id else payments[line.payment_id or 0]) for line in lines]


def _end(books: Books, payment: Payment, status: PaymentStatus, message: str, code: str | None) -> None:
    if payment.unconfirmed:
        undo_collection(books, payment, status, message, code)
    else:
        give_up(books, payment, status, message, code)


def _pending(books: Books, refund: Refund, message: str) -> Refund:
    if refund.unconfirmed:
        unbook_refund(books, refund, message)
    return refund
