"""Giving a mandate on the customer's page: the form, the review, and accepting or printing it."""

from collections.abc import Mapping
from dataclasses import asdict

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from portal.account_state import AccountVisit
from portal.blueprint import portal
from portal.payment_methods import METHODS
from shared.collection.link_payments import TooManyAttempts
from shared.core.actors import BUYER, acting_as
from shared.ledger.banks import bank_name_of
from shared.selfservice import mandate_form
from shared.selfservice.mandate_form import Debtor, Mistake
from shared.selfservice.mandate_records import RequestStatus, offers_mandates
from shared.selfservice.mandate_signing import (
    Application,
    MandateChanged,
    is_in_place,
    print_mandate,
    review_mandate,
    sign_mandate,
)
from shared.selfservice.mandate_text import Words, movable, naming, open_debts


@portal.route(f"{METHODS}/mandate", methods=["GET", "POST"])
def mandate(link_id: str, tenant: str) -> ResponseReturnValue:
    """Serve every step of giving a mandate. The steps share one URL and post their details, so no URL has an IBAN."""
    visit, form = AccountVisit.of(link_id, tenant), request.form
    if not offers_mandates(visit.entity):
        return redirect(visit.url("/methods"), 303)
    if request.method != "POST":
        known = {name: getattr(visit.account, name) or "" for name in ("city", "street", "postal_code", "country")}
        return _form(visit, Debtor.typed({"holder": visit.account.name, **known}))
    debtor, step = Debtor.typed(form), form.get("step")
    if (mistakes := mandate_form.mistakes(visit.entity, debtor)) or step == "change":
        return _form(visit, debtor, mistakes, status=422 if mistakes else 200)
    words = Words(visit.entity, visit.voice.locale, visit.voice.text)
    application = Application(visit.link, debtor, words, "with_open" in form)
    with acting_as(BUYER):
        try:
            if step == "print":
                return _download(*print_mandate(application, form.get("digest", "")))
            if step == "accept" and "declared" in form:
                return _accept(visit, application)
        except MandateChanged:
            return _review(visit, application, "changed", 409)
        if step == "accept":
            return _review(visit, application, "mandate_declare_first", 422)
        return visit.done("mandate_in_place", "/methods") if is_in_place(application) else _review(visit, application)


def _form(
    visit: AccountVisit,
    debtor: Debtor,
    mistakes: Mapping[str, Mistake] | None = None,
    problem: str | None = None,
    status: int = 200,
) -> Response:
    entries = movable(open_debts(visit.account.id, visit.entity.id))
    return visit.show(
        "mandate_form",
        status,
        typed=asdict(debtor) | {"iban": " ".join(debtor.iban[at : at + 4] for at in range(0, len(debtor.iban), 4))},
        longest=mandate_form.LONGEST,
        mistakes=mistakes or {},
        problem=problem,
        with_address=mandate_form.needs_address(visit.entity, debtor) or bool(debtor.bic),
        open_invoices=naming(entries, visit.voice.locale) if entries else None,
        with_open="with_open" in request.form,
    )


def _review(visit: AccountVisit, application: Application, problem: str | None = None, status: int = 200) -> Response:
    try:
        review = review_mandate(application)
    except TooManyAttempts:
        return _form(visit, application.debtor, problem="too_many", status=429)
    typed, with_open = asdict(application.debtor), application.with_open
    return visit.show("mandate_review", status, problem=problem, review=review, typed=typed, with_open=with_open)


def _accept(visit: AccountVisit, application: Application) -> ResponseReturnValue:
    signed = sign_mandate(application, request.form.get("digest", ""), request.remote_addr, request.user_agent.string)
    all_done = signed.status is RequestStatus.SIGNED and signed.signature and signed.signature.evidence["mail"]
    return visit.done("mandate_given" if all_done else "mandate_received", "/methods")


def _download(reference: str, pdf: bytes) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{reference}.pdf"'}
    return Response(pdf, headers=headers, mimetype="application/pdf")


@portal.post(f"{METHODS}/mandate/iban")
def check_iban(link_id: str, tenant: str) -> dict[str, str]:
    """Tell the page's script what is wrong with an IBAN while it is typed, or else its bank. It reads no records."""
    visit = AccountVisit.of(link_id, tenant)
    iban = mandate_form.compact_iban(request.form.get("iban", "")[: mandate_form.LONGEST["iban"]])
    if mistake := mandate_form.iban_mistake(iban, finished="finished" in request.form):
        return {"mistake": visit.voice.text(mistake.text, **mistake.values).striptags()}
    return {} if mandate_form.iban_mistake(iban) else {"bank": bank_name_of(iban) or ""}
