"""The screens for previewing, creating, downloading and canceling SEPA orders, and for approving credits."""

import io
from typing import Any

from flask import Response, after_this_request, render_template, request, send_file, session, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import case, select
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, SelectField, StringField
from wtforms.validators import DataRequired

from backoffice import display
from backoffice.background import in_background
from backoffice.blueprint import office, require_a_company, requires
from backoffice.choice_fields import ReasonForm
from backoffice.counting import exceeds
from backoffice.filters import choice_filter, containing, id_filter, moment_filters
from backoffice.forms import Form, choices
from backoffice.invoice_links import invoice_link
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, facts_panel, notice_panel, table_panel
from backoffice.previews import Preview
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.entries import ENTRIES, ENTRY
from backoffice.views.old_invoices import old_entries_notice
from backoffice.views.payments import PAYMENT
from shared.access.users import Role
from shared.banking.runs import CANCEL_ORDER, CREATE_ORDERS
from shared.banking.sepa.approval import decide_credits
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.issuing import SHOWN, preview_orders
from shared.banking.sepa.orders import (
    CURRENCY,
    FINISHED,
    LineStatus,
    Order,
    OrderKind,
    OrderLine,
    OrderStatus,
    Scheme,
    has_lines,
    line_of_payment,
    line_totals,
)
from shared.banking.sepa.planning import LeftOut, due_entries
from shared.banking.sepa.submission import download_order
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money, format_money
from shared.jobs.work import Progress
from shared.ledger.entities import BankAccount, all_entities, find_entity
from shared.ledger.entries import CreditApproval, Entry, EntryStatus, EntryType
from shared.ledger.payments import Payment

_TONES: dict[str, str] = {
    **dict.fromkeys((OrderStatus.CREATED, OrderStatus.SENDING), "busy"),
    **dict.fromkeys((OrderStatus.DOWNLOADED, OrderStatus.SENT, OrderStatus.RELEASED), "wait"),
    LineStatus.RETURNED: "bad",
}


def _status(record: Order | OrderLine) -> Markup:
    return display.badge(record.status, _TONES.get(record.status))


def _kind(order: Order) -> str:
    return _("Business direct debit (B2B)") if order.scheme is Scheme.B2B else _(order.kind)


def _unsent_notice() -> str | None:
    unsent = exceeds(select(Order.id).filter_by(status=OrderStatus.CREATED), 0)
    return _("An order that is Created is not with the bank yet. Open it to send or download it.") if unsent else None


ORDERS = Listing(
    "orders",
    N_("SEPA orders"),
    Order,
    [
        Column(N_("Order"), lambda order: order, Order.id),
        Column(N_("Created"), lambda order: order.created_at, Order.created_at),
        Column(N_("Type"), _kind),
        Column(
            N_("Bank account"), lambda order: display.record(order.bank_account, f"···· {order.bank_account.iban[-4:]}")
        ),
        Column(N_("Status"), _status, Order.status),
        Column(N_("Payments"), lambda order: order.count, Order.count, figure=True),
        Column(N_("Amount"), lambda order: order.money, Order.total, figure=True),
    ],
    empty=N_("An order collects the due entries whose payment method is SEPA, or pays credits and refunds."),
    filters=[
        choice_filter("kind", N_("Type"), Order.kind, OrderKind),
        choice_filter("status", N_("Status"), Order.status, OrderStatus),
        *moment_filters(Order.created_at),
    ],
    search=containing(Order.message_id),
    options=[joinedload(Order.bank_account)],
    notice=_unsent_notice,
    totals=summed(CURRENCY, *((kind, case((Order.kind == kind, Order.total))) for kind in OrderKind)),
)
ORDERS.button(N_("New direct debit"), "office.new_direct_debit")
ORDERS.button(N_("New credit transfer"), "office.new_credit_transfer")
add_to_menu(
    Section.BANK,
    N_("SEPA orders"),
    ORDERS.endpoint,
    30,
    waiting=lambda: select(Order.id).where(Order.status == OrderStatus.CREATED),
)


def _line_status(line: OrderLine) -> Markup:
    if not line.message:
        return _status(line)
    return _status(line) + Markup("<br><small>{}{}</small>").format(
        _(line.message), f" ({line.code})" if line.code else ""
    )


LINES = Listing(
    "order-lines",
    N_("Payments in SEPA orders"),
    OrderLine,
    [
        Column(N_("Order"), lambda line: line.order),
        Column(
            N_("For"), lambda line: invoice_link(line.entry) if line.entry else display.record(line.refund, _("Refund"))
        ),
        Column(N_("Account holder"), lambda line: line.name, OrderLine.name),
        Column(N_("Date"), lambda line: line.day, OrderLine.day),
        Column(N_("Status"), _line_status, OrderLine.status),
        Column(N_("Amount"), lambda line: Money(line.amount, CURRENCY), OrderLine.amount, figure=True),
    ],
    empty=N_("No order has been made yet."),
    filters=[
        choice_filter("status", N_("Status"), OrderLine.status, LineStatus),
        id_filter("order", N_("Order"), OrderLine.order_id),
    ],
    search=containing(OrderLine.name, OrderLine.text, OrderLine.reference, OrderLine.mandate_reference),
    options=[joinedload(OrderLine.order), joinedload(OrderLine.entry), joinedload(OrderLine.refund)],
    parent=ORDERS,
    totals=summed(CURRENCY, (N_("Amount"), OrderLine.amount)),
)


def _facts(order: Order) -> Facts:
    return [
        (_("Type"), _kind(order)),
        (_("Bank account"), order.bank_account),
        (_("Business entity"), order.entity),
        (_("Creditor identifier"), order.creditor_id),
        (_("Created"), order.created_at),
        (_("Format"), order.format),
        (_("Bank's last status"), order.bank_status),
    ]


def _figures(order: Order) -> Facts:
    totals = line_totals(order.id)
    ended = [status for status in LineStatus if status in totals and status is not LineStatus.ISSUED]
    sums = [(_(status), Money(totals[status][1], CURRENCY)) for status in ended]
    return [(_("Amount"), order.money), (_("Payments"), display.link(order.count, LINES.url(order=order.id))), *sums]


ORDER = RecordPage(ORDERS, N_("SEPA order"), lambda order: order.message_id, _facts, status=_status, figures=_figures)


def _link(table: str, record_id: int, label: str) -> Markup | str:
    return display.link(label, url) if (url := display.url_of(table, record_id)) else label


def _why_left_out(item: LeftOut) -> Markup:
    reason = " · ".join(_(text) for text in (item.reason, item.detail) if text)
    return Markup("<br>").join(filter(None, (reason, item.remedy and _(item.remedy))))


_LEFT_OUT = [
    Column(N_("For"), lambda item: _link(item.table, item.id, item.label)),
    Column(N_("Customer"), lambda item: item.customer),
    Column(N_("Reason"), _why_left_out),
    Column(N_("Amount"), lambda item: Money(item.amount, item.currency), figure=True),
]


@ORDER.panel(0)
def _next_step(order: Order) -> Markup:
    return notice_panel(
        order.status is OrderStatus.CREATED and _("The bank does not have this order yet. Send or download it.")
    )


@ORDER.panel(10)
def _lines(order: Order) -> Markup:
    def panel(title: str, *conditions: Any) -> Markup:
        return LINES.panel(title, OrderLine.order_id == order.id, *conditions, without=["Order"], order=order.id)

    objected = OrderLine.status.in_((LineStatus.REJECTED, LineStatus.RETURNED)) | OrderLine.code.is_not(None)
    return panel(_("Objections from the bank"), objected) + panel(_("Payments"), ~objected)


@ORDER.panel(30)
def _left_out(order: Order) -> Markup:
    return table_panel(_("Left out when it was made"), _LEFT_OUT, [LeftOut(*item) for item in order.left_out or ()])


@PAYMENT.panel(20)
def _order_of_payment(payment: Payment) -> Markup | None:
    if (line := line_of_payment(payment.id)) is None:
        return None
    facts = [
        (_("Order"), line.order),
        (_("Status"), _line_status(line)),
        (_("Mandate reference"), line.mandate_reference),
    ]
    return facts_panel(_("SEPA order"), facts)


def _work_out(_progress: Progress, entity_id: int, kind_name: str) -> dict[str, Any]:
    outcome = preview_orders(entity_id, kind := OrderKind(kind_name))
    totals = [
        Column(N_("Bank account"), lambda total: display.record_by_id(BankAccount, total.bank_account.id)),
        *([Column(N_("Scheme"), lambda total: total.scheme)] if kind is OrderKind.DIRECT_DEBIT else []),
        Column(N_("Payments"), lambda total: total.count, figure=True),
        Column(N_("Amount"), lambda total: Money(total.amount, CURRENCY), figure=True),
    ]
    planned = [
        Column(N_("For"), lambda item: _link(item.table, item.subject.id, item.label)),
        Column(N_("Account holder"), lambda item: item.line["name"]),
        Column(N_("Text"), lambda item: item.line["text"]),
        Column(N_("Date"), lambda item: item.line["day"]),
        Column(N_("Amount"), lambda item: Money(item.line["amount"], CURRENCY), figure=True),
    ]
    own_money = format_money(outcome.own_money, CURRENCY)
    panels = [
        old_entries_notice(entity_id) if kind is OrderKind.DIRECT_DEBIT else "",
        notice_panel(outcome.own_money and _("The customers' own money first settles %(amount)s.", amount=own_money)),
        table_panel(_("Orders to be made"), totals, list(outcome.totals.values())),
        table_panel(_counted(_("Left out"), len(outcome.left_out)), _LEFT_OUT, outcome.left_out[:SHOWN]),
        table_panel(_counted(_("Payments"), outcome.count), planned, outcome.first),
    ]
    counts = {"count": outcome.count, "left_out": len(outcome.left_out), "orders": len(outcome.totals)}
    return {"panels": panels, "amount": outcome.amount, "own_money": outcome.own_money, **counts}


_PREVIEW = Preview("order_preview", N_("Preview of an order"), Role.CLERK, _work_out)


def _preview(kind: OrderKind, title: str) -> ResponseReturnValue:
    require_a_company()
    entities = all_entities()
    entity = find_entity(request.values.get("entity") or entities[0].slug)
    if request.method == "POST":
        return in_background(CREATE_ORDERS, ORDERS.url(), entity_id=entity.id, kind=kind)
    large = exceeds(select(Entry.id).where(*due_entries(entity, kind)), Preview.AT_ONCE)
    url = url_for(request.endpoint or "", entity=entity.slug)
    shown = _PREVIEW.result(url, large=large, entity_id=entity.id, kind_name=kind.value)
    context = {"title": title, "entity": entity, "entities": entities, "total": Money(shown["amount"], CURRENCY)}
    return render_template("office/order_preview.html", **shown, **context)


def _counted(title: str, count: int) -> str:
    return (
        _("%(title)s: the first %(shown)s of %(count)s", title=title, shown=SHOWN, count=count)
        if count > SHOWN
        else title
    )


@office.route("/orders/new-direct-debit", methods=["GET", "POST"])
@requires(Role.CLERK)
def new_direct_debit() -> ResponseReturnValue:
    return _preview(OrderKind.DIRECT_DEBIT, _("New direct debit"))


@office.route("/orders/new-credit-transfer", methods=["GET", "POST"])
@requires(Role.CLERK)
def new_credit_transfer() -> ResponseReturnValue:
    return _preview(OrderKind.CREDIT_TRANSFER, _("New credit transfer"))


@ORDER.action("download", N_("Download"), when=lambda order: order.status is OrderStatus.CREATED)
def download(order: Order) -> str:
    download_order(order.id, first_time_only=True)
    session["order_to_save"] = order.id
    return _("Upload the file in your bank's portal, and release it there.")


@ORDER.action(
    "download-again",
    N_("Download a copy"),
    when=lambda order: order.format and not order.in_doubt and not order.is_called_off,
)
def download_again(order: Order) -> Response:
    response = send_file(io.BytesIO(download_order(order.id)), "application/xml", True, order.file_name)
    response.headers["Cache-Control"] = "no-store"
    return response


@office.get("/orders/<int:order_id>/file")
@requires(Role.CLERK)
def order_file(order_id: int) -> Response:
    order = get(Order, order_id)
    if order.status is not OrderStatus.DOWNLOADED:
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
    return download_again(order)


@ORDER.panel()
def _save_the_file(order: Order) -> None:
    """After a download was requested, make the browser fetch the file once the page shows the order's new status."""
    if session.pop("order_to_save", None) == order.id:

        @after_this_request
        def refresh(response: Response) -> Response:
            response.headers["Refresh"] = f"0; url={url_for('office.order_file', order_id=order.id)}"
            return response


class CancelForm(Form):
    reason = StringField(lazy("Reason"))
    confirmed = BooleanField(
        lazy("The bank will not execute this order"),
        [DataRequired()],
        description=lazy("Its file was never uploaded, or the bank has deleted it. Otherwise customers pay twice."),
    )


def _cancel_form(order: Order) -> CancelForm:
    form = CancelForm()
    if order.status in (OrderStatus.CREATED, OrderStatus.CANCELED):
        del form.confirmed
    return form


@ORDER.action(
    "cancel",
    N_("Cancel the order"),
    form=_cancel_form,
    when=lambda order: order.status is not OrderStatus.SENDING and has_lines(order.id, LineStatus.ISSUED),
    intro=lambda _order: _("What the bank has not executed yet becomes outstanding again."),
    danger=True,
)
def cancel(order: Order, form: CancelForm) -> ResponseReturnValue:
    given = {"reason": form.reason.data, "confirmed": form.data.get("confirmed", False)}
    return in_background(CANCEL_ORDER, ORDER.url(order.id), order_id=order.id, **given)


@ORDERS.bulk("cancel", N_("Cancel unsent orders"), form=ReasonForm, calls_out=True)
def cancel_unsent(ids: list[int], form: ReasonForm) -> int:
    """Cancel the selected orders that have not been handed out.

    An order that has been handed out is refused and not skipped in silence, so that nobody believes it canceled while
    the bank executes it.
    """
    live = db.session.scalars(select(Order).where(Order.id.in_(ids), Order.status.not_in(FINISHED))).all()
    for order in live:
        if order.status is not OrderStatus.CREATED:
            raise Refusal(_("This order still stands: it has left Tallyport. Cancel it on its own page."))
        cancel_order(order.id, form.reason.data)
    return len(live)


class ApprovalForm(Form):
    credit_approval = SelectField(
        lazy("Credit approval"), choices=choices(CreditApproval), default=CreditApproval.APPROVED
    )
    reason = StringField(lazy("Reason"))


@ENTRIES.bulk(
    "credit-approval", N_("Decide on credits"), Role.APPROVER, ApprovalForm, outcome=N_("Credits changed: %(count)s.")
)
def decide_on_credits(ids: list[int], form: ApprovalForm) -> int:
    return decide_credits(ids, CreditApproval(form.credit_approval.data), form.reason.data)


@ENTRY.action(
    "credit-approval",
    N_("Decide on the credit"),
    Role.APPROVER,
    form=lambda _entry: ApprovalForm(),
    when=lambda entry: entry.type is EntryType.CREDIT and entry.status is EntryStatus.OPEN,
    intro=lambda _entry: _("A credit is transferred unless its approval is pending or rejected."),
)
def decide_on_credit(entry: Entry, form: ApprovalForm) -> str:
    return _("Credits changed: %(count)s.", count=decide_on_credits([entry.id], form))
