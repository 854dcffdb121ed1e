"""A customer reviews a mandate, and then accepts it or takes it away to sign on paper."""

import hashlib
from dataclasses import asdict, dataclass
from datetime import timedelta
from importlib import import_module

from sqlalchemy import func, select

from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.sepa.orders import OrderLine, Scheme
from shared.collection.customer_links import CustomerLink
from shared.collection.link_payments import TooManyAttempts
from shared.collection.placeholders import instrument_values
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Conflict
from shared.core.files import store_file
from shared.core.i18n import N_
from shared.ledger.accounts import KnownIban
from shared.ledger.books import open_books
from shared.ledger.instruments import Instrument
from shared.messaging.mails import CustomerMail, queue_mails
from shared.messaging.placeholders import Phrases
from shared.messaging.templates import MailKind
from shared.selfservice.mandate_form import Debtor
from shared.selfservice.mandate_records import (
    UNSIGNED,
    Doubt,
    MandateRequest,
    MandateSignature,
    RequestStatus,
    active_mandates,
    latest_request,
    mandate_settings,
    seal_of,
)
from shared.selfservice.mandate_requests import new_request
from shared.selfservice.mandate_text import MandateText, Words, mandate_text, movable, open_debts, paper_pdf, signed_pdf
from shared.selfservice.mandate_use import TO_CHECK, lock_for_mandate, put_in_use

REVIEWS_PER_DAY = 15
SIGNATURES_PER_MONTH = 3
_FILE_PURPOSE = "mandate"

STARTED = Action("mandate_request.started", N_("The customer began to fill in the mandate"))
PRINTED = Action("mandate_request.printed", N_("The customer downloaded the form to sign"))
SIGNED = Action("mandate_request.signed", N_("Signed online"))


class MandateChanged(Conflict):
    """The mandate would now say something else than the customer was shown."""


@dataclass(frozen=True)
class Application:
    """What a customer sends, without mistakes. `with_open` moves their open invoices to the mandate."""

    link: CustomerLink
    debtor: Debtor
    words: Words
    with_open: bool


@dataclass(frozen=True)
class Review:
    text: MandateText
    on_paper: bool


def is_in_place(application: Application) -> bool:
    """Tell whether signing would only repeat the mandate in use, as when the browser sends the form again."""
    owner, debtor = (application.link.account.id, application.link.entity.id), application.debtor
    last, asked = latest_request(*owner, RequestStatus.SIGNED), latest_request(*owner, *UNSIGNED)
    if last is None or last.details != asdict(debtor) or (asked and asked.requested_at):
        return False
    if not last.signed_at or last.signed_at < clock.now() - timedelta(days=1):
        return False
    in_use = any((old.id, old.iban) == (last.instrument_id, debtor.iban) for old in active_mandates(*owner))
    return in_use and not (application.with_open and movable(open_debts(*owner)))


def review_mandate(application: Application) -> Review:
    """Return the mandate for the customer to read. This reserves its reference, and stores nothing that they typed."""
    account_id, entity_id, now = application.link.account.id, application.link.entity.id, clock.now()
    with open_books() as books:
        books.lock([account_id])
        signed_lately = MandateRequest.signed_at > now - timedelta(days=30), MandateRequest.account_id == account_id
        request = latest_request(account_id, entity_id, *UNSIGNED)
        # A request by staff lifts the limit on signatures, for a customer who has had to correct theirs.
        if not (request and request.requested_at) and (
            db.session.scalars(select(func.count()).where(*signed_lately)).one() >= SIGNATURES_PER_MONTH
        ):
            raise TooManyAttempts
        request = request or new_request(account_id, entity_id, RequestStatus.REQUESTED, Scheme.CORE)
        attempts = [at for at in request.attempts or () if at > (now - timedelta(days=1)).timestamp()]
        if len(attempts) >= REVIEWS_PER_DAY:
            raise TooManyAttempts
        request.attempts = [*attempts, now.timestamp()]
        if request.status is RequestStatus.REQUESTED:
            request.status = RequestStatus.STARTED
            STARTED.record(request)
        return _review(request, application)


def _review(request: MandateRequest, application: Application) -> Review:
    countries = {application.debtor.iban[:2], request.entity.country}
    refuse_a_click = not countries.isdisjoint(mandate_settings(request.entity_id).paper_countries)
    text = mandate_text(request, application.debtor, application.words, with_open=application.with_open)
    return Review(text, refuse_a_click or request.scheme is Scheme.B2B)


def _as_reviewed(application: Application, digest: str, *, on_paper: bool) -> tuple[MandateRequest, MandateText]:
    request = latest_request(application.link.account.id, application.link.entity.id, *UNSIGNED)
    if request is None or (review := _review(request, application)).text.digest != digest:
        raise MandateChanged
    if review.on_paper and not on_paper:
        raise MandateChanged
    request.details = asdict(application.debtor)
    request.terms = {"notice_days": review.text.notice_days, "entry_ids": list(review.text.entry_ids)}
    return request, review.text


def print_mandate(application: Application, digest: str) -> tuple[str, bytes]:
    """Return the reference and the form to sign, and keep what it says for when the paper arrives."""
    with open_books() as books:
        books.lock([application.link.account.id])
        request, text = _as_reviewed(application, digest, on_paper=True)
        if request.status is not RequestStatus.ON_PAPER:
            request.status = RequestStatus.ON_PAPER
            PRINTED.record(request)
    return request.reference, paper_pdf(request, text, application.words)


def sign_mandate(application: Application, digest: str, address: str | None, browser: str) -> MandateRequest:
    """Accept the mandate whose text had this digest, from this IP address and browser. A repeat changes nothing."""
    link, debtor, words = application.link, application.debtor, application.words
    import_module("shared.documents.pdf")  # slow, so it is loaded before the lock is taken
    with open_books() as books:
        lock_for_mandate(books, link.account.id)
        last = latest_request(link.account.id, link.entity.id, RequestStatus.SIGNED, RequestStatus.TO_CHECK)
        if last and last.signature and last.signature.evidence["digest"] == digest:
            return last
        request, text = _as_reviewed(application, digest, on_paper=False)
        request.signed_at, request.doubts = clock.now(), _doubts(request, debtor) or None
        pdfs = [signed_pdf(link.entity, text, debtor, words, masks=masks) for masks in (False, True)]
        whole, copy = (store_file(f"{request.reference}.pdf", pdf, _FILE_PURPOSE, "application/pdf") for pdf in pdfs)
        evidence = {
            "text": asdict(text),
            "digest": digest,
            "entered": asdict(debtor),
            "declaration": words("mandate_declaration"),
            "button": words("mandate_accept"),
            "time": request.signed_at.isoformat(),
            "ip_address": address,
            "browser": browser[:500],
            # Only a hash of the link is kept, because the link itself would open the customer's account.
            "link": {"sha256": hashlib.sha256(link.url.encode()).hexdigest(), "last_day": link.last_day.isoformat()},
            "mail_to": link.account.email,
            "mail": _confirm(request, debtor, copy.id),
        }
        seal = seal_of(evidence, pdfs[0])
        db.session.add(
            MandateSignature(
                request_id=request.id, evidence=evidence, file_id=whole.id, copy_file_id=copy.id, seal=seal
            )
        )
        SIGNED.record(request)
        if request.doubts:
            request.status = RequestStatus.TO_CHECK
            TO_CHECK.open(request, reference=request.reference)
        else:
            put_in_use(books, request)
    return request


def _doubts(request: MandateRequest, debtor: Debtor) -> list[Doubt]:
    account = request.account
    others = select(KnownIban.id).where(KnownIban.iban == debtor.iban, KnownIban.account_id != account.id)
    mandates = select(Instrument.id).where(Instrument.iban == debtor.iban)
    denied = select(OrderLine.id).where(OrderLine.instrument_id.in_(mandates), OrderLine.code == "MD01")
    shared = (others, mandates.where(Instrument.account_id != account.id))
    found = {
        Doubt.OTHER_NAME: likeness(debtor.holder, account.name) is NameSimilarity.NONE,
        Doubt.SHARED_IBAN: any(db.session.scalar(query.limit(1)) for query in shared),
        Doubt.DENIED_BEFORE: db.session.scalar(denied.limit(1)),
        Doubt.NO_ADDRESS: not account.email,
        Doubt.REPLACES_B2B: any(old.scheme == Scheme.B2B for old in active_mandates(account.id, request.entity_id)),
    }
    return [doubt for doubt, applies in found.items() if applies]


def _confirm(request: MandateRequest, debtor: Debtor, file_id: int) -> str | None:
    """Queue the confirmation to the address on file, and return its text."""
    entity, replaced = request.entity, active_mandates(request.account_id, request.entity_id)
    new = Instrument(holder=debtor.holder, iban=debtor.iban, mandate_reference=request.reference)
    new.mandate_date = entity.today
    old = {"Reference": ", ".join(mandate.mandate_reference or "" for mandate in replaced)}
    values = instrument_values(new) | {"ReplacedMandate": Phrases(["replaces"], old) if replaced else None}
    letter = CustomerMail(request.account, values, demand={"file": file_id})
    return queue_mails(MailKind.MANDATE_SIGNED, entity, [letter])[0]
