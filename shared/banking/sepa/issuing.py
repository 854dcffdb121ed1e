"""Making orders. Each batch commits, so buyers can pay meanwhile, and a run that dies leaves a smaller, valid order."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from shared.banking.sepa.orders import Line, LineStatus, Order, OrderKind, OrderStatus, Scheme, locked_order
from shared.banking.sepa.planning import LeftOut, Planned, Planner, due_entries, due_refunds
from shared.collection.letters import letter_about
from shared.core.audit import Action
from shared.core.db import batches, db, get, insert_rows, snapshot, transaction
from shared.core.i18n import N_
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import collect, start_payment
from shared.ledger.payments import Channel, PaymentStatus
from shared.ledger.refunding import submit_refund
from shared.ledger.refunds import Refund
from shared.messaging.mails import queue_mails
from shared.messaging.templates import MailKind

CREATED = Action("order.created", N_("Order created"))

SHOWN = 200
_BATCH = 1000


@dataclass
class Total:
    """What one bank account gets under one scheme."""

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


def preview_orders(entity_id: int, kind: OrderKind) -> Outcome:
    """What `create_orders` would do now."""
    outcome = Outcome()
    with snapshot():
        planner = Planner(get(BusinessEntity, entity_id), kind)
        entry_ids, refund_ids = _due(planner.entity, kind)
        for batch in batches(entry_ids, _BATCH):
            entries = db.session.scalars(select(Entry).where(Entry.id.in_(batch)).order_by(Entry.id)).all()
            for decision in planner.entries(entries):
                outcome.note(decision)
        for batch in batches(refund_ids):
            query = select(Refund).where(Refund.id.in_(batch)).options(joinedload(Refund.payment))
            for decision in planner.refunds(db.session.scalars(query.order_by(Refund.id)).all()):
                outcome.note(decision)
    return outcome


def create_orders(
    entity_id: int, kind: OrderKind, progress: Callable[[int, int], None] = lambda done, total: None
) -> Outcome:
    """One order per bank account and scheme, with Issued payments that reserve their entries."""
    run = _Run(Planner(get(BusinessEntity, entity_id), kind))
    entry_ids, refund_ids = _due(run.planner.entity, kind)
    for done, batch in enumerate(batches(entry_ids, _BATCH), 1):
        with open_books() as books:
            entries = books.entries(batch)
            # Asked again under the lock: a buyer or another run may have been quicker.
            still_due = select(Entry.id).where(Entry.id.in_(batch), *due_entries(run.planner.entity, kind))
            wanted = set(db.session.scalars(still_due))
            run.issue(books, run.planner.entries([entry for entry in entries if entry.id in wanted]))
        progress(min(done * _BATCH, len(entry_ids)), len(entry_ids))
    for batch in batches(refund_ids):
        with open_books() as books:
            run.issue(books, run.planner.refunds([r for r in books.refunds(batch) if r.awaits_submission]))
    if run.outcome.left_out:
        with transaction():
            for order_id in run.outcome.order_ids:
                locked_order(order_id).left_out = [astuple(item) for item in run.outcome.left_out[:SHOWN]]
    return run.outcome


@dataclass
class _Run:
    planner: Planner
    outcome: Outcome = field(default_factory=Outcome)
    _filling: dict[tuple[int, Scheme | None], int] = field(default_factory=dict)

    def issue(self, books: Books, decisions: Iterable[Planned | LeftOut]) -> None:
        groups: dict[tuple[int, Scheme | None], list[Planned]] = defaultdict(list)
        # Each is issued before the next is decided, so that two refunds cannot both take what is left of a payment.
        for decision in decisions:
            self.outcome.note(decision)
            if isinstance(decision, Planned):
                decision.line |= self._start(books, decision)
                groups[decision.bank_account.id, decision.scheme].append(decision)
        for key, planned in groups.items():
            order = self._order(*key)
            order.count += len(planned)
            order.total += sum(item.line["amount"] for item in planned)
            common = {"order_id": order.id, "status": LineStatus.ISSUED, "in_file": True}
            insert_rows(Line, [item.line | common for item in planned])
            if order.is_debit:
                self._announce(planned)

    def _announce(self, planned: list[Planned]) -> None:
        debits = [(item.subject, item) for item in planned if isinstance(item.subject, Entry)]
        letters = [
            letter_about(
                entry, item.instrument, Amount=entry.money(item.line["amount"]), CollectionDate=item.line["day"]
            )
            for entry, item in debits
        ]
        copies = queue_mails(MailKind.PRENOTIFICATION, self.planner.entity, letters)
        for (entry, _item), copy in zip(debits, copies, strict=True):
            entry.last_notification = copy or entry.last_notification

    def _start(self, books: Books, planned: Planned) -> dict[str, Any]:
        subject, line = planned.subject, planned.line
        line["instrument_id"] = planned.instrument.id if planned.instrument else None
        if isinstance(subject, Refund):
            submit_refund(books, subject)
            keys = {"refund_id": subject.id, "submission": subject.submissions, "reference": subject.reference}
            return {"entry_id": None, "payment_id": None, **keys}
        payment = start_payment(
            books,
            [subject],
            Channel.DIRECT_DEBIT if self.planner.is_debit else Channel.CREDIT_TRANSFER,
            status=PaymentStatus.ISSUED,
            date=line["day"],
            description=line["text"],
            assignment_key=subject.payment_assignment_key,
            instrument_id=line["instrument_id"],
            bank_account_id=planned.bank_account.id,
            counterparty_name=line["name"],
            counterparty_iban=line["iban"],
            counterparty_bic=line["bic"],
        )
        if planned.bank_account.collect_on_issue:
            collect(books, payment, on=line["day"], unconfirmed=True)
        keys = {"entry_id": subject.id, "payment_id": payment.id, "reference": payment.reference}
        return {"refund_id": None, "submission": None, **keys}

    def _order(self, bank_account_id: int, scheme: Scheme | None) -> Order:
        """The order that is being filled, or a new one if someone has taken or canceled that meanwhile."""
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
            party_name=self.planner.party_name,
            creditor_id=entity.creditor_id if scheme else None,
            count=0,
            total=0,
        )
        db.session.add(order)
        CREATED.record(order)
        self._filling[bank_account_id, scheme] = order.id
        self.outcome.order_ids.append(order.id)
        return order
