"""The screens for sending an order by EBICS, for its uploads, and for the files that the bank has delivered."""

import io

from flask import Response, send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, IntegerField
from wtforms.validators import DataRequired, InputRequired
from wtforms.widgets import HiddenInput

from backoffice import display
from backoffice.background import in_background
from backoffice.filters import containing, id_filter, moment_filters, view_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.panels import Column, table_panel
from backoffice.records import RecordPage
from backoffice.views.bank_accesses import ACCESS, ACCESSES
from backoffice.views.orders import ORDER
from shared.access.users import Role
from shared.banking.ebics.accesses import BankAccess, Delivery, Upload, uploads_of
from shared.banking.ebics.h005.log import Verdict
from shared.banking.ebics.jobs import FETCH, SEND
from shared.banking.ebics.sending import confirm_receipt, ready_access
from shared.banking.sepa.orders import Order, OrderStatus
from shared.core.i18n import N_, _, lazy

_VERDICTS = {
    Verdict.RECEIVED: N_("Received"),
    Verdict.AWAITING_SIGNATURES: N_("Waiting for signatures"),
    Verdict.FAULTED: N_("Signature not accepted"),
    Verdict.RELEASED: N_("Released"),
    Verdict.REJECTED: N_("Rejected"),
    Verdict.NOT_RECEIVED: N_("Not received"),
    Verdict.DUPLICATE: N_("Duplicate"),
}


def _is_unknown(order: Order) -> bool:
    return order.status is OrderStatus.UNKNOWN


@ORDER.action(
    "send",
    N_("Send to the bank"),
    when=lambda order: order.status is OrderStatus.CREATED and ready_access(order),
    primary=True,
)
def send(order: Order) -> ResponseReturnValue:
    return in_background(SEND, ORDER.url(order.id), order_id=order.id, attempts_seen=len(uploads_of(order.id)))


@ORDER.action(
    "ask",
    N_("Ask the bank"),
    when=lambda order: order.status in (OrderStatus.UNKNOWN, OrderStatus.SENT) and ready_access(order),
    primary=True,
)
def ask(order: Order) -> ResponseReturnValue:
    access_id = uploads_of(order.id)[-1].access_id
    return in_background(FETCH, ORDER.url(order.id), access_id=access_id, only_news=True)


@ORDER.action("received", N_("The bank has it"), when=_is_unknown)
def received(order: Order) -> str:
    confirm_receipt(order.id)
    return _("The order counts as received by the bank.")


class SendAgainForm(Form):
    confirmed = BooleanField(
        lazy("The bank does not have this order"),
        [DataRequired()],
        description=lazy("Look among the orders that wait for signatures. Not every bank notices a second copy."),
    )
    attempts_seen = IntegerField(widget=HiddenInput(), validators=[InputRequired()])


@ORDER.action(
    "send-again",
    N_("Send the same file again"),
    Role.APPROVER,
    form=lambda order: SendAgainForm(attempts_seen=len(uploads_of(order.id))),
    when=lambda order: _is_unknown(order) and ready_access(order),
    danger=True,
)
def send_again(order: Order, form: SendAgainForm) -> ResponseReturnValue:
    arguments = {"order_id": order.id, "attempts_seen": form.attempts_seen.data, "despite_doubt": True}
    return in_background(SEND, ORDER.url(order.id), **arguments)


@ORDER.panel(5)
def _uploads(order: Order) -> Markup:
    def log(upload: Upload) -> str | None:
        return _(_VERDICTS[upload.verdict]) if upload.verdict else None

    columns = [
        Column(N_("Time"), lambda upload: upload.started_at),
        Column(N_("Bank's order ID"), lambda upload: upload.bank_order_id),
        Column(N_("Result"), lambda upload: display.badge(upload.result)),
        Column(N_("Bank's log"), log),
        Column(N_("Message"), lambda upload: upload.message and _(upload.message)),
    ]
    return table_panel(_("Uploads"), columns, uploads_of(order.id))


def _status(delivery: Delivery) -> Markup:
    return display.badge(
        N_("Processed") if delivery.processed_at else N_("Failed") if delivery.problem else N_("Waiting")
    )


def _content(delivery: Delivery) -> str:
    words = {"camt.053": N_("Statement"), "pain.002": N_("Status report"), "HAC": N_("Bank's log")}
    return _(words.get(delivery.message, delivery.message))


DELIVERIES = Listing(
    "bank-files",
    N_("Files from the bank"),
    Delivery,
    [
        Column(N_("File"), lambda delivery: delivery, Delivery.id),
        Column(N_("Content"), _content, Delivery.message),
        Column(N_("Bank access"), lambda delivery: delivery.access),
        Column(N_("Fetched"), lambda delivery: delivery.fetched_at, Delivery.fetched_at),
        Column(N_("Status"), _status),
    ],
    empty=N_("Every file that is fetched by EBICS is kept here as the bank gave it."),
    filters=[
        view_filter(
            {
                "processed": (N_("Processed"), lambda: Delivery.processed_at.is_not(None)),
                "waiting": (N_("Not processed"), lambda: Delivery.processed_at.is_(None)),
            }
        ),
        *moment_filters(Delivery.fetched_at),
        id_filter("access", N_("Bank access"), Delivery.access_id),
    ],
    search=containing(Delivery.message, Delivery.problem),
    options=[joinedload(Delivery.access)],
    parent=ACCESSES,
)
DELIVERY = RecordPage(
    DELIVERIES,
    N_("File from the bank"),
    lambda delivery: delivery.label,
    lambda delivery: [
        (_("Content"), _content(delivery)),
        (_("Bank access"), delivery.access),
        (_("Fetched"), delivery.fetched_at),
        (_("Processed"), delivery.processed_at),
        (_("Message"), delivery.problem),
    ],
    status=_status,
    milestones=lambda delivery: [(delivery.fetched_at, _("Fetched")), (delivery.processed_at, _("Processed"))],
)


def _file(delivery: Delivery) -> tuple[str, bytes]:
    return f"{delivery.label}.{'zip' if delivery.content.startswith(b'PK') else 'xml'}", delivery.content


@DELIVERY.action("download", N_("Download"))
def download(delivery: Delivery) -> Response:
    name, content = _file(delivery)
    return send_file(io.BytesIO(content), "application/octet-stream", True, name)


DELIVERIES.files(N_("Download the files"), Role.CLERK, _file)


@ACCESS.panel(30)
def _deliveries(access: BankAccess) -> Markup:
    own = Delivery.access_id == access.id
    return DELIVERIES.panel(_("Files from the bank"), own, without=["Bank access"], access=access.id)
