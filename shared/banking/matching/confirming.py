"""Bank items that show money which is in the books already, because a list reported it or a user recorded it.

Such an item confirms the existing payment and makes no second one. That happens automatically only for reported money,
where the item names the invoice, has the same amount, and was booked by the day of the list. Whatever else looks like
the same money is proposed, and cannot be refunded until a user has decided.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import select, update

from shared.banking.matching.booking import Decision
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.numbers import Confidence
from shared.banking.matching.outcomes import Outcome, is_untouched, new_payment, size_of, unchanged, write
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.verdicts import Case
from shared.banking.statements.records import ITEMS_LOCK, ItemShare, ItemStatus, StatementItem
from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.numbers import number_keys, numbers_in, spelled
from shared.billing.reported_money import reported_part
from shared.core.audit import Action
from shared.core.columns import among
from shared.core.db import batches, db, exclusively, get, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import CONFIRMED, UNCONFIRMED, undo_collection
from shared.ledger.payments import TOLD, Channel, EntryItem, MatchingResult, Payment, PaymentStatus, SameMoney

ACCEPTED = Action("statement_item.same_money", N_("Taken as the same money as a payment that was in the books"))

_REPLACED = N_("The same money is in the books as another payment")
_OLDEST_BY_HAND = timedelta(120)
_NEAR = timedelta(14)  # how far a payment recorded by hand may lie from an item that does not name its invoice
_BANKS_FACTS = {
    "bank_account_id": "bank_account_id",
    "bank_reference": "bank_reference",
    "counterparty_name": "name",
    "counterparty_iban": "iban",
    "counterparty_bic": "bic",
}


@dataclass(slots=True, eq=False)
class _Unconfirmed:
    """Money in the books that no bank item has shown. Without a payment, it was paid before its invoice came."""

    payment_id: int | None
    invoice_id: int | None
    account_id: int
    amount: int  # positive if it came in, as on a statement
    currency: str
    day: date  # the date of the list, or the one that the user gave
    by_hand: bool
    issued: date | None
    numbers: list[str]
    used: bool = False

    def may_be(self, item: Any) -> bool:
        if self.used or self.currency != item.currency or (self.amount > 0) != (item.amount > 0):
            return False
        return self.by_hand or bool(item.booking_date <= self.day)


class UnconfirmedMoney:
    """What one matching run knows of a business entity's unconfirmed money, for items booked from `since` on."""

    def __init__(self, entity_id: int, since: date) -> None:
        self._by_number: dict[str, list[_Unconfirmed]] = defaultdict(list)
        self._by_amount: dict[tuple[int, int], list[_Unconfirmed]] = defaultdict(list)
        self._proposed: dict[int, list[_Unconfirmed]] = {}
        since = max(since, date(1900, 1, 1))
        for told in (*_paid_before(entity_id, since), *_told_payments(entity_id, since)):
            self._by_amount[told.account_id, told.amount].append(told)
            for number in set(map(spelled, told.numbers)):
                self._by_number[number].append(told)

    def sift(self, cases: list[Case], *, dry_run: bool) -> tuple[list[Case], list[int]]:
        """Book the items that confirm reported money, and put a doubt on those that may.

        Returns the cases that are still to be decided, and the ids of the items that were booked.
        """
        if not self._by_amount:
            return cases, []
        sure = {}
        for case in cases:
            item = case.evidence.item
            found, is_sure = ([], False) if item.is_return or item.transactions > 1 else self._find(case.evidence)
            if is_sure and not (case.doubts or item.left_to_user or item.twin_id):
                sure[item.id] = item, found
                for told in found:
                    told.used = True
            elif found:
                case.doubt(MatchReason.SAME_MONEY)
                self._proposed[item.id] = found
        booked = list(sure) if dry_run else [key for batch in batches(sure.values(), 200) for key in _book(batch)]
        return [case for case in cases if case.evidence.item.id not in sure], booked

    def _find(self, evidence: Evidence) -> tuple[list[_Unconfirmed], bool]:
        item, size = evidence.item, evidence.size
        spellings = numbers_in(f"{item.remittance or ''} {item.creditor_reference or ''}")
        by_number = {
            told: key for key in sorted(spellings) for told in self._by_number.get(key, ()) if told.may_be(item)
        }
        named = [told for told, key in by_number.items() if not key.isdigit() or told.account_id in evidence.payers]
        # An open invoice that the text names and the amount fits is what this money is for, unless it is the same one.
        meant = {
            mention.known.owner.number
            for mention in evidence.mentions
            if mention.clarity > Confidence.FAINT and mention.known.owner.unpaid and evidence.pays(mention.known.owner)
        }
        exact = [[told] for told in by_number if abs(told.amount) == size]
        if len(named) > 1 and sum(abs(told.amount) for told in named) == size:
            exact.append(named)
        # A duplicate whose number is only written differently counts as the same invoice.
        exact = [group for group in exact if all(_has_number(group, number) for number in meant)]
        if exact:
            group = min(exact, key=lambda group: any(told.by_hand for told in group))
            is_plain = all(told in named for told in group) or (not evidence.payers and len(by_number[group[0]]) > 3)
            return group, is_plain and not any(told.by_hand for told in group)
        if meant:
            return [], False
        if partly := [told for told in named if not told.by_hand or abs(told.amount) < size]:
            return partly, False
        if any(mention.clarity > Confidence.FAINT for mention in evidence.mentions):
            return [], False
        for account_id in sorted(evidence.payers):
            for told in self._by_amount.get((account_id, evidence.sign * size), ()):
                is_near = abs(told.day - item.booking_date) <= _NEAR
                if told.may_be(item) and (is_near if told.by_hand else (told.issued or date.min) <= item.booking_date):
                    return [told], False
        return [], False

    def propose(self, decisions: Sequence[Decision]) -> None:
        """Put "the same money" first among the proposals of the items in doubt, and "other money" after it."""
        for outcome in (decision.outcome for decision in decisions) if self._proposed else ():
            if outcome.status is ItemStatus.OPEN and (found := self._proposed.get(outcome.item.id)):
                account, parts = found[0].account_id, [[told.payment_id, told.invoice_id] for told in found]
                same = {"account": account, "same_money": parts, "reasons": stored([MatchReason.TOLD_BEFORE])}
                others = outcome.proposals or [{"account": account, "reasons": None}]
                outcome.proposals, outcome.matching_result = [same, *others], MatchingResult.ACCOUNT_MATCHED


def withhold_refunds(decisions: Sequence[Decision]) -> None:
    """After booking, block refunds of the payments whose items may be the same money, and unblock the others."""
    marks: dict[SameMoney | None, list[int]] = defaultdict(list)
    for outcome in (decision.outcome for decision in decisions):
        now, before = (MatchReason.SAME_MONEY.name in (why or "") for why in (outcome.reasons, outcome.item.reasons))
        if outcome.payment_id and now != before:
            marks[SameMoney.BANK_ITEM if now else None].append(outcome.payment_id)
    for mark, ids in marks.items():
        with transaction():
            for batch in batches(ids):
                db.session.execute(update(Payment).where(Payment.id.in_(batch)).values(same_money=mark))


def _paid_before(entity_id: int, since: date) -> Iterator[_Unconfirmed]:
    zone = ZoneInfo(get(BusinessEntity, entity_id).timezone)
    query = select(Invoice.id, Invoice.account_id, Invoice.paid_amount, Invoice.currency, Invoice.created_at)
    query = query.add_columns(Invoice.date, Invoice.number, Invoice.reference).where(
        Invoice.paid_amount != 0,
        Invoice.entity_id + 0 == entity_id,
        Invoice.status.in_((InvoiceStatus.OPEN, InvoiceStatus.PAID)),
        Invoice.created_at >= datetime.combine(since - timedelta(1), time.min, UTC),
    )
    rows: Any = db.session.connection().execute(query)
    for key, account_id, paid, currency, came, issued, *numbers in rows:
        day = came.astimezone(zone).date()
        yield _Unconfirmed(None, key, account_id, paid, currency, day, False, issued, list(filter(None, numbers)))


def _told_payments(entity_id: int, since: date) -> Iterator[_Unconfirmed]:
    query = (
        select(Payment.id, Payment.account_id, Payment.initial_amount, Payment.currency, Payment.date, Payment.channel)
        .add_columns(Entry.invoice_id, Entry.statement_date, Entry.statement_no, Entry.payment_reference)
        .outerjoin(EntryItem, (EntryItem.payment_id == Payment.id) & (EntryItem.assigned_amount != 0))
        .outerjoin(Entry, Entry.id == EntryItem.entry_id)
        .where(among(Payment.channel, TOLD), Payment.date >= since - _OLDEST_BY_HAND, Payment.entity_id == entity_id)
        .where(Payment.status == PaymentStatus.COLLECTED, Payment.bank_account_id.is_(None))
        .order_by(Payment.date, Payment.id)
    )
    found: dict[int, _Unconfirmed] = {}
    for key, account_id, amount, currency, day, channel, invoice_id, issued, *numbers in db.session.execute(query):
        by_hand = channel is Channel.MANUAL
        told = found.setdefault(
            key, _Unconfirmed(key, invoice_id, account_id, -amount, currency, day, by_hand, issued, [])
        )
        told.numbers += filter(None, numbers)
    yield from found.values()


def _book(sure: Sequence[tuple[Any, list[_Unconfirmed]]]) -> list[int]:
    outcomes = []
    with transaction():
        exclusively(ITEMS_LOCK)
        fresh = unchanged([item for item, _found in sure])
        with open_books() as books:
            books.lock(told.account_id for _item, found in sure for told in found)
            for item, found in sure:
                parts = [(told.payment_id, told.invoice_id) for told in found]
                if item.id in fresh and _available(books, item, parts) == size_of(item):
                    outcomes.append(_confirm(books, item, parts, MatchingResult.SETTLED_BY_MATCH))
        write(outcomes)
    return [outcome.item.id for outcome in outcomes]


def accept_same_money(item_id: int) -> None:
    """Book a user's answer that an item is the money proposed for it. What it brings beyond that is left over."""
    with transaction():
        exclusively(ITEMS_LOCK)
        item = db.session.execute(select(StatementItem.__table__).filter_by(id=get(StatementItem, item_id).id)).one()
        proposal = next((proposal for proposal in item.proposals or () if "same_money" in proposal), None)
        with open_books() as books:
            parts = proposal["same_money"] if proposal and item.status is ItemStatus.OPEN else []
            owners = (get(Payment, key) if key else get(Invoice, invoice_id) for key, invoice_id in parts)
            books.lock([owner.account_id for owner in owners])
            if not _available(books, item, parts):
                raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
            outcome = _confirm(books, item, parts, MatchingResult.MANUALLY_SETTLED)
        write([outcome])
        ACCEPTED.record_ids(StatementItem, [item_id])


def _available(books: Books, item: Any, parts: Sequence[Any]) -> int:
    """Return how much of the proposed money is still unconfirmed under the lock, or 0 if any of it has changed."""
    if item.payment_id and not is_untouched(books.payment(item.payment_id)):
        return 0
    sizes = []
    for payment_id, invoice_id in parts:
        if payment_id:
            payment = books.payment(payment_id)
            sizes.append(payment.size * (payment.status is PaymentStatus.COLLECTED and not payment.bank_account_id))
        else:
            (invoice,) = locked_invoices(books, [invoice_id])
            sizes.append(abs(invoice.paid_amount) * (invoice.status is not InvoiceStatus.CANCELED))
    return sum(sizes) if all(sizes) else 0


def _confirm(books: Books, item: Any, parts: Sequence[Any], result: MatchingResult) -> Outcome:
    left, payments = size_of(item), []
    for payment_id, invoice_id in parts:
        payment = books.payment(payment_id) if payment_id else None
        if payment is None or payment.size > left:
            payment = reported_part(books, invoice_id, payment, left) if left and invoice_id else None
        if payment:
            for name, source in _BANKS_FACTS.items():
                setattr(payment, name, getattr(item, source))
            payment.date = item.booking_date
            CONFIRMED.record(payment)
            payments.append(payment)
            left -= payment.size
    if not payments:
        raise Conflict(_("That payment has another amount."))
    if item.payment_id:
        undo_collection(books, books.payment(item.payment_id), PaymentStatus.CANCELED, _REPLACED)
    if left:
        payments.append(new_payment(books, item, payments[0].account_id, left))
    if len(payments) > 1:
        db.session.add_all(ItemShare(item_id=item.id, payment_id=payment.id) for payment in payments)
    payment_id = payments[0].id if len(payments) == 1 else None
    return Outcome(item, ItemStatus.SETTLED, result, stored([MatchReason.TOLD_BEFORE]), payment_id)


def unconfirm(books: Books, item: StatementItem) -> None:
    """Detach an item from the payments that it only confirmed, before its match is undone. They stay in the books."""
    shares = db.session.scalars(select(ItemShare).filter_by(item_id=item.id)).all()
    ids = [item.payment_id, *(share.payment_id for share in shares)]
    told = select(Payment.id).where(Payment.id.in_(ids), Payment.channel.in_(TOLD))
    if item.status is not ItemStatus.SETTLED or not (confirmed := db.session.scalars(told).all()):
        return
    books.lock(db.session.scalars(select(Payment.account_id).where(Payment.id.in_(ids))).all())
    for payment in books.payments(confirmed):
        if payment.kept != payment.size or any(refund.under_way for refund in payment.refunds):
            raise Conflict(_("Part of this money has gone back or is about to, so its match cannot be undone."))
        for name in _BANKS_FACTS:
            setattr(payment, name, None)
        UNCONFIRMED.record(payment)
    item.payment_id = None
    for share in shares:
        if share.payment_id in confirmed:
            db.session.delete(share)


def _has_number(group: Sequence[_Unconfirmed], number: str) -> bool:
    """Tell whether this money was told for the invoice with this number, whatever its case, zeros and separators."""
    return any(number_keys(number) & number_keys(own) for told in group for own in told.numbers)
