"""Booking a batch of decisions. They were made without a lock, so each is checked against the ledger first."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from shared.banking.matching.directory import Debt, Directory, is_free
from shared.banking.matching.outcomes import (
    Outcome,
    is_untouched,
    new_payment,
    size_of,
    split_payments,
    unchanged,
    write,
)
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.text_parts import plain as plain_text
from shared.banking.matching.verdicts import Verdict
from shared.banking.matching.vocabulary import speaks_of_discount
from shared.banking.statements.contents import is_iban
from shared.banking.statements.records import ITEMS_LOCK, ItemStatus
from shared.billing.shortfalls import review_shortfalls
from shared.core.db import exclusively, insert_rows, transaction
from shared.ledger.accounts import KnownIban, merged_among
from shared.ledger.adjustments import apply_credit
from shared.ledger.books import Books, keeping, open_books
from shared.ledger.drafts import DraftBooks
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import undo_collection
from shared.ledger.payments import MatchingResult, Payment, PaymentStatus
from shared.ledger.settlement import put_on_account, settle


@dataclass(slots=True)
class Share:
    debt: Debt
    entry_id: int
    unpaid: int  # what the decision took to be unpaid
    size: int


@dataclass(slots=True)
class Decision:
    outcome: Outcome
    account_id: int | None = None
    shares: list[Share] = field(default_factory=list)
    credits: list[Share] = field(default_factory=list)
    is_split: bool = False  # it pays entries of several accounts
    leaves_a_rest: bool = False


def decision_from(item: Any, verdict: Verdict, directory: Directory | None) -> Decision:
    """Share an item's money among the entries. The directory counts them as paid at once, for the items that follow."""
    reasons = stored(verdict.reasons)
    if verdict.account_id is None or directory is None:
        return Decision(Outcome(item, ItemStatus.IGNORED, MatchingResult.UNMATCHED, reasons))
    if not verdict.debts:
        outcome = Outcome(item, ItemStatus.ON_ACCOUNT, MatchingResult.ACCOUNT_MATCHED, reasons)
        return Decision(outcome, verdict.account_id)
    decision = Decision(Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_MATCH, reasons), verdict.account_id)
    left = size_of(item)
    decision.is_split = MatchReason.SEVERAL_CUSTOMERS in verdict.reasons
    for debt in verdict.debts:
        if verdict.sizes:
            left = verdict.sizes.get(debt, 0)
        for entry_id, unpaid in debt.parts.items():
            if (size := min(left, unpaid)) or (unpaid and verdict.credits):
                decision.shares.append(Share(debt, entry_id, unpaid, size))
                debt.parts[entry_id] = 0 if verdict.credits else unpaid - size
                decision.leaves_a_rest |= size < unpaid
                left -= size
    for credit in verdict.credits:
        decision.credits += [Share(credit, entry_id, unpaid, 0) for entry_id, unpaid in credit.parts.items() if unpaid]
        credit.parts = dict.fromkeys(credit.parts, 0)
    if is_iban(item.iban) and verdict.teaches_iban and directory.learn(item.iban, verdict.account_id):
        decision.outcome.taught_account_id = verdict.account_id
    return decision


def book(decisions: Sequence[Decision], directory: Directory | None) -> list[int]:
    """Book the decisions. Returns the ids of the items to decide again, because the ledger has changed meanwhile."""
    booked: list[Outcome] = []
    with transaction():
        exclusively(ITEMS_LOCK)
        overtaken = _for_merged_customers(decisions)
        decisions = [decision for decision in decisions if decision.outcome.item.id not in overtaken]
        fresh = unchanged([decision.outcome.item for decision in decisions])
        accounts = [decision.account_id for decision in decisions]
        accounts += [share.debt.account_id for decision in decisions if decision.is_split for share in decision.shares]

        def book_those_that_hold(
            books: Books, some: Sequence[Decision], entries: dict[int, Entry], payments: dict[int, Payment]
        ) -> list[Decision]:
            passed = []
            for decision in some:
                item = decision.outcome.item
                payment = payments.get(item.payment_id)
                if item.id in fresh and _holds(decision, payment, entries):
                    booked.append(_book(books, decision, payment, entries))
                else:
                    passed.append(decision)
            return passed

        # Nearly every decision is new money for untouched entries, which `DraftBooks` books far faster.
        with keeping(DraftBooks()) as drafts:
            drafts.lock(accounts)
            plain = [decision for decision in decisions if _is_plain(decision)]
            rest = book_those_that_hold(drafts, plain, drafts.untouched_entries(_entry_ids(plain)), {})
        rest += [decision for decision in decisions if not _is_plain(decision)]
        if rest:
            with open_books() as books:
                books.lock(accounts)
                payments = {p.id: p for p in books.payments(filter(None, (d.outcome.item.payment_id for d in rest)))}
                entries = {entry.id: entry for entry in books.entries(_entry_ids(rest))}
                rest = book_those_that_hold(books, rest, entries, payments)
            # A discount or a write-off may have closed more than the decision knew, so bring the directory up to date.
            for share in (share for d in decisions if d.leaves_a_rest for share in d.shares):
                if share.entry_id in entries:
                    share.debt.parts[share.entry_id] = entries[share.entry_id].unpaid
        write(booked)
        taught = [{"account_id": o.taught_account_id, "iban": o.item.iban} for o in booked if o.taught_account_id]
        insert_rows(KnownIban, taught, skip_existing=True)
        for decision in rest:
            for share in decision.shares + decision.credits:
                share.debt.parts[share.entry_id] = entries[share.entry_id].unpaid
            if directory and decision.outcome.taught_account_id:
                directory.forget(decision.outcome.item.iban, decision.outcome.taught_account_id)
    return [*overtaken, *(decision.outcome.item.id for decision in rest)]


def _for_merged_customers(decisions: Sequence[Decision]) -> set[int]:
    """The ids of the items that were decided for a customer who has been merged into another since."""
    owners = {d.outcome.item.id: {d.account_id, *(share.debt.account_id for share in d.shares)} for d in decisions}
    merged = merged_among(set().union(*owners.values()))
    return {item_id for item_id, own in owners.items() if own & merged}


def _is_plain(decision: Decision) -> bool:
    return not (decision.credits or decision.is_split or decision.leaves_a_rest)


def _entry_ids(decisions: Sequence[Decision]) -> list[int]:
    return [share.entry_id for decision in decisions for share in decision.shares + decision.credits]


def _holds(decision: Decision, payment: Payment | None, entries: dict[int, Entry]) -> bool:
    if decision.outcome.item.payment_id and not (payment and is_untouched(payment)):
        return False
    for share in decision.shares + decision.credits:
        if share.entry_id not in entries or entries[share.entry_id].unpaid != share.unpaid:
            return False
    return not decision.credits or all(is_free(entries[credit.entry_id]) for credit in decision.credits)


def _book(books: Books, decision: Decision, payment: Payment | None, entries: dict[int, Entry]) -> Outcome:
    outcome = decision.outcome
    if outcome.status is ItemStatus.IGNORED:
        if payment:
            undo_collection(books, payment, PaymentStatus.CANCELED, ItemStatus.IGNORED.value)
        return outcome
    if decision.is_split:
        totals: Counter[int] = Counter()
        for share in decision.shares:
            totals[share.debt.account_id] += share.size
        payments = split_payments(books, outcome.item, payment, totals)
    else:
        if payment is None:
            payment = new_payment(books, outcome.item, decision.account_id)
        elif decision.account_id:
            put_on_account(books, payment, decision.account_id)
            books.surpluses[payment.id] = payment
        payments, outcome.payment_id = {decision.account_id or 0: payment}, payment.id
    for share in decision.shares:
        if share.size:
            settle(books, payments[share.debt.account_id], entries[share.entry_id], share.size)
        for credit in decision.credits:
            apply_credit(books, entries[credit.entry_id], entries[share.entry_id], MatchReason.CREDIT_NOTE.words)
    for payment in payments.values():
        payment.matching_result = outcome.matching_result
    if decision.leaves_a_rest:
        review_shortfalls(books, payments.values(), claims_discount=claims_discount(outcome.item))
    return outcome


def claims_discount(item: Any) -> bool:
    return speaks_of_discount(plain_text(item.remittance or ""))
