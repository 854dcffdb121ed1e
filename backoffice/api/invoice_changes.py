"""Keeping invoices in step with the billing system: changing one, and importing files."""

from typing import Any

from flask import Response, request
from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import api, problem, route, shown
from backoffice.api.inputs import EntityQuerySchema, Text
from backoffice.api.invoices import ADDRESS, AddressSchema, TermsSchema, paid_of, terms_of
from backoffice.resources.billing import INVOICES
from shared.access.users import Role
from shared.banking.invoice_import import store_and_match
from shared.billing.changes.editing import edit_invoice
from shared.billing.changes.pending import hold_changes
from shared.billing.importing import InvoiceImporter
from shared.billing.intake import ChangeRefused
from shared.billing.invoices import find_invoice
from shared.core.actors import acting_as
from shared.core.addresses import checked_email, checked_url
from shared.core.errors import Refusal
from shared.core.money import to_minor
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import find_entity

_AS_GIVEN = ("date", "due_date", "payment_method", "email", "reference", "title", "document_url", "debtor_number")


@api.errorhandler(ChangeRefused)
def _hold_refused_change(refusal: ChangeRefused) -> Response:
    """Hold the invoices of a refused change, and answer 409.

    With an idempotency key the whole request is one transaction, so the hold can only be written after its rollback.
    """
    with acting_as(refusal.actor):
        hold_changes(refusal.changed, None)
    return problem(409, f"{refusal} PATCH the invoice to change it.")


class InvoiceChangeSchema(AddressSchema, TermsSchema, inputs.FreeingSchema):
    amount = inputs.amount("The new total.")
    paid_amount = inputs.amount(
        "All that was paid so far. What Tallyport has not collected is booked as paid elsewhere."
    )
    date = inputs.day()
    due_date = inputs.day()
    payment_method = inputs.choice(PaymentMethod)
    email = Text("The invoice's own address. With null it follows the customer's.", check=checked_email)
    reference = Text()
    title = Text(longest=1000)
    document_url = Text(longest=2000, check=checked_url)
    customer_name = Text("This, the address and the VAT id change the customer's account.")


@route(
    "PATCH",
    "/invoices/<path:number>",
    Role.CLERK,
    INVOICES.schema,
    body=InvoiceChangeSchema(),
    query=EntityQuerySchema(),
)
def change_invoice(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """Change the fields of an invoice that are named. Sending the same request again changes nothing."""
    invoice = find_invoice(find_entity(query.get("entity")), number)
    if empty := [name for name in ("amount", "date", "due_date", "customer_name") if not body.get(name, True)]:
        raise Refusal(f"{empty[0]} cannot be emptied.")
    statement = {name: body[name] or None for name in _AS_GIVEN if name in body}
    amount = to_minor(body["amount"], invoice.currency) if "amount" in body else invoice.amount
    statement |= {"amount": amount} if "amount" in body else {}
    if (paid := paid_of(body, amount, invoice.currency)) is not None:
        statement["paid_amount"] = paid
    if body.get("status") == "Canceled":
        statement["canceled"] = True
    taxes, discounts = terms_of(body, amount)
    statement |= {"tax_lines": [line.stored() for line in taxes] or None} if "tax_rate" in body else {}
    statement |= {"discount_terms": [t.stored() for t in discounts] or None} if "discount_percent" in body else {}
    customer = {name: body[name] for name in ADDRESS if name in body and name != "debtor_number"}
    customer |= {"name": body["customer_name"]} if "customer_name" in body else {}
    edit_invoice(invoice.id, statement, customer, body.get("reason"), inputs.freed_money(body))
    return shown(INVOICES, invoice.id)


class ImportQuerySchema(EntityQuerySchema):
    name = Text("The file's name, for messages.")
    update = inputs.flag("Apply what has changed on known invoices, in place of holding them.")
    complete = inputs.flag("The file lists every open invoice: hold those that it lacks.")
    dry_run = inputs.flag("Say what would happen, and change nothing.")
    customer = inputs.many(Text(required=True), "NAME=NUMBER: who is meant, where several customers fit.")


class ImportReportSchema(Schema):
    added = fields.Integer()
    known = fields.Integer()
    updated = fields.Integer()
    held = fields.Integer()
    conflicts = fields.List(fields.String())
    totals = fields.Dict(metadata={"description": "By currency, the amounts of the new invoices."})
    owed = fields.Dict(metadata={"description": "By currency, what is outstanding on all the file's invoices."})
    defaulted_due_dates = fields.Integer()
    pdfs_attached = fields.Integer()
    changes = fields.List(fields.Dict())
    customer_changes = fields.List(fields.Dict())
    behind = fields.List(fields.String())
    missing = fields.List(fields.String())
    likely_duplicates = fields.List(fields.Dict())
    left_out = fields.List(fields.Dict())
    unused_columns = fields.List(fields.String())
    warnings = fields.List(fields.String())
    invoices = fields.List(fields.Dict(), metadata={"description": "The first 1,000, as they were read."})


@route("POST", "/invoices/import", Role.CLERK, ImportReportSchema(), query=ImportQuerySchema(), upload=True)
def import_invoice_file(query: dict[str, Any]) -> dict[str, Any]:
    """Import the request's body: an e-invoice (XML or PDF), a zip of e-invoices or PDFs, or a list."""
    if not (content := request.get_data()):
        raise Refusal("Send the file as the request's body.")
    importer = InvoiceImporter.of_files(
        find_entity(query.get("entity")),
        [(query.get("name") or "API upload", content)],
        update=bool(query.get("update")),
        complete=bool(query.get("complete")),
        customers=dict(pair.rpartition("=")[::2] for pair in query.get("customer") or ()),
    )
    importer.refuse_open_questions()
    report = importer.report if query.get("dry_run") else store_and_match(importer)
    return report.as_dict(with_invoices=True)
