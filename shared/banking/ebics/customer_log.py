"""Applying the bank's customer log (HAC), which tells whether our orders were received, released or rejected."""

import base64
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from shared.banking.ebics.accesses import Upload, UploadResult, uploads_of
from shared.banking.ebics.h005.log import Step, Verdict, read_log
from shared.banking.sepa.cancellation import issued_lines
from shared.banking.sepa.orders import FINISHED, NOT_SENT, Order, OrderLine, OrderStatus, locked_order, move_order
from shared.banking.sepa.status_reports import reject
from shared.banking.sepa.submission import take_back
from shared.core.db import db, transaction
from shared.core.i18n import N_, _

_AT_THE_BANK = (Verdict.RECEIVED, Verdict.FAULTED, Verdict.AWAITING_SIGNATURES, Verdict.RELEASED)
_CAUSES = {
    "DS02": N_("A signer canceled the order at the bank"),
    "DS24": N_("The order was not released in time"),
    "TD03": N_("The bank finds the file's format wrong"),
    "TA01": N_("The upload was aborted before the bank had the order"),
    **dict.fromkeys(("DS0A", "DS19"), N_("The order's signatures do not suffice")),
    "DS0B": N_("The bank cannot verify the order's signature"),
}
_NO_CAUSE = N_("The bank has ended the order without executing it")


def apply_log(access_id: int, content: bytes) -> int:
    """Apply a log file to our orders, and return how many of them it mentions. Applying it twice is harmless."""
    steps = read_log(content)
    with transaction():
        live = select(Upload).join(Order).where(Upload.access_id == access_id, Order.status.not_in(FINISHED))
        uploads = db.session.scalars(live.order_by(Upload.id)).all()
        order_ids = set()
        for step in steps:
            if upload := _upload_of(step, uploads):
                upload.bank_order_id = upload.bank_order_id or step.order_id or None
                before, upload.verdict = upload.verdict, step.after(upload.verdict)
                if upload.verdict is not before:
                    upload.message = _CAUSES.get(step.code) or (upload.message if before is Verdict.FAULTED else None)
                order_ids.add(upload.order_id)
    for order_id in sorted(order_ids):
        _conclude(order_id)
    return len(order_ids)


def _upload_of(step: Step, uploads: Sequence[Upload]) -> Upload | None:
    """Find the upload that a step of the log is about, by the bank's order ID or else by the file's digest.

    Banks reuse their order IDs, so a step that is older than an upload is not taken for it.
    """
    if step.order_type not in ("", "BTU"):
        return None
    recent = [u for u in uploads if not step.timestamp or step.timestamp >= f"{u.started_at - timedelta(1):%Y-%m-%d}"]
    for upload in reversed(recent):
        if step.order_id and upload.bank_order_id == step.order_id:
            return upload
    for upload in recent:
        if upload.digest and upload.last_segment_at and not (upload.bank_order_id and step.order_id):
            forms = (base64.b64encode(upload.digest).decode(), upload.digest.hex(), upload.digest.hex().upper())
            if step.data_digest in forms:
                return upload
    return None


def _conclude(order_id: int) -> None:
    """Move an order on according to the log's verdicts on its uploads.

    The order is rejected only when no upload that may have reached the bank can still be executed.
    """
    with transaction():
        order = locked_order(order_id)
        if order.status not in (OrderStatus.UNKNOWN, OrderStatus.SENT, OrderStatus.RELEASED):
            return
        possible = (UploadResult.UNKNOWN, UploadResult.RECEIVED)
        uploads = [u for u in uploads_of(order_id) if u.result in possible and u.last_segment_at]
        verdicts = {upload.verdict for upload in uploads}
        if Verdict.RELEASED in verdicts:
            move_order(order, OrderStatus.RELEASED)
        elif order.status is OrderStatus.UNKNOWN and verdicts.intersection(_AT_THE_BANK):
            move_order(order, OrderStatus.SENT)
        elif order.status is OrderStatus.UNKNOWN and verdicts == {Verdict.NOT_RECEIVED}:
            take_back(order, _CAUSES["TA01"])
            NOT_SENT.open(order, cause=_(_CAUSES["TA01"]))
        rejected = [upload for upload in uploads if upload.verdict is Verdict.REJECTED]
        if not rejected or verdicts.intersection((None, *_AT_THE_BANK)):
            return
        cause = rejected[-1].message or _NO_CAUSE
    reject(order_id, issued_lines(OrderLine.order_id == order_id), None, cause)
