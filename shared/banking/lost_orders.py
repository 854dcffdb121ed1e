"""Finding the orders that went to the bank but are missing from restored books, so that they are not made again."""

import base64
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import select

from shared.banking.archives import files_in
from shared.banking.ebics.accesses import BankAccess, Upload
from shared.banking.ebics.connection import connected
from shared.banking.ebics.h005.log import Step, Verdict, read_log
from shared.banking.ebics.h005.requests import Period
from shared.banking.ebics.jobs import accesses_in_use
from shared.banking.sepa.orders import Order, OrderKind, OrderStatus, locked_order
from shared.banking.sepa.planning import due_entries, due_refunds
from shared.banking.sepa.submission import hand_out
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry

MAYBE_HANDED_OVER = Action(
    "order.maybe_handed_over", N_("Counts as downloaded, because the bank may have received it after the backup")
)
_ENDED = (Verdict.REJECTED, Verdict.NOT_RECEIVED, Verdict.DUPLICATE)


@dataclass(frozen=True)
class UnknownOrder:
    """An upload in the bank's log that these books did not make."""

    access: str
    bank_order_id: str
    uploaded_at: str


def days_since(moment: datetime) -> Period:
    today = clock.now().date()
    return min(moment.date(), today) - timedelta(1), today


def unknown_orders(access_id: int, since: datetime) -> list[UnknownOrder]:
    """Read the bank's log, and leave it there for the next fetch. Raises Refusal if the bank does not give it."""
    with connected(access_id) as client:
        if download := client.download_log(days_since(since)):
            client.acknowledge(download, taken=False)
    steps = [step for content in files_in(download.content) for step in read_log(content)] if download else []
    access, verdicts = get(BankAccess, access_id), dict[str, Verdict | None]()
    for step in steps:
        verdicts[step.order_id] = step.after(verdicts.get(step.order_id))
    # Banks use their order ids again, so only our recent uploads count.
    recent = select(Upload).where(Upload.access_id == access_id, Upload.started_at > since - timedelta(days=4))
    ours = {name for upload in db.session.scalars(recent) for name in _names_of(upload)}
    return [
        UnknownOrder(access.name, step.order_id, step.timestamp)
        for step in {step.order_id: step for step in steps if _is_upload_by(step, access)}.values()
        if ours.isdisjoint((step.order_id, step.data_digest)) and verdicts[step.order_id] not in _ENDED
    ]


def _is_upload_by(step: Step, access: BankAccess) -> bool:
    """Tell whether a log entry is an upload by this access. The log also shows other users, such as the payroll."""
    return step.action == "FILE_UPLOAD" and step.order_type in ("", "BTU") and step.user_id in ("", access.user_id)


def _names_of(upload: Upload) -> list[str]:
    if upload.bank_order_id:
        return [upload.bank_order_id]
    digest = upload.digest
    return [base64.b64encode(digest).decode(), digest.hex(), digest.hex().upper()] if digest else []


@dataclass(frozen=True)
class Orderable:
    """All that the next orders would contain, and that a lost order may therefore have contained already."""

    entry_ids: list[int]
    refund_ids: list[int]
    order_ids: list[int]  # made, and not yet handed to the bank

    def __bool__(self) -> bool:
        return bool(self.entry_ids or self.refund_ids or self.order_ids)


def orderable() -> Orderable:
    entities = all_entities()
    due = (select(Entry.id).where(*due_entries(entity, kind)) for entity in entities for kind in OrderKind)
    return Orderable(
        [entry_id for query in due for entry_id in db.session.scalars(query)],
        [refund_id for entity in entities for refund_id in due_refunds(entity)],
        list(db.session.scalars(select(Order.id).filter_by(status=OrderStatus.CREATED))),
    )


def bank_logs_show_all_orders() -> bool:
    """Tell whether orders go by EBICS alone: each entity has a bank access, and no order has left in another way."""
    left = select(Order.id).where(Order.status.not_in((OrderStatus.CREATED, OrderStatus.CANCELED)))
    downloaded = db.session.scalar(left.where(Order.id.not_in(select(Upload.order_id))).limit(1))
    return downloaded is None and all(accesses_in_use(entity.id) for entity in all_entities())


def count_as_handed_over(order_ids: list[int]) -> None:
    """Keep waiting orders from being sent, since the bank may have them already.

    A statement confirms them, or a user downloads a copy or cancels them.
    """
    for order_id in order_ids:
        with transaction():
            if (order := locked_order(order_id)).status is OrderStatus.CREATED:
                hand_out(order, OrderStatus.DOWNLOADED)
                MAYBE_HANDED_OVER.record(order)
