"""A clerk's work with customers: notes, a statement, a rest that is written off, and one customer entered twice."""

from datetime import timedelta
from typing import Any

from sandbox.demo.stage import ENTITY, Stage, scene
from shared.billing.accounts import save_account
from shared.billing.intake import NewInvoice, add_invoices
from shared.billing.invoice_operations import forgive
from shared.billing.invoices import find_invoice
from shared.billing.notes import add_note
from shared.billing.payment_operations import entries_of_invoices, receive_payment
from shared.billing.statement_document import mail_statement
from shared.ledger.accounts import Customer, PaymentMethod, find_account
from shared.ledger.entities import find_entity
from shared.ledger.entries import ReductionKind
from shared.setup.merging import merge_accounts

_ADDRESS: dict[str, Any] = {"street": "Sample Lane 7", "postal_code": "55116", "city": "Mainz", "country": "DE"}


@scene(40)
def one_hotel_under_two_numbers(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    hotel = Customer("C-6001", "Sample Hotel", "c-6001@example.com")
    twin = Customer("C-6002", "Sample Hotel GmbH", **_ADDRESS)
    terms: dict[str, Any] = {
        "date": entity.today,
        "due_date": entity.today + timedelta(14),
        "currency": entity.currency,
    }
    invoices = [
        NewInvoice(number=number, customer=customer, amount=amount, payment_method=PaymentMethod.BANK_TRANSFER, **terms)
        for number, customer, amount in (("INV-6001", hotel, 41_870), ("INV-6002", twin, 18_930))
    ]
    add_invoices(entity, invoices)


@scene(28)
def merge_and_write_off(stage: Stage) -> None:
    entity, hotel = find_entity(ENTITY), merge_accounts(find_account("C-6002").id, find_account("C-6001").id)
    entries = entries_of_invoices(entity.id, ["INV-6001", "INV-6002"])
    receive_payment(entity.id, hotel.id, -58_000, entity.currency, entries, description="Sample cheque")
    forgive(find_invoice(entity, "INV-6002").id, ReductionKind.WRITE_OFF, reason="Sample reason: one bag was missing")


@scene(1)
def call_and_send_a_statement(stage: Stage) -> None:
    vineyard = save_account("C-1008", _ADDRESS)
    add_note(vineyard.id, "Sample note: called their bookkeeper, who asked for a statement of account.")
    mail_statement(vineyard, find_entity(ENTITY))
