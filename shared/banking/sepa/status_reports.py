"""Applying the bank's status reports to our orders. Only a rejection changes the books: it frees the entries."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

from sqlalchemy import select, update

from shared.banking.sepa.attempts import refund_references
from shared.banking.sepa.cancellation import reject_lines
from shared.banking.sepa.orders import LineStatus, Order, OrderLine, OrderStatus, PaymentBlock, locked_order, move_order
from shared.banking.sepa.pain002 import Status, is_status_report, read_status_reports
from shared.core.audit import Action
from shared.core.db import batches, db, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.ledger.return_reasons import explain

__all__ = ["ReportResult", "import_status_report", "is_status_report"]

REPORTED = Action("order.reported", N_("The bank reports the status %(status)s"))
LINES_REJECTED = Action("order.lines_rejected", N_("Payments rejected by the bank: %(count)s"))

REJECTIONS = TaskKind(
    "order_rejected",
    N_("Rejected by the bank"),
    N_("The bank rejected payments of this order. Remove the cause before their entries are ordered again."),
    N_("Review the order"),
    dismissible=True,
)
PAYEE_DIFFERS = TaskKind(
    "payee_differs",
    N_("Payee's name differs"),
    N_("The bank found that a payee's name does not match the IBAN. Check it before the order is released."),
    N_("Review the order"),
    dismissible=True,
)
# The results of the Verification of Payee. None of them is a rejection.
_PAYEE_RESULTS = {
    "RVMC": N_("The payee's name nearly matches the IBAN"),
    "RVNM": N_("The payee's name does not match the IBAN"),
    "RVNA": N_("The payee's name could not be checked"),
}


@dataclass
class ReportResult:
    orders: list[str] = field(default_factory=list)
    unknown_orders: list[str] = field(default_factory=list)
    rejected: int = 0

    @property
    def summary(self) -> str:
        told = _(
            "Status reports read: %(count)s. Payments rejected: %(rejected)s.",
            count=len(self.orders) + len(self.unknown_orders),
            rejected=self.rejected,
        )
        unknown = _("Not made by Tallyport: %(orders)s.", orders=", ".join(self.unknown_orders))
        return f"{told} {unknown}" if self.unknown_orders else told

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def import_status_report(
    content: bytes, name: str, *, dry_run: bool = False, others_expected: bool = False
) -> ReportResult:
    """Apply a pain.002 file to the orders that it is about.

    Importing it twice changes nothing more. A report on an order that is not ours is refused, unless `others_expected`
    says that other software uses the same bank access.
    """
    result = ReportResult()
    for report in read_status_reports(content):
        order_ids = _orders_of(report)
        (result.orders if order_ids else result.unknown_orders).append(report.reference)
        for order_id in order_ids:
            rejections = _rejections(order_id, report)
            if dry_run:
                result.rejected += sum(map(len, rejections.values()))
            else:
                _note_status(order_id, report)
                result.rejected += sum(reject(order_id, ids, *cause) for cause, ids in rejections.items())
    if not result.orders and not dry_run and not others_expected:
        message = _("%(name)s is a status report on the order %(order)s, which was not made by Tallyport.")
        raise Refusal(message % {"name": name, "order": ", ".join(result.unknown_orders)})
    return result


def reject(order_id: int, line_ids: list[int], code: str | None, text: str | None, singly: bool = False) -> int:
    """Reject these lines of an order and raise a task. Returns how many of the lines were still open."""
    total = 0
    for batch in batches(line_ids):
        with transaction():
            if count := reject_lines(batch, code, text, singly=singly):
                order = locked_order(order_id)
                LINES_REJECTED.record(order, explain(code, text), count=count)
                REJECTIONS.open(order)
        total += count
    return total


def _transactions(report: Status) -> list[Status]:
    return [part for block in report.parts for part in block.parts]


def _orders_of(report: Status) -> list[int]:
    """Return the ids of the orders that a report is about.

    Some banks replace our message id with one of their own, and then the ids of the blocks or payments identify the
    order.
    """
    handed_out = select(Order.id).where(Order.format.is_not(None)).distinct().order_by(Order.id)
    queries = [handed_out.where(Order.message_id == report.reference)]
    for batch in batches(block.reference for block in report.parts):
        queries.append(handed_out.join(Order.blocks).where(PaymentBlock.reference.in_(batch)))
    for query in queries:
        if found := list(db.session.scalars(query)):
            return found
    by_line, order_ids = handed_out.join(OrderLine, OrderLine.order_id == Order.id), set[int]()
    for batch in batches(part.reference for part in _transactions(report)):
        order_ids.update(db.session.scalars(by_line.join(OrderLine.payment).where(Payment.reference.in_(batch))))
        refunds = by_line.join(OrderLine.refund).where(Refund.reference.in_(refund_references(batch)))
        order_ids.update(db.session.scalars(refunds.where(OrderLine.reference.in_(batch))))
    return sorted(order_ids)


def _rejections(order_id: int, report: Status) -> dict[tuple[str | None, str | None, bool], list[int]]:
    """Return the ids of the open lines that a report rejects, grouped by code, text and whether each was named singly.

    A transaction's own status overrides that of its block, which overrides that of the file.
    """
    order = db.session.get_one(Order, order_id)
    parts = {part.reference: part for part in _transactions(report) if part.status}
    blocks = {block.reference: block for block in report.parts if block.status}
    whole = report if report.reference == order.message_id else None
    rejections = defaultdict(list)
    for block in order.blocks:
        outer = blocks.get(block.reference) or whole
        lines = select(OrderLine.id, OrderLine.reference).where(*block.lines, OrderLine.status == LineStatus.ISSUED)
        for line_id, reference in db.session.execute(lines.order_by(OrderLine.id)):
            if (status := parts.get(reference) or outer) and status.rejected:
                cause = next((s for s in (status, outer, whole) if s and (s.code or s.text)), status)
                rejections[cause.code, cause.text, cause is parts.get(reference)].append(line_id)
    return rejections


def _note_status(order_id: int, report: Status) -> None:
    with transaction():
        order = locked_order(order_id)
        # Any report on the file proves that the bank has received it.
        if order.status is OrderStatus.UNKNOWN:
            move_order(order, OrderStatus.SENT)
        status = report.status or next((block.status for block in report.parts if block.status), None)
        if status and status != order.bank_status:
            order.bank_status = status[:35]
            REPORTED.record(order, _PAYEE_RESULTS.get(status) or report.text, status=order.bank_status)
            if status in ("RVMC", "RVNM", "RVCM"):
                PAYEE_DIFFERS.open(order)
        if checked := {part.reference: part for part in _transactions(report) if part.status in _PAYEE_RESULTS}:
            _note_payee_results(order, checked)


def _note_payee_results(order: Order, checked: dict[str, Status]) -> None:
    unmarked = select(OrderLine.id, OrderLine.reference).filter_by(
        order_id=order.id, status=LineStatus.ISSUED, code=None
    )
    rows = [
        {
            "id": line_id,
            "code": part.status,
            "message": ": ".join(filter(None, (_PAYEE_RESULTS[part.status], part.text))),
        }
        for line_id, reference in db.session.execute(unmarked)
        if (part := checked.get(reference))
    ]
    if rows:
        db.session.execute(update(OrderLine), rows)
    if any(row["code"] != "RVNA" for row in rows):
        PAYEE_DIFFERS.open(order)
