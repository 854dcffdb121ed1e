"""What happens when a payment leaves a little of an invoice open: a cash discount, a write-off, or a question."""

from collections.abc import Iterable

from shared.core.audit import Action
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.allowances import ask_clerk, end_question, grant_if_earned, item_in_question, offer
from shared.ledger.books import Books, open_books
from shared.ledger.discounts import GRACE, Discount, best_on, discounts_by_entry
from shared.ledger.entries import EntryType, ReductionKind
from shared.ledger.payments import EntryItem, Payment

CLAIM_KEPT = Action("entry.claim_kept", N_("The claim to the remaining %(amount)s is kept"))

ANSWERS = {"discount": ReductionKind.DISCOUNT, "write-off": ReductionKind.WRITE_OFF, "keep": None}
SMALL_PERCENT = 3
LARGEST_DISCOUNT_PERCENT = 10
ROUNDING = 1  # the payer's software may round a discount the other way


def review_shortfalls(books: Books, payments: Iterable[Payment], *, claims_discount: bool = False) -> None:
    """Handle what these newly settled payments leave open of their entries: grant it, write it off, or ask a clerk.

    `claims_discount` says that the payer mentions a discount, so a larger rest is put to the clerk as well.
    """
    settled = [item for payment in payments for item in payment.items if item.assigned_amount and not item.refund_id]
    short = [item for item in settled if item.entry.unpaid and item.entry.type is EntryType.DEBIT]
    discounts = discounts_by_entry(item.entry_id for item in short)
    for item in short:
        _review(books, item, discounts.get(item.entry_id, []), claims_discount)


def _review(books: Books, item: EntryItem, discounts: list[Discount], claims_discount: bool) -> None:
    entry, payment, entity = item.entry, item.payment, books.entity(item.entry.entity_id)
    rest, earned = entry.unpaid, best_on(payment.date - GRACE, discounts)
    # A fee comes off the whole transfer, and shows on the last of the invoices that it pays.
    billed = sum(other.entry.open_amount for other in payment.items if other.assigned_amount)
    percent = LARGEST_DISCOUNT_PERCENT if claims_discount else SMALL_PERCENT
    if earned and rest <= earned.size + ROUNDING:
        _grant(books, item, ReductionKind.DISCOUNT)
    elif rest <= entity.write_off_up_to and entry.currency == entity.currency:
        _grant(books, item, ReductionKind.WRITE_OFF)
    elif rest <= max([billed * percent // 100, *(discount.size for discount in discounts)]) + ROUNDING:
        ask_clerk(item)


def _grant(books: Books, item: EntryItem, kind: ReductionKind) -> None:
    end_question(item.entry)
    offer(item, item.entry.unpaid, kind)
    grant_if_earned(books, item)


def decide_shortfall(entry_id: int, kind: ReductionKind | None, *, seen: int | None = None) -> None:
    """Answer the question about an entry's rest: grant it as a discount, write it off, or with None keep the claim.

    `seen` is the rest that the clerk was shown. The answer is refused if it has changed since.
    """
    if kind not in ANSWERS.values():
        raise Refusal(_("A rest is granted as a discount, written off, or kept as a claim."))
    with open_books() as books:
        entry = books.entry(entry_id)
        item = item_in_question(entry)
        if item is None or seen not in (None, entry.unpaid):
            raise Conflict(_("No such rest of %(entry)s awaits a decision any more.", entry=entry.label))
        if kind:
            _grant(books, item, kind)
        else:
            end_question(entry)
            CLAIM_KEPT.record(entry, amount=entry.money(entry.unpaid))
