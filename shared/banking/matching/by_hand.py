"""What a clerk does with an item: settle, split, put on account, book as a return, ignore, and undo any of it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from sqlalchemy import delete, select, update

from shared.banking.matching.booking import claims_discount
from shared.banking.matching.by_id import FOUND_LATER, take_back, undo_ours
from shared.banking.matching.configurations import Criterion, save_configuration
from shared.banking.matching.confirming import unconfirm
from shared.banking.matching.directory import is_free
from shared.banking.matching.outcomes import is_untouched, new_payment, split_payments
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.running import MatchingTally, run_matching
from shared.banking.statements.contents import is_iban
from shared.banking.statements.records import ITEMS_LOCK, UNDECIDED, UNMATCHED, ItemShare, ItemStatus, StatementItem
from shared.billing.shortfalls import review_shortfalls
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, KnownIban
from shared.ledger.adjustments import apply_credit
from shared.ledger.books import Books, open_books
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import undo_collection
from shared.ledger.payments import MatchingResult, Payment, PaymentStatus
from shared.ledger.settlement import put_on_account, settle, undo_settlement

SETTLED = Action("statement_item.settled", N_("Settled by hand: %(entries)s"))
PUT_ON_ACCOUNT = Action("statement_item.put_on_account", N_("Put on the account of %(name)s"))
RETURNED = Action("statement_item.returned", N_("Booked as the return of payment %(payment)s"))
IGNORED = Action("statement_item.ignored", N_("Ignored"))
UNDONE = Action("statement_item.undone", N_("Match undone"))

_IGNORING_FIRST = 5


@contextmanager
def _deciding(item_id: int) -> Iterator[tuple[Books, StatementItem]]:
    with transaction():
        exclusively(ITEMS_LOCK)
        item = get(StatementItem, item_id)
        if item.status is not ItemStatus.OPEN:
            raise Conflict(_("This item is not open any more. Undo its match first."))
        with open_books() as books:
            yield books, item


def _own_payment(books: Books, item: StatementItem) -> Payment:
    payment = books.payment(item.payment_id or 0)
    if not is_untouched(payment):
        raise Conflict(_("Something else has been done with this money meanwhile. See its payment."))
    return payment


def _close(item: StatementItem, status: ItemStatus, result: MatchingResult, payment: Payment | None) -> None:
    item.status, item.matching_result, item.payment_id = status, result, payment.id if payment else None
    item.reasons = item.proposals = None
    UNMATCHED.close(item)


def _learn(item: StatementItem, account_id: int) -> None:
    known = select(KnownIban.id).filter_by(account_id=account_id, iban=item.iban)
    if is_iban(item.iban) and db.session.scalar(known) is None:
        db.session.add(KnownIban(account_id=account_id, iban=item.iban))
        item.taught_account_id = account_id


def settle_item(
    item_id: int, sizes: Mapping[int, int | None], *, learn_iban: bool = True, credit_ids: Sequence[int] = ()
) -> None:
    """Settle these entries in order, each by its size or with None by as much as fits.

    What is left stays on the first entry's account. A payment has one account, so entries of several get one each.
    `credit_ids` are credit notes that the payer has deducted. They are netted against what the money leaves open,
    starting with the last entry.
    """
    if not sizes:
        raise Refusal(_("Choose at least one entry."))
    with _deciding(item_id) as (books, item):
        loaded = books.entries([*sizes, *credit_ids])
        entries, credits = loaded[: len(sizes)], loaded[len(sizes) :]
        payment, shares = _own_payment(books, item), _shares(item, entries, sizes, bool(credits))
        totals: dict[int, int] = defaultdict(int)
        for entry, size in shares.items():
            totals[entry.account_id] += size
        first = next(iter(totals))
        totals[first] += item.size - sum(shares.values())
        if len(totals) == 1:
            payments = {first: payment}
            put_on_account(books, payment, first)
            books.surpluses[payment.id] = payment
        else:
            payments = split_payments(books, item, payment, totals)
        for entry, size in shares.items():
            settle(books, payments[entry.account_id], entry, size, result=MatchingResult.MANUALLY_SETTLED)
        for credit in credits:
            _net(books, credit, entries)
        review_shortfalls(books, payments.values(), claims_discount=claims_discount(item))
        _close(item, ItemStatus.SETTLED, MatchingResult.MANUALLY_SETTLED, payment if len(totals) == 1 else None)
        if learn_iban and len(totals) == 1:
            _learn(item, first)
        SETTLED.record(item, entries=", ".join(dict.fromkeys(entry.label for entry in shares)))


def _net(books: Books, credit: Entry, entries: list[Entry]) -> None:
    side = (credit.account_id, credit.entity_id, credit.currency, -credit.sign)
    own = [entry for entry in entries if (entry.account_id, entry.entity_id, entry.currency, entry.sign) == side]
    if not own or not credit.unpaid or not is_free(credit):
        raise Conflict(_("%(entry)s cannot be set off against the ticked entries.", entry=credit.label))
    for entry in reversed(own):
        apply_credit(books, credit, entry, MatchReason.CREDIT_NOTE.words)


def _shares(
    item: StatementItem, entries: list[Entry], sizes: Mapping[int, int | None], with_credits: bool
) -> dict[Entry, int]:
    # An entry that a credit note covers in full gets no money.
    if any(size is not None and size < (0 if with_credits else 1) for size in sizes.values()) or set(
        sizes.values()
    ) == {0}:
        raise Refusal(_("The amount must be greater than zero."))
    left = item.size - sum(filter(None, sizes.values()))
    if left < 0:
        raise Refusal(_("These amounts are more than the %(amount)s of the item.", amount=item.money))
    shares = {}
    for entry in entries:
        if not entry.unpaid:
            raise Conflict(_("Nothing of %(entry)s is unpaid.", entry=entry.label))
        if (size := sizes[entry.id]) is None:
            size = min(left, entry.unpaid)
            left -= size
        if size:
            shares[entry] = size
    return shares


def put_item_on_account(item_id: int, account_id: int, *, learn_iban: bool = True) -> None:
    """Put an item's money on a customer's account without settling an entry. It stays available there."""
    with _deciding(item_id) as (books, item):
        account = get(Account, account_id)
        books.lock([account_id])
        payment = _own_payment(books, item)
        put_on_account(books, payment, account_id)
        payment.matching_result = MatchingResult.ACCOUNT_MATCHED
        _close(item, ItemStatus.ON_ACCOUNT, MatchingResult.ACCOUNT_MATCHED, payment)
        if learn_iban:
            _learn(item, account_id)
        PUT_ON_ACCOUNT.record(item, name=account.name)


def book_item_as_return(item_id: int, payment_id: int) -> None:
    with _deciding(item_id) as (books, item):
        original = books.payment(payment_id)
        payment = _own_payment(books, item)
        is_opposite = original.sign != payment.sign and original.provider_id is None
        if not is_opposite or (original.entity_id, original.currency) != (item.entity_id, item.currency):
            raise Conflict(_("This item cannot be the return of that payment."))
        if doubt := take_back(books, item, original):
            raise Conflict(
                _("That payment has been returned already.")
                if doubt is MatchReason.SEEN_BEFORE
                else _("That payment has another amount.")
            )
        undo_collection(books, payment, PaymentStatus.CANCELED, FOUND_LATER)
        _close(item, ItemStatus.RETURNED, MatchingResult.PAYMENT_ID_MATCHED, original)
        RETURNED.record(item, payment=original.id)


def ignore_item(item_id: int, comment: str | None = None, *, always: bool = False) -> None:
    """Ignore an item that is no customer's money, such as a fee. `always` adds a rule for its other party."""
    with _deciding(item_id) as (books, item):
        undo_collection(books, _own_payment(books, item), PaymentStatus.CANCELED, IGNORED.sentence)
        _close(item, ItemStatus.IGNORED, MatchingResult.UNMATCHED, None)
        item.comment = comment or None
        IGNORED.record(item, comment)
        if always:
            if (mark := mark_of(item)) is None:
                raise Refusal(_("This item has no IBAN, name or text by which others like it could be known."))
            save_configuration(
                None,
                name=item.name or mark,
                criterion=Criterion.IGNORE,
                priority=_IGNORING_FIRST,
                entity_id=item.entity_id,
                pattern=f"^{re.escape(mark)}$",
            )


def mark_of(item: StatementItem) -> str | None:
    """Return the IBAN, name or text by which a rule can recognise further items like this one."""
    mark = item.iban or item.name or item.remittance or item.note
    return mark if mark and len(mark) <= 140 else None


def ignore_items(item_ids: Sequence[int], comment: str | None = None) -> int:
    """Ignore those of the items that are open. Returns how many they were."""
    count = 0
    for batch in batches(item_ids, 50):
        with transaction():
            exclusively(ITEMS_LOCK)
            still_open = select(StatementItem.id).filter_by(status=ItemStatus.OPEN).where(StatementItem.id.in_(batch))
            for item_id in db.session.scalars(still_open).all():
                ignore_item(item_id, comment)
                count += 1
    return count


def can_be_undone(item: StatementItem) -> bool:
    return item.status not in UNDECIDED


def undo_match(item_id: int) -> None:
    """Undo an item's match, which reopens it and its entries.

    Automatic matching then only proposes, until `match_again`.
    """
    with transaction():
        exclusively(ITEMS_LOCK)
        item = get(StatementItem, item_id)
        if not can_be_undone(item):
            raise Conflict(_("This item has no match that could be undone."))
        with open_books() as books:
            payment = _take_apart(books, item) or new_payment(books, item, None)
            payment.matching_result = item.matching_result = MatchingResult.UNMATCHED
            item.status, item.payment_id, item.left_to_user = ItemStatus.OPEN, payment.id, True
        if item.taught_account_id:
            db.session.execute(delete(KnownIban).filter_by(account_id=item.taught_account_id, iban=item.iban))
        item.reasons, item.comment, item.taught_account_id, item.refund_id = (
            stored([MatchReason.UNDONE]),
            None,
            None,
            None,
        )
        UNMATCHED.open(item, amount=item.money)
        UNDONE.record(item)
    run_matching(item_ids=[item_id])


def _take_apart(books: Books, item: StatementItem) -> Payment | None:
    """Undo what an item has booked. Returns its payment, unless that had to be canceled."""
    unconfirm(books, item)
    shares = db.session.scalars(select(ItemShare).filter_by(item_id=item.id)).all()
    for share in shares:
        db.session.delete(share)
    if item.status is ItemStatus.RETURNED or item.matching_result is MatchingResult.SETTLED_BY_PAYMENT_ID:
        undo_ours(books, item, shares, UNDONE.sentence)
        return None
    for payment in books.payments(share.payment_id or 0 for share in shares):
        undo_collection(books, payment, PaymentStatus.CANCELED, UNDONE.sentence)
    if item.payment_id is None:
        return None
    payment = books.payment(item.payment_id)
    if payment.kept != payment.size or any(refund.under_way for refund in payment.refunds):
        raise Conflict(_("Part of this money has gone back or is about to, so its match cannot be undone."))
    for settlement in payment.items:
        if settlement.assigned_amount:
            undo_settlement(books, settlement, reason=UNDONE.sentence)
    put_on_account(books, payment, None, reason=UNDONE.sentence)
    return payment


def match_again(item_ids: Sequence[int], *, not_twins: bool = False) -> MatchingTally:
    """Match these items again, also where a user has undone the match.

    With `not_twins`, the user says that none of them repeats a booking of another file.
    """
    for batch in batches(item_ids):
        with transaction():
            exclusively(ITEMS_LOCK)
            undone = update(StatementItem).filter_by(status=ItemStatus.OPEN, left_to_user=True)
            db.session.execute(undone.where(StatementItem.id.in_(batch)).values(left_to_user=False))
            if not_twins:
                chosen = update(StatementItem).filter_by(status=ItemStatus.OPEN).where(StatementItem.id.in_(batch))
                db.session.execute(chosen.values(twin_id=None))
    return run_matching(item_ids=item_ids)


def payments_of(item: StatementItem, most: int) -> Sequence[Payment]:
    shared = select(ItemShare.payment_id).filter_by(item_id=item.id).order_by(ItemShare.id).limit(most)
    ids = [item.payment_id, *db.session.scalars(shared)]
    return db.session.scalars(select(Payment).where(Payment.id.in_(ids)).order_by(Payment.id)).all()
