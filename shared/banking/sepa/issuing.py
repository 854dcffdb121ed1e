"""Making SEPA orders from due entries and approved refunds.

Each batch is committed separately, so buyers can pay meanwhile, and a killed run leaves a smaller but valid order.
"""

import math
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, cast

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from shared.banking.sepa.attempts import end_to_end_id
from shared.banking.sepa.characters import basic_text
from shared.banking.sepa.orders import (
    CURRENCY,
    LineStatus,
    Order,
    OrderKind,
    OrderLine,
    OrderStatus,
    Scheme,
    locked_order,
)
from shared.banking.sepa.planning import LeftOut, Planned, Planner, due_entries, due_refunds
from shared.collection.gate.preparing import prepare_collection
from shared.collection.own_money import covered_by_own_money, settle_with_own_money
from shared.collection.placeholders import letter_about
from shared.collection.provider_comparison import check_before_collecting
from shared.core.audit import Action
from shared.core.db import batches, db, get, insert_rows, snapshot, transaction, update_rows
from shared.core.i18n import N_
from shared.core.pause import refuse_while_paused
from shared.ledger.books import Books, open_books
from shared.ledger.bulk_issuing import issue_payments
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import collect
from shared.ledger.payments import Channel
from shared.ledger.refunding import book_refund, submit_refund
from shared.ledger.refunds import Refund
from shared.messaging.mails import queue_mails
from shared.messaging.templates import MailKind

CREATED = Action("order.created", N_("Order created"))

SHOWN = 200
_BATCH = 2000
# An order stores a LeftOut's fields up to its reason. The later ones, such as a hold's note, are soon out of date.
_STORED_FIELDS = 7


@dataclass
class Total:
    """The number and sum of the payments in the order for one bank account and scheme."""

    bank_account: BankAccount
    scheme: Scheme | None
    count: int = 0
    amount: int = 0


@dataclass
class Outcome:
    totals: dict[tuple[int, Scheme | None], Total] = field(default_factory=dict)
    first: list[Planned] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    order_ids: list[int] = field(default_factory=list)
    own_money: int = 0  # In a preview, the amount that the customers' own money would settle first.

    @property
    def count(self) -> int:
        return sum(total.count for total in self.totals.values())

    @property
    def amount(self) -> int:
        return sum(total.amount for total in self.totals.values())

    def note(self, decision: Planned | LeftOut) -> None:
        if isinstance(decision, LeftOut):
            self.left_out.append(decision)
            return
        key = (decision.bank_account.id, decision.scheme)
        total = self.totals.get(key) or self.totals.setdefault(key, Total(decision.bank_account, decision.scheme))
        total.count += 1
        total.amount += decision.line["amount"]
        if len(self.first) < SHOWN:
            self.first.append(decision)


def _due(entity: BusinessEntity, kind: OrderKind) -> tuple[Sequence[int], Sequence[int]]:
    entry_ids = db.session.scalars(select(Entry.id).where(*due_entries(entity, kind)).order_by(Entry.id)).all()
    return entry_ids, due_refunds(entity) if kind is OrderKind.CREDIT_TRANSFER else []


def _in_euros(planner: Planner) -> list[Any]:
    return [*due_entries(planner.entity, planner.kind), Entry.currency == CURRENCY]


def preview_orders(entity_id: int, kind: OrderKind, *, scheduled: bool = False) -> Outcome:
    """Work out what `create_orders` would do now, without changing anything."""
    outcome = Outcome()
    with snapshot():
        planner = Planner(get(BusinessEntity, entity_id), kind, scheduled=scheduled)
        if planner.is_debit:
            planner.covered = covered_by_own_money(entity_id, _in_euros(planner), planner.pursued)
            outcome.own_money = sum(planner.covered.values())
        entry_ids, refund_ids = _due(planner.entity, kind)
        for batch in batches(entry_ids, _BATCH):
            for decision in planner.entries(batch):
                outcome.note(decision)
        for batch in batches(refund_ids):
            query = select(Refund).where(Refund.id.in_(batch)).options(joinedload(Refund.payment))
            for decision in planner.refunds(db.session.scalars(query.order_by(Refund.id)).all()):
                outcome.note(decision)
    return outcome


def create_orders(
    entity_id: int,
    kind: OrderKind,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    scheduled: bool = False,
) -> Outcome:
    """Make one order per bank account and scheme, with Issued payments that reserve their entries.

    A `scheduled` direct debit fetches the bank statements first, and passes the gate's checks for schedules too.
    """
    check_before_collecting()
    run = _Run(Planner(get(BusinessEntity, entity_id), kind, scheduled=scheduled))
    if run.planner.is_debit:
        prepare_collection(entity_id, "direct-debit" if scheduled else None)
        settle_with_own_money(entity_id, _in_euros(run.planner), run.planner.pursued)
    entry_ids, refund_ids = _due(run.planner.entity, kind)
    for done, batch in enumerate(batches(entry_ids, _BATCH), 1):
        with open_books() as books:
            refuse_while_paused()
            books.lock(db.session.scalars(select(Entry.account_id).where(Entry.id.in_(batch))).all())
            run.issue_entries(books, batch)
        progress(min(done * _BATCH, len(entry_ids)), len(entry_ids))
    for batch in batches(refund_ids):
        with open_books() as books:
            refuse_while_paused()
            run.issue_refunds(books, batch)
    if run.outcome.left_out:
        with transaction():
            for order_id in run.outcome.order_ids:
                locked_order(order_id).left_out = [
                    astuple(item)[:_STORED_FIELDS] for item in run.outcome.left_out[:SHOWN]
                ]
    return run.outcome


@dataclass
class _Run:
    planner: Planner
    outcome: Outcome = field(default_factory=Outcome)
    _filling: dict[tuple[int, Scheme | None], int] = field(default_factory=dict)

    def issue_entries(self, books: Books, entry_ids: Sequence[int]) -> None:
        """Decide on entries and order them. The caller has locked their accounts against buyers and other runs."""
        planned = {item.subject.id: item for item in self._noted(self.planner.entries(entry_ids))}
        channel = Channel.DIRECT_DEBIT if self.planner.is_debit else Channel.CREDIT_TRANSFER
        details = {key: _payment_details(item) for key, item in planned.items()}
        discounts = {key: item.discount for key, item in planned.items() if item.discount}
        payments = issue_payments(books, channel, details, discounts)
        for entry_id, (payment_id, reference) in payments.items():
            planned[entry_id].line.update(entry_id=entry_id, payment_id=payment_id, reference=reference)
        self._add(planned.values())
        if self.planner.is_debit:
            _announce(self.planner.entity, list(planned.values()))
        at_once = (payments[key][0] for key, item in planned.items() if item.bank_account.collect_on_issue)
        for payment in books.payments(at_once):
            collect(books, payment, on=payment.date, unconfirmed=True)

    def issue_refunds(self, books: Books, refund_ids: Sequence[int]) -> None:
        planned = []
        # Each refund is submitted before the next is planned, so that two cannot both take the rest of a payment.
        for item in self._noted(self.planner.refunds([r for r in books.refunds(refund_ids) if r.awaits_submission])):
            submit_refund(books, refund := cast(Refund, item.subject))
            item.line.update(refund_id=refund.id, submission=refund.submissions, reference=end_to_end_id(refund))
            planned.append(item)
        self._add(planned)
        for item in planned:
            if item.bank_account.collect_on_issue:
                book_refund(books, cast(Refund, item.subject), unconfirmed=True)

    def _noted(self, decisions: Iterable[Planned | LeftOut]) -> Iterator[Planned]:
        for decision in decisions:
            self.outcome.note(decision)
            if isinstance(decision, Planned):
                decision.line["instrument_id"] = decision.instrument.id if decision.instrument else None
                yield decision

    def _add(self, planned: Iterable[Planned]) -> None:
        groups: dict[tuple[int, Scheme | None], list[dict[str, Any]]] = defaultdict(list)
        for item in planned:
            groups[item.bank_account.id, item.scheme].append(item.line)
        # Orders are always locked by ascending id, to avoid deadlocks. Orders that do not exist yet come last.
        for key in sorted(groups, key=lambda key: self._filling.get(key, math.inf)):
            order, lines = self._order(*key), groups[key]
            order.count += len(lines)
            order.total += sum(line["amount"] for line in lines)
            common = {"order_id": order.id, "status": LineStatus.ISSUED, "in_file": True}
            insert_rows(OrderLine, [line | common for line in lines])

    def _order(self, bank_account_id: int, scheme: Scheme | None) -> Order:
        """Return the order that this run is filling, or a new one if a user has handed out or canceled that one."""
        order_id = self._filling.get((bank_account_id, scheme))
        if order_id and (order := locked_order(order_id)).status is OrderStatus.CREATED:
            return order
        entity = self.planner.entity
        order = Order(
            entity_id=entity.id,
            bank_account_id=bank_account_id,
            kind=self.planner.kind,
            scheme=scheme,
            status=OrderStatus.CREATED,
            message_id=f"TP{entity.today:%Y%m%d}-{secrets.token_hex(6).upper()}",
            party_name=basic_text(entity.company, 70, get(BankAccount, bank_account_id).iban),
            creditor_id=entity.creditor_id if scheme else None,
            count=0,
            total=0,
        )
        db.session.add(order)
        CREATED.record(order)
        self._filling[bank_account_id, scheme] = order.id
        self.outcome.order_ids.append(order.id)
        return order


def _payment_details(planned: Planned) -> dict[str, Any]:
    line = planned.line
    return {
        "date": line["day"],
        "description": line["text"],
        "assignment_key": cast(Entry, planned.subject).payment_assignment_key,
        "instrument_id": line["instrument_id"],
        "bank_account_id": planned.bank_account.id,
        "counterparty_name": line["name"],
        "counterparty_iban": line["iban"],
        "counterparty_bic": line["bic"],
    }


def _announce(entity: BusinessEntity, debits: list[Planned]) -> None:
    """Put a pre-notification for each debit in the outbox, and keep a copy of it on the entry."""
    letters = [
        letter_about(
            cast(Entry, debit.subject),
            debit.instrument,
            payment_id=debit.line["payment_id"],
            CollectionDate=debit.line["day"],
        )
        for debit in debits
    ]
    copies = zip(debits, queue_mails(MailKind.PRENOTIFICATION, entity, letters), strict=True)
    update_rows(Entry, [{"id": debit.subject.id, "last_notification": copy} for debit, copy in copies if copy])
