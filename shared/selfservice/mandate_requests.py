"""Asking customers for a mandate, and what staff do with one that comes on paper or must be checked."""

import secrets
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, date, datetime, time

from sqlalchemy import select

from shared.banking.sepa.orders import Scheme
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.messaging.last_check import Drop
from shared.messaging.mails import CustomerMail, locale_of, queue_mails
from shared.messaging.outbox import Mail
from shared.messaging.templates import MailKind, template_for
from shared.selfservice.link_mails import mail_with_link, renew
from shared.selfservice.mandate_form import Debtor
from shared.selfservice.mandate_records import (
    UNSIGNED,
    MandateRequest,
    RequestStatus,
    active_mandates,
    lacking,
    latest_request,
    mandate_settings,
    offers_mandates,
)
from shared.selfservice.mandate_text import Words, mandate_text, paper_pdf
from shared.selfservice.mandate_use import CANCELED, TO_CHECK, erase_evidence_if_due, lock_for_mandate, put_in_use

REQUESTED = Action("mandate_request.requested", N_("Mandate requested"))
RECEIVED = Action("mandate_request.received", N_("The signed form was received"))
APPROVED = Action("mandate_request.approved", N_("Checked and approved"))

_PAGE = "/methods/mandate"
# Without the characters that are easily confused, since people read a reference out and type it in at their bank.
_REFERENCE_CHARACTERS = "23456789ABCDEFGHJKLMNPQRSTUVWXYZ"


def new_request(account_id: int, entity_id: int, status: RequestStatus, scheme: Scheme) -> MandateRequest:
    """Add a request for an account that the caller has locked. Its reference is random, so no restore repeats one."""
    groups = ("".join(secrets.choice(_REFERENCE_CHARACTERS) for _place in range(4)) for _group in range(3))
    reference = "-".join(("M", *groups))
    request = MandateRequest(account_id=account_id, entity_id=entity_id, status=status, scheme=scheme)
    request.reference = reference
    db.session.add(request)
    db.session.flush()
    return request


def request_mandates(
    account_ids: Sequence[int], entity: BusinessEntity, scheme: Scheme = Scheme.CORE, *, again: bool = True
) -> list[MandateRequest]:
    """Mail these customers the link to their mandate, and return the requests. One that is open is sent again.

    Without `again`, it passes over those who have a mandate or no e-mail address, and those who were asked today.
    """
    if not mandate_settings(entity.id).enabled:
        raise Refusal(_("Online mandates are switched off. An administrator can switch them on in the settings."))
    if lack := lacking(entity):
        raise Refusal(_(lack))
    if not template_for(entity.id, MailKind.MANDATE_REQUEST, entity.locale).active:
        raise Refusal(_("The mail that requests a mandate is switched off in the mail templates."))
    with open_books() as books:
        books.lock(account_ids)
        accounts = db.session.scalars(select(Account).where(Account.id.in_(account_ids)).order_by(Account.id)).all()
        requests = [found for account in accounts if (found := _request(account, entity, scheme, again))]
        letters = [_letter(request) for request in requests if request.account.email]
        queue_mails(MailKind.MANDATE_REQUEST, entity, letters)
    return requests


def _request(account: Account, entity: BusinessEntity, scheme: Scheme, again: bool) -> MandateRequest | None:
    request = latest_request(account.id, entity.id, *UNSIGNED)
    if not again:
        asked_today = request and request.requested_at and request.requested_at.date() == clock.now().date()
        signed = active_mandates(account.id, entity.id) or latest_request(account.id, entity.id, RequestStatus.TO_CHECK)
        has_one = signed and not (request and request.requested_at)
        if asked_today or has_one or not account.email or (request and request.status is RequestStatus.ON_PAPER):
            return None
    if request and request.scheme is not scheme:
        _cancel(request, N_("A mandate of another scheme was requested"))
        request = None
    request = request or new_request(account.id, entity.id, RequestStatus.REQUESTED, scheme)
    request.requested_at = clock.now()
    REQUESTED.record(request)
    return request


def _letter(request: MandateRequest) -> CustomerMail:
    return replace(mail_with_link(request.account, request.entity, _PAGE), demand={"request_id": request.id})


def check_request_mail(_books: Books, mail: Mail) -> Drop | None:
    request = get(MandateRequest, (mail.demand or {})["request_id"])
    if request.status not in UNSIGNED or not offers_mandates(request.entity):
        return Drop(N_("The mandate is no longer asked for"))
    return renew(mail, _PAGE)


def cancel_request(request_id: int, reason: str | None = None) -> None:
    """Give up a request, or refuse a mandate that was to be checked. The evidence of a signature stays."""
    with open_books() as books:
        _cancel(_locked(books, request_id, *UNSIGNED, RequestStatus.TO_CHECK), reason)


def give_up_mandates(account_id: int) -> None:
    """Cancel the open requests of a customer who is being anonymised, and erase the evidence that need not be kept."""
    for request in db.session.scalars(select(MandateRequest).filter_by(account_id=account_id)).all():
        if request.status in (*UNSIGNED, RequestStatus.TO_CHECK):
            _cancel(request, N_("Anonymised"))
        erase_evidence_if_due(request)


def _cancel(request: MandateRequest, reason: str | None) -> None:
    request.status = RequestStatus.CANCELED
    CANCELED.record(request, reason)
    TO_CHECK.close(request)


def approve_mandate(request_id: int, reason: str | None = None) -> None:
    with open_books() as books:
        request = _locked(books, request_id, RequestStatus.TO_CHECK)
        APPROVED.record(request, reason)
        put_in_use(books, request)


def blank_form(request_id: int) -> bytes:
    """Return the form to print, filled with what is known of the customer."""
    request = get(MandateRequest, request_id)
    debtor = Debtor(**request.details) if request.details else Debtor(holder=request.account.name)
    words = Words(request.entity, locale_of(request.account, request.entity))
    with_open = bool(request.terms and request.terms["entry_ids"])
    return paper_pdf(request, mandate_text(request, debtor, words, with_open=with_open), words)


def receive_paper(request_id: int, holder: str, iban: str, bic: str | None, signed_on: date) -> None:
    """Put a mandate in use whose signed form has come. Staff keep the paper, which is its evidence."""
    with open_books() as books:
        request = _locked(books, request_id, *UNSIGNED)
        typed = Debtor.typed({"holder": holder, "iban": iban, "bic": bic or ""})
        if db.session.scalar(select(BankAccount.id).filter_by(iban=typed.iban)):
            raise Refusal(_("This IBAN is one of your own."))
        debtor = replace(Debtor(**request.details or {}), holder=typed.holder, iban=typed.iban, bic=typed.bic)
        request.details, request.signed_at = asdict(debtor), datetime.combine(signed_on, time(12), UTC)
        RECEIVED.record(request)
        put_in_use(books, request, signed_on)


def _locked(books: Books, request_id: int, *statuses: RequestStatus) -> MandateRequest:
    lock_for_mandate(books, get(MandateRequest, request_id).account_id)
    request = get(MandateRequest, request_id, lock=True)
    if request.status not in statuses:
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
    return request
