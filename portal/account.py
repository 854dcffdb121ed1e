"""The customer's own page (open items, settled items, statement), and asking for its link from a payment link."""

from flask import Response, redirect
from flask.typing import ResponseReturnValue

from portal.account_state import ACCOUNT, AccountVisit, Pages
from portal.blueprint import portal
from portal.documents import pdf_response, transfer_code_of
from portal.open_items import OpenItems
from portal.page_state import PageState
from portal.pay import PAGE, submit, with_choices
from shared.billing.documents import pdf_of
from shared.collection.links import BadLink
from shared.core.actors import BUYER, acting_as
from shared.selfservice.account_items import own_invoice, settled_items, use_credit
from shared.selfservice.link_mails import TooManyRequests, request_link

SETTLED_PER_PAGE = 30


@portal.get(ACCOUNT)
def account(link_id: str, tenant: str) -> Response:
    return with_choices(OpenItems(AccountVisit.of(link_id, tenant))).page()


@portal.post(ACCOUNT)
def pay_from_account(link_id: str, tenant: str) -> ResponseReturnValue:
    return submit(OpenItems(AccountVisit.of(link_id, tenant)))


@portal.get(f"{ACCOUNT}/transfer.svg")
def account_transfer_code(link_id: str, tenant: str) -> Response:
    return transfer_code_of(OpenItems(AccountVisit.of(link_id, tenant)))


@portal.post(f"{ACCOUNT}/credit")
def set_off_credit(link_id: str, tenant: str) -> ResponseReturnValue:
    items = OpenItems(AccountVisit.of(link_id, tenant))
    with acting_as(BUYER):
        used = use_credit(items.frame.link, items.standing.currency)
    return redirect(items.url(page=None, done="credit_used" if used else None), 303)


@portal.get(f"{ACCOUNT}/paid")
def paid_invoices(link_id: str, tenant: str) -> Response:
    visit, number = AccountVisit.of(link_id, tenant), Pages.asked_for()
    items = settled_items(visit.link, (number - 1) * SETTLED_PER_PAGE, SETTLED_PER_PAGE + 1)
    pages = Pages(number, has_next=len(items) > SETTLED_PER_PAGE, size=SETTLED_PER_PAGE)
    return visit.show("settled", items=items[:SETTLED_PER_PAGE], pages=pages)


@portal.get(f"{ACCOUNT}/invoices/<int:invoice_id>/pdf")
def account_document(link_id: str, tenant: str, invoice_id: int) -> Response:
    invoice = own_invoice(AccountVisit.of(link_id, tenant).link, invoice_id)
    if (pdf := pdf_of(invoice.id)) is None:
        raise BadLink
    return pdf_response(pdf.content, pdf.name)


@portal.post(f"{PAGE}/account-link")
def ask_for_account_link(link_id: str, tenant: str) -> ResponseReturnValue:
    """Mail the customer link to the address on file. This also works from a payment link that has expired."""
    visit = PageState.of(link_id, tenant)
    try:
        with acting_as(BUYER):
            request_link(visit.account_id, visit.standing.entity_id)
    except TooManyRequests:
        visit.notice = "too_many"
        return visit.page(429)
    return redirect(visit.url(done="link_sent"), 303)
