"""Uploading an order by EBICS.

Once the last segment may have reached the bank, the order is never sent again automatically. Only the bank's own
reports or a user can then say what became of it.
"""

from contextlib import suppress
from dataclasses import replace

from sqlalchemy import select

from shared.banking.ebics.accesses import AccessStatus, BankAccess, Upload, UploadResult, access_for, uploads_of
from shared.banking.ebics.codes import BANK_KEYS_OUTDATED, DUPLICATE, has_code, in_plain_words
from shared.banking.ebics.connection import connected
from shared.banking.ebics.h005 import client as h005
from shared.banking.ebics.h005.errors import EbicsError, NotSent, Refused
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.h005.signatures import order_digest
from shared.banking.ebics.presets import Purpose
from shared.banking.sepa.orders import NOT_SENT, Order, OrderStatus, Scheme, locked_order, move_order
from shared.banking.sepa.submission import hand_out, order_file, take_back, up_to_date
from shared.core import clock
from shared.core.db import db, get, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.pause import is_paused, refuse_while_paused

INTERRUPTED = N_("The upload was interrupted")

# These refusals are not caused by the order, so a schedule may send the order again.
_PASSING = ("061001", "061099", "091002", "091004", "091101", "091102", "091103", "091119", BANK_KEYS_OUTDATED)
# If the bank answers a last segment with one of these codes, it may have the order all the same.
_INCONCLUSIVE = ("061001", "061099", "061101", "091101", "091102", "091105", DUPLICATE)
_PURPOSES = {Scheme.CORE: Purpose.CORE_DEBITS, Scheme.B2B: Purpose.B2B_DEBITS, None: Purpose.TRANSFERS}


def ready_access(order: Order) -> BankAccess | None:
    access = access_for(order.bank_account_id)
    return access if access and access.status is AccessStatus.READY else None


def may_go_unasked(order_id: int) -> bool:
    return all(upload.result is UploadResult.NOT_SENT for upload in uploads_of(order_id))


def send_order(order_id: int, attempts_seen: int | None = None, *, despite_doubt: bool = False) -> None:
    """Upload an order that has not been handed out yet.

    A user can also retry an order that the bank refused, or, with `despite_doubt`, send the same bytes of an order
    whose outcome is unknown. For that, `attempts_seen` must be the number of uploads so far, so that a double click
    sends the order only once.
    """
    refuse_while_paused()
    access = access_for(get(Order, order_id).bank_account_id)
    if access is None:
        raise Conflict(_("The order's bank account has no bank access. Download the order instead."))
    access_id = access.id
    with connected(access_id) as client:
        finish_interrupted(access_id, client)
        with up_to_date(order_id) as order:
            if not (may_go_unasked(order_id) if attempts_seen is None else attempts_seen == len(uploads_of(order_id))):
                raise Conflict(_("The order was tried before. See on its page what became of that."))
            if repeats := despite_doubt and order.status is OrderStatus.UNKNOWN:
                move_order(order, OrderStatus.SENDING)
            else:
                hand_out(order, OrderStatus.SENDING)
            service, flag = _service(access, order), access.signature_flag
            db.session.add(
                upload := Upload(access_id=access_id, order_id=order_id, result=UploadResult.OPEN, repeats=repeats)
            )
        upload_id, content = upload.id, order_file(order_id)
        try:
            opened = client.open_upload(service, content, flag)
            ids = {"transaction_id": opened.transaction_id, "bank_order_id": opened.order_id or None}
            _note(upload_id, digest=order_digest(content), segments=opened.segments, **ids)
            bank_order_id = client.transfer(opened, lambda: _note(upload_id, last_segment_at=clock.now()))
        except EbicsError as error:
            if not _failed(upload_id, client, error):
                raise
        else:
            _end(upload_id, UploadResult.RECEIVED, None, bank_order_id)


def _service(access: BankAccess, order: Order) -> Service:
    purpose = _PURPOSES[order.scheme]
    if (service := access.services.get(purpose)) is None:
        raise Conflict(_("The bank access has no service for: %(purpose)s.", purpose=_(purpose)))
    return replace(service, version=(order.format or "")[-2:]) if service.version else service


def _failed(upload_id: int, client: h005.Client, error: EbicsError) -> bool:
    """Record the outcome of a failed upload. Returns True if the order turns out to have arrived after all."""
    is_conclusive = isinstance(error, NotSent) or (isinstance(error, Refused) and error.code not in _INCONCLUSIVE)
    if has_code(error, DUPLICATE):
        _end(upload_id, UploadResult.UNKNOWN, in_plain_words(error))
    elif get(Upload, upload_id).last_segment_at and not is_conclusive:
        return _repeat_last_segment(upload_id, client, in_plain_words(error))
    else:
        refused = isinstance(error, Refused) and error.code not in _PASSING
        _end(upload_id, UploadResult.REFUSED if refused else UploadResult.NOT_SENT, in_plain_words(error))
    return False


def _repeat_last_segment(upload_id: int, client: h005.Client, cause: str) -> bool:
    """Send an upload's last segment again, and return whether the bank confirmed it.

    Within the same transaction this cannot create a second order. Anything but a confirmation leaves the outcome
    unknown.
    """
    upload = get(Upload, upload_id)
    opened = h005.Upload(upload.transaction_id or "", upload.bank_order_id or "", upload.segments or [])
    with suppress(EbicsError):
        _end(upload_id, UploadResult.RECEIVED, None, client.transfer(opened, first=len(opened.segments)))
        return True
    _end(upload_id, UploadResult.UNKNOWN, cause)
    return False


def finish_interrupted(access_id: int, client: h005.Client | None) -> None:
    """Close the uploads of an access that are still open.

    The caller holds the access's lock, so the process that started them must have died.
    """
    for upload in db.session.scalars(select(Upload).filter_by(access_id=access_id, result=UploadResult.OPEN)).all():
        if upload.last_segment_at is None:
            _end(upload.id, UploadResult.NOT_SENT, INTERRUPTED)
        elif client and not is_paused():
            _repeat_last_segment(upload.id, client, INTERRUPTED)
        else:
            _end(upload.id, UploadResult.UNKNOWN, INTERRUPTED)


def _note(upload_id: int, **values: object) -> None:
    with transaction():
        upload = get(Upload, upload_id)
        for name, value in values.items():
            setattr(upload, name, value)


def _end(upload_id: int, result: UploadResult, message: str | None, bank_order_id: str = "") -> None:
    with transaction():
        upload = get(Upload, upload_id)
        order = locked_order(upload.order_id)
        upload.result, upload.message, upload.segments = result, message, None
        upload.bank_order_id = bank_order_id or upload.bank_order_id
        if order.status is not OrderStatus.SENDING:
            return
        if result is UploadResult.RECEIVED:
            move_order(order, OrderStatus.SENT)
        elif result is UploadResult.UNKNOWN or upload.repeats:
            move_order(order, OrderStatus.UNKNOWN, message)
        else:
            take_back(order, message or "")
            NOT_SENT.open(order, cause=message)


def confirm_receipt(order_id: int, reason: str | None = None) -> None:
    """Mark an order with an unknown outcome as Sent, because a user has seen it in the bank's own system."""
    with transaction():
        order = locked_order(order_id)
        if order.status is not OrderStatus.UNKNOWN:
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
        move_order(order, OrderStatus.SENT, reason)
