"""Handing invoices over, finalising and canceling them, and their links and mails."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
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
from shared.billing.invoices import Installment, Invoice, InvoiceStatus, find_invoice
from shared.billing.linking import invoice_link, refresh_links
from shared.billing.mailing import fill_for_invoice, mail_invoices
from shared.billing.terms import DiscountTier, TaxLine
from shared.core.addresses import checked_country, checked_email, checked_locale, checked_url, checked_vat_id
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


class AddressSchema(Schema):
    street = Text()
    postal_code = Text()
    city = Text()
    country = Text("A code such as DE.", check=checked_country)
    vat_id = Text("The customer's.", check=checked_vat_id)
    is_business = inputs.flag("Whether the customer is a business. A new one with a VAT id is taken to be.")
    debtor_number = Text("The customer's number in the accountant's books.")


ADDRESS = tuple(AddressSchema().fields)


def _checked_status(text: str) -> str:
    if (status := text.capitalize().replace("Cancelled", "Canceled")) not in tuple(InvoiceStatus):
        raise Refusal(f"It must be one of: {', '.join(InvoiceStatus)}.")
    return status


class TermsSchema(Schema):
    open_amount = inputs.amount("What is still to be paid; another way to give paid_amount.")
    status = Text("Draft, Open, Paid or Canceled.", check=_checked_status)
    tax_rate = inputs.percent("The one tax rate of the whole amount.")
    discount_percent = inputs.percent("Cash discount, for paying within discount_days of the invoice's date.")
    discount_days = fields.Integer(strict=True, allow_none=True)


class BatchInvoiceSchema(OwedSchema, AddressSchema, TermsSchema):
    number = Text(required=True)
    customer_number = Text("Without one, the customer is found by VAT id or name, or made.")
    date = inputs.day(required=True)
    due_date = inputs.day("Default: the entity's payment days after the date.")
    type = Text("`invoice` or `credit_note`. A credit note's amounts may then be positive.")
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
    if not all(body.get("customer_number") or body.get("customer_name") for body in bodies):
        raise Refusal("customer_number or customer_name is needed.")
    names = {body.get("customer_number"): body["customer_name"] for body in bodies if body.get("customer_name")}
    nameless = {body["customer_number"] for body in bodies if body.get("customer_number")} - names.keys()
    if unknown := nameless - accounts_by_number(nameless).keys():
        raise Refusal(f"The customer {min(unknown)} is new, so customer_name is needed.")
    return [
        Customer(
            number := body.get("customer_number") or "",
            names.get(number, "") if number else body["customer_name"],
            **inputs.given({"is_business": bool(body.get("vat_id")) or None} | body, "email", "locale", *ADDRESS),
        )
        for body in bodies
    ]


def paid_of(body: dict[str, Any], amount: int, currency: str) -> int | None:
    """Return what a body says is paid, by paid_amount, open_amount or the status Paid. These must agree."""
    said = {to_minor(body["paid_amount"], currency)} if body.get("paid_amount") else set()
    said |= {amount - to_minor(body["open_amount"], currency)} if body.get("open_amount") else set()
    said |= {amount} if body.get("status") == InvoiceStatus.PAID else set()
    if len(said) > 1:
        raise Refusal("amount, paid_amount, open_amount and status contradict each other.")
    return said.pop() if said else None


def terms_of(body: dict[str, Any], amount: int) -> tuple[list[TaxLine], list[DiscountTier]]:
    percent, days = Decimal(body.get("discount_percent") or 0), body.get("discount_days")
    if bool(percent) != (days is not None) and (percent or days):
        raise Refusal("discount_percent and discount_days go together.")
    taxes = [] if body.get("tax_rate") is None else [TaxLine.of_gross(amount, Decimal(body["tax_rate"]))]
    return taxes, [DiscountTier(percent, days or 0)] if percent else []


def _plan(installments: list[dict[str, Any]], currency: str) -> list[Installment]:
    return [replace(Installment(**part), amount=to_minor(part["amount"], currency)) for part in installments]


def _new(body: dict[str, Any], customer: Customer, entity: BusinessEntity) -> NewInvoice:
    currency = body.get("currency") or entity.currency
    amount, kind = to_minor(body["amount"], currency), (body.get("type") or "invoice").lower().replace(" ", "_")
    if kind not in ("invoice", "credit_note"):
        raise Refusal("type is invoice or credit_note.")
    if body.get("status") == InvoiceStatus.CANCELED:
        raise Refusal("A canceled invoice is not handed over. Cancel a known one with PATCH or POST …/cancel.")
    sign = -1 if kind == "credit_note" and amount > 0 else 1
    taxes, discounts = terms_of(body, sign * amount)
    return NewInvoice(
        **inputs.given(body, *OWED, "number", "date", "reference", "description", "entry_assignment_key"),
        due_date=body.get("due_date") or body["date"] + timedelta(entity.payment_days),
        due_date_defaulted=not body.get("due_date"),
        taxes=taxes,
        discounts=discounts,
        customer=customer,
        currency=currency,
        amount=sign * amount,
        paid_amount=sign * (paid_of(body, amount, currency) or 0),
        provider_id=inputs.provider_id(body),
        installments=_plan(body.get("installments") or [], currency),
        credited_number=body.get("credited_invoice") or None,
        draft=bool(body.get("draft")) or body.get("status") == InvoiceStatus.DRAFT,
    )


def _take(slug: str | None, bodies: list[dict[str, Any]]) -> tuple[list[int], int]:
    entity = find_entity(slug)
    ids, added = take_invoices(entity, [_new(*pair, entity) for pair in zip(bodies, customers(bodies), strict=True)])
    return ids, 201 if added else 200


@route("POST", "/invoices", Role.CLERK, INVOICES.schema, body=NewInvoiceSchema(), status=201)
def create_invoice(body: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Hand an invoice over, and get its link.

    If its number is known with the same customer and amount, nothing changes and the answer is 200. With another
    customer or amount, the answer is 409. In both cases, a difference that affects collection holds the invoice. Use
    PATCH to change an invoice.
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
    """Finalise a draft, which creates its entries."""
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
    """Return the ids of the named invoices, and lock all their accounts at once.

    Locking by the batch could deadlock.
    """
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
    """Send the invoice mail for those of the invoices that are open, and count them."""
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
