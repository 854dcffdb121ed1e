"""Requests for mandates: asking customers, seeing who has signed, and the evidence of a signature."""

from io import BytesIO
from typing import Any

from flask import redirect, send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import or_, select
from sqlalchemy.orm import joinedload
from wtforms import DateField, SelectField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.bulk import each
from backoffice.choice_fields import ReasonForm
from backoffice.filters import choice_filter, containing, id_filter, view_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import NextStep, RecordPage
from backoffice.views.accounts import ACCOUNT, ACCOUNTS
from backoffice.views.entries import of_accounts_like
from shared.access.users import Role
from shared.banking.sepa.orders import Scheme
from shared.core.db import db, get
from shared.core.errors import NotFound
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account
from shared.ledger.entities import all_entities, find_entity
from shared.selfservice import mandate_requests
from shared.selfservice.mandate_records import (
    DOUBTS,
    UNSIGNED,
    MandateRequest,
    RequestStatus,
    mandate_settings,
)

_TONES = {RequestStatus.SIGNED: "good", RequestStatus.TO_CHECK: "wait"} | dict.fromkeys(UNSIGNED, "busy")
_IS_UNSIGNED = MandateRequest.status.in_(UNSIGNED)


def _status(request: MandateRequest) -> Markup:
    return display.badge(request.status, _TONES.get(request.status))


REQUESTS = Listing(
    "mandate-requests",
    N_("Mandate requests"),
    MandateRequest,
    [
        Column(N_("Mandate reference"), lambda request: request, MandateRequest.reference),
        Column(N_("Customer"), lambda request: request.account),
        Column(N_("Scheme"), lambda request: request.scheme.value, MandateRequest.scheme),
        Column(N_("Requested"), lambda request: request.requested_at, MandateRequest.requested_at),
        Column(N_("Signed on"), lambda request: request.signed_at, MandateRequest.signed_at),
        Column(N_("Status"), _status, MandateRequest.status),
    ],
    empty=N_("Switch online mandates on in the settings. Then select customers in their list and request a mandate."),
    filters=[
        view_filter({"unsigned": (N_("Not signed yet"), lambda: _IS_UNSIGNED)}),
        choice_filter("status", N_("Status"), MandateRequest.status, RequestStatus),
        id_filter("account", N_("Customer"), MandateRequest.account_id),
    ],
    search=lambda text: or_(
        containing(MandateRequest.reference)(text), of_accounts_like(MandateRequest.account_id, text)
    ),
    options=[joinedload(MandateRequest.account)],
)
REQUESTS.button(N_("Settings"), "office.online_mandates")
add_to_menu(
    Section.CUSTOMERS,
    N_("Mandate requests"),
    REQUESTS.endpoint,
    35,
    waiting=lambda: select(MandateRequest.id).filter_by(status=RequestStatus.TO_CHECK),
)


def _facts(request: MandateRequest) -> Facts:
    details = request.details or {}
    return [
        (_("Customer"), request.account),
        (_("Mandate or card"), request.instrument),
        (_("Scheme"), request.scheme.value),
        (_("Account holder"), details.get("holder")),
        (_("IBAN"), display.iban(details.get("iban"))),
        (_("BIC"), details.get("bic")),
        (_("Requested"), request.requested_at),
        (_("Signed on"), request.signed_at),
        (_("Business entity"), request.entity),
    ]


REQUEST = RecordPage(REQUESTS, N_("Mandate request"), lambda request: request.reference, _facts, status=_status)


@REQUEST.next_step()
def _next_step(request: MandateRequest) -> list[NextStep]:
    if request.status is RequestStatus.TO_CHECK:
        advice = _("Ask the customer by a way that you know to be theirs. Nothing is debited until it is approved.")
        return [*(NextStep(_(DOUBTS[doubt]), "wait") for doubt in request.doubts or ()), NextStep(advice)]
    if request.status is RequestStatus.ON_PAPER:
        return [NextStep(_("The customer has downloaded the form. Record it here when it arrives signed."))]
    if request.status in UNSIGNED and not request.account.email:
        return [NextStep(_("The customer has no e-mail address. Download the form and send it by post."), "wait")]
    return [NextStep(_("The customer has not signed yet."))] if request.status in UNSIGNED else []


@office.get("/mandate-requests/<int:record_id>/pdf")
@requires(Role.CLERK)
def mandate_pdf(record_id: int) -> ResponseReturnValue:
    """The mandate as it was signed online, or the form to print while it is not signed."""
    request = get(MandateRequest, record_id)
    if request.signature is None and request.status not in UNSIGNED:
        raise NotFound(_("This record does not exist."))
    pdf = request.signature.file.content if request.signature else mandate_requests.blank_form(request.id)
    return send_file(BytesIO(pdf), "application/pdf", as_attachment=True, download_name=f"{request.reference}.pdf")


def _is_unsigned(request: MandateRequest) -> bool:
    return request.status in UNSIGNED


@REQUEST.action(
    "approve",
    N_("Approve"),
    Role.APPROVER,
    form=lambda _request: ReasonForm(),
    when=lambda request: request.status is RequestStatus.TO_CHECK,
    intro=lambda request: " ".join(_(DOUBTS[doubt]) for doubt in request.doubts or ()),
    primary=True,
)
def approve(request: MandateRequest, form: ReasonForm) -> str:
    mandate_requests.approve_mandate(request.id, form.reason.data)
    return _("The mandate is in use.")


class PaperForm(Form):
    holder = StringField(lazy("Account holder"), [InputRequired()])
    iban = StringField(lazy("IBAN"), [InputRequired()])
    bic = StringField(lazy("BIC"), description=lazy("Needed only outside the EEA."))
    signed_on = DateField(lazy("Signed on"), [InputRequired()])


@REQUEST.action(
    "received",
    N_("Record the signed form"),
    form=lambda request: PaperForm(data=request.details or {"holder": request.account.name}),
    when=_is_unsigned,
    intro=lambda _request: _(
        "Enter what the paper says, and keep it: it is the proof of the mandate. It replaces any earlier one."
    ),
    submit=N_("Save"),
)
def received(request: MandateRequest, form: PaperForm) -> str:
    mandate_requests.receive_paper(request.id, form.holder.data, form.iban.data, form.bic.data, form.signed_on.data)
    return _("The mandate is in use.")


@REQUEST.action("form", N_("Download the form"), when=_is_unsigned)
def download_form(request: MandateRequest) -> ResponseReturnValue:
    return redirect(f"{REQUEST.url(request.id)}/pdf", 303)


@REQUEST.action("resend", N_("Send again"), when=lambda request: _is_unsigned(request) and request.account.email)
def resend(request: MandateRequest) -> str:
    mandate_requests.request_mandates([request.account_id], request.entity, request.scheme)
    return _("The request is in the outbox.")


@REQUEST.action(
    "cancel",
    N_("Give up"),
    form=lambda _request: ReasonForm(),
    when=lambda request: _is_unsigned(request) or request.status is RequestStatus.TO_CHECK,
    intro=lambda _request: _("Nothing is ever debited under this reference. The customer gets no mail about this."),
    danger=True,
)
def cancel(request: MandateRequest, form: ReasonForm) -> None:
    mandate_requests.cancel_request(request.id, form.reason.data)


_ASKED = N_("Customers asked: %(count)s.")


@REQUESTS.bulk("resend", N_("Send again"), form=Form, outcome=_ASKED)
def resend_many(ids: list[int], _form: Form) -> int:
    chosen = db.session.scalars(select(MandateRequest).where(MandateRequest.id.in_(ids), _IS_UNSIGNED)).all()
    ask = mandate_requests.request_mandates
    return sum(len(ask([one.account_id], one.entity, one.scheme, again=False)) for one in chosen)


@REQUESTS.bulk("cancel", N_("Give up"), form=ReasonForm)
def cancel_many(ids: list[int], form: ReasonForm) -> int:
    reason = form.reason.data
    return each(ids, MandateRequest, _IS_UNSIGNED, do=lambda one: mandate_requests.cancel_request(one.id, reason))


class RequestForm(Form):
    entity = SelectField(lazy("Business entity"))
    scheme = SelectField(
        lazy("Scheme"),
        choices=[(Scheme.CORE, "Core"), (Scheme.B2B, "B2B")],
        coerce=Scheme,
        default=Scheme.CORE,
        description=lazy("The customer gets a link by mail. A B2B mandate is printed there and signed on paper."),
    )

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.entity.choices = [(entity.slug, entity.company) for entity in all_entities()]
        if len(self.entity.choices) < 2:
            del self.entity


@ACCOUNT.action(
    "request-mandate",
    N_("Request a mandate"),
    form=lambda _account: RequestForm(),
    when=lambda _account: any(mandate_settings(entity.id).enabled for entity in all_entities()),
    order=60,
)
def request_one(account: Account, form: RequestForm) -> ResponseReturnValue:
    (request,) = mandate_requests.request_mandates([account.id], find_entity(form.data.get("entity")), form.scheme.data)
    return redirect(REQUEST.url(request.id), 303)


@ACCOUNTS.bulk(
    "request-mandate",
    N_("Request a mandate"),
    form=RequestForm,
    outcome=_ASKED,
    passed=N_("Passed over, because they have a mandate or no e-mail address, or were asked today: %(count)s."),
)
def request_many(ids: list[int], form: RequestForm) -> int:
    entity = find_entity(form.data.get("entity"))
    return len(mandate_requests.request_mandates(ids, entity, form.scheme.data, again=False))


@ACCOUNT.next_step(60)
def _awaited(account: Account) -> list[NextStep]:
    waiting = MandateRequest.status.in_((*UNSIGNED, RequestStatus.TO_CHECK)), MandateRequest.account_id == account.id
    return [
        NextStep(_("A mandate is on its way: %(status)s.", status=_(one.status)), link=display.record(one))
        for one in db.session.scalars(select(MandateRequest).where(*waiting))
        if one.requested_at or one.status is not RequestStatus.STARTED
    ]
