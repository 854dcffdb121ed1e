"""Invoices."""

from dataclasses import replace
from typing import Any

from flask import request
from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import EntityQuerySchema, Text
from backoffice.resources.billing import INVOICES
from shared.access.users import Role
from shared.billing.documents import MAX_PDF_BYTES, attach_pdf
from shared.billing.finalising import cancel_invoices, change_plan, finalise_invoices
from shared.billing.intake import NewInvoice, take_invoices
from shared.billing.invoices import Installment, Invoice, find_invoice
from shared.billing.linking import invoice_link, refresh_links
from shared.billing.mailing import fill_for_invoice, mail_invoices
from shared.core.addresses import checked_email, checked_locale, checked_url
from shared.core.db import db, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.money import checked_currency, to_minor
from shared.ledger.accounts import Customer, PaymentMethod, accounts_by_number
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity, find_entity
from shared.ledger.entries import CreditApproval, PartnerType


class NewInstallmentSchema(Schema):
    amount = inputs.amount(required=True)
    due_date = inputs.day(required=True)
    title = Text()
    service_start = inputs.day()
    service_end = inputs.day()
    custom_fields = inputs.custom_fields()


class OwedSchema(Schema):
    """What an invoice and an entry without one have in common."""

    customer_number = Text(required=True)
    customer_name = Text("Needed for a new customer.")
    amount = inputs.amount("Negative for a credit.", required=True)
    currency = Text("Default: the entity's.", check=checked_currency)
    email = Text(check=checked_email)
    locale = Text(check=checked_locale)
    payment_method = inputs.choice(PaymentMethod, "This and the next three default from the account.")
    provider = Text("A provider's name.")
    instrument_id = inputs.record_id()
    bank_account_id = inputs.record_id()
    reference = Text("The payment reference.")
    document_url = Text(longest=2000, check=checked_url)
    service_start = inputs.day()
    service_end = inputs.day()
    partner_type = inputs.choice(PartnerType)
    credit_approval = inputs.choice(CreditApproval)
    payment_assignment_key = Text("Only payments with the same key settle it automatically.")
    custom_fields = inputs.custom_fields()


OWED = (
    *("payment_method", "instrument_id", "bank_account_id", "document_url", "service_start", "service_end"),
    *("partner_type", "credit_approval", "payment_assignment_key", "custom_fields", "title"),
)


class BatchInvoiceSchema(OwedSchema):
    number = Text(required=True)
    date = inputs.day(required=True)
    due_date = inputs.day(required=True)
    paid_amount = inputs.amount("What was paid before.")
    title = Text(longest=1000)
    description = Text(longest=2000)
    installments = inputs.many(fields.Nested(NewInstallmentSchema))
    credited_invoice = Text("For a credit note: the number of the invoice that it corrects.")
    entry_assignment_key = Text("The invoice adopts the entry that has this key.")
    draft = inputs.flag("Do not finalise it yet.")


class NewInvoiceSchema(BatchInvoiceSchema):
    entity = inputs.entity()


class BatchSchema(Schema):
    entity = inputs.entity()
    invoices = inputs.many(fields.Nested(BatchInvoiceSchema), "Up to 1,000.", required=True)


class InvoiceListSchema(Schema):
    data = fields.List(fields.Nested(type(INVOICES.schema)))


def customers(bodies: list[dict[str, Any]]) -> list[Customer]:
    named = {body["customer_number"] for body in bodies if body.get("customer_name")}
    nameless = {body["customer_number"] for body in bodies} - named
    if unknown := nameless - accounts_by_number(nameless).keys():
        raise Refusal(f"The customer {min(unknown)} is new, so customer_name is needed.")
    names = {body["customer_number"]: body["customer_name"] for body in bodies if body.get("customer_name")}
    return [
        Customer(
            body["customer_number"], names.get(body["customer_number"], ""), **inputs.given(body, "email", "locale")
        )
        for body in bodies
    ]


def _plan(installments: list[dict[str, Any]], currency: str) -> list[Installment]:
    return [replace(Installment(**part), amount=to_minor(part["amount"], currency)) for part in installments]


def _new(body: dict[str, Any], customer: Customer, entity: BusinessEntity) -> NewInvoice:
    currency = body.get("currency") or entity.currency
    return NewInvoice(
        **inputs.given(body, *OWED, "number", "date", "due_date", "reference", "description", "entry_assignment_key"),
        customer=customer,
        currency=currency,
        amount=to_minor(body["amount"], currency),
        paid_amount=to_minor(body.get("paid_amount") or "0", currency),
        provider_id=inputs.provider_id(body),
        installments=_plan(body.get("installments") or [], currency),
        credited_number=body.get("credited_invoice") or None,
        draft=bool(body.get("draft")),
    )


def _take(slug: str | None, bodies: list[dict[str, Any]]) -> tuple[list[int], int]:
    entity = find_entity(slug)
    ids, added = take_invoices(entity, [_new(*pair, entity) for pair in zip(bodies, customers(bodies), strict=True)])
    return ids, 201 if added else 200


@route("POST", "/invoices", Role.CLERK, INVOICES.schema, body=NewInvoiceSchema(), status=201)
def create_invoice(body: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Hand an invoice over, and get its link.

    A number that is known with the same customer and amount changes nothing and gives 200; with others, 409.
    """
    ids, status = _take(body.get("entity"), [body])
    return shown(INVOICES, ids[0]), status


@route("POST", "/invoices/batch", Role.CLERK, InvoiceListSchema(), body=BatchSchema(), status=201)
def create_invoices(body: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Hand many invoices over: all of them, or none."""
    ids, status = _take(body.get("entity"), body["invoices"])
    db.session.flush()
    db.session.expire_all()
    made = {invoice.id: invoice for invoice in db.session.scalars(INVOICES.query().where(Invoice.id.in_(ids)))}
    return {"data": [INVOICES.dump(made[key]) for key in ids]}, status


def _find(number: str, query: dict[str, Any]) -> Invoice:
    return find_invoice(find_entity(query.get("entity")), number)


def _on_invoice(method: str, action: str, **more: Any) -> Any:
    role = Role.VIEWER if method == "GET" else Role.CLERK
    return route(method, f"/invoices/<path:number>{action}", role, INVOICES.schema, query=EntityQuerySchema(), **more)


@_on_invoice("GET", "")
def get_invoice(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Get an invoice by its number."""
    return INVOICES.dump(_find(number, query))


@_on_invoice("POST", "/finalise")
def finalise_invoice(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Make the entries of a draft."""
    finalise_invoices([invoice_id := _find(number, query).id])
    return shown(INVOICES, invoice_id)


@_on_invoice("POST", "/cancel", body=inputs.FreeingSchema())
def cancel_invoice(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """Cancel an invoice and its entries, paid or not."""
    cancel_invoices([invoice_id := _find(number, query).id], body.get("reason"), inputs.freed_money(body))
    return shown(INVOICES, invoice_id)


class PlanSchema(Schema):
    installments = inputs.many(fields.Nested(NewInstallmentSchema), "They add up to what is unpaid.", required=True)


@_on_invoice("PUT", "/installments", body=PlanSchema())
def change_payment_plan(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """Replace what is unpaid by a new payment plan."""
    invoice = _find(number, query)
    change_plan(invoice.id, _plan(body["installments"], invoice.currency))
    return shown(INVOICES, invoice)


@_on_invoice("PUT", "/document", upload=True)
def attach_document(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Attach the PDF, which is the request's body. The buyer opens it from the payment page."""
    request.max_content_length = 2 * MAX_PDF_BYTES
    attach_pdf(invoice_id := _find(number, query).id, request.get_data())
    return shown(INVOICES, invoice_id)


@_on_invoice("POST", "/link")
def make_invoice_link(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Make sure that the invoice has a link that works, whatever its payment method."""
    invoice_link(invoice_id := _find(number, query).id)
    return shown(INVOICES, invoice_id)


@_on_invoice("POST", "/mail")
def mail_invoice(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Send the invoice mail."""
    if not mail_invoices([invoice_id := _find(number, query).id]):
        raise Conflict("The invoice is not open, has no e-mail address, or the invoice mail is switched off.")
    return shown(INVOICES, invoice_id)


class NumbersSchema(Schema):
    entity = inputs.entity()
    numbers = inputs.many(Text(required=True), required=True)


class CountSchema(Schema):
    count = fields.Integer()


def _ids(body: dict[str, Any]) -> list[int]:
    """Their accounts are locked here all at once: batch by batch, one transaction could deadlock."""
    entity = find_entity(body.get("entity"))
    invoices = [find_invoice(entity, number) for number in body["numbers"]]
    with open_books() as books:
        books.lock(invoice.account_id for invoice in invoices)
    return [invoice.id for invoice in invoices]


@route("POST", "/invoices/refresh-links", Role.CLERK, CountSchema(), body=NumbersSchema())
def refresh_invoice_links(body: dict[str, Any]) -> dict[str, int]:
    """Make fresh links, and count the invoices that have one."""
    with transaction():
        return {"count": refresh_links(_ids(body))}


@route("POST", "/invoices/send-mails", Role.CLERK, CountSchema(), body=NumbersSchema())
def send_invoice_mails(body: dict[str, Any]) -> dict[str, int]:
    """Send the invoice mail for those that are open, and count them."""
    with transaction():
        return {"count": mail_invoices(_ids(body))}


class TemplateSchema(Schema):
    text = Text("With placeholders such as [PaymentPageURL].", required=True, longest=100_000, check=inputs.verbatim)
    locale = Text("For amounts and dates. Default: the customer's.", check=checked_locale)
    link_label = Text("Put before each link.")


class FilledSchema(Schema):
    text = fields.String()
    stored_text = fields.String(metadata={"description": "Without what `|no-persist` keeps out."})


@route(
    "POST",
    "/invoices/<path:number>/fill",
    Role.VIEWER,
    FilledSchema(),
    body=TemplateSchema(),
    query=EntityQuerySchema(),
)
def fill_placeholders(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, str]:
    """Fill the placeholders in a text, for the billing system's own PDF. It changes nothing."""
    filled = fill_for_invoice(_find(number, query), body["text"], body.get("locale"), body.get("link_label"))
    return {"text": filled.text, "stored_text": filled.stored}
