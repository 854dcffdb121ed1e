"""The further pages behind a customer link with sample data, for the preview. None reads about a real customer."""

from dataclasses import asdict
from datetime import timedelta
from types import SimpleNamespace as Sample
from typing import Any

from portal.open_items import OpenItems
from shared.banking.sepa.orders import Scheme
from shared.billing.account_statement import AccountStatement, LineKind, StatementLine
from shared.billing.statement_document import line_text
from shared.core import clock
from shared.core.i18n import N_
from shared.dunning.promises import CUSTOMERS_LONGEST
from shared.providers.configuration import TokenStorage
from shared.selfservice.mandate_form import LONGEST, Debtor
from shared.selfservice.mandate_records import MandateRequest
from shared.selfservice.mandate_signing import Review
from shared.selfservice.mandate_text import Words, mandate_text

# Each is named after its template.
ACCOUNT_SCENES = {
    "settled": N_("Customer page: settled invoices"),
    "statement": N_("Customer page: statement"),
    "invoice": N_("Customer page: a question"),
    "payment_date": N_("Customer page: a payment date"),
    "methods": N_("Customer page: payment details"),
    "card_form": N_("Customer page: adding a card"),
    "mandate_form": N_("Mandate: the form"),
    "mandate_review": N_("Mandate: the wording"),
}
_DEBTOR = Debtor(holder="Sample Bakery", iban="DE02120300000000202051", city="Berlin")

Context = dict[str, Any]


def sample_context(scene: str, items: OpenItems) -> Context:
    """Return what the scene's template needs, and mark its tab."""
    items.frame.tab, make = _PAGES[scene]
    return {"visit": items.frame, "pages": items.pages} | make(items)


def _settled(items: OpenItems) -> Context:
    common = {"kind": "invoices", "day": items.today, "currency": items.standing.currency}
    return {"items": [Sample(id=x.id, label=x.label, amount=x.amount, **common) for x in items.listed]}


def _statement(items: OpenItems) -> Context:
    lines = [
        StatementLine(items.today, LineKind.INVOICE, line.amount, line.label, balance=line.amount * count)
        for count, line in enumerate(items.listed, 1)
    ]
    return {
        "statement": AccountStatement(items.frame.entity, items.standing.currency, lines=lines),
        "lines": [(line, line_text(line, items.voice.locale)) for line in reversed(lines)],
    }


def _invoice(items: OpenItems) -> Context:
    (line,) = lines = items.show_only({items.listed[0].id})
    said = Sample(created_at=clock.now(), words="Sample question", answered_at=clock.now(), answer="Sample answer")
    facts = {"label": line.label, "amount": line.amount, "day": items.today, "here": "", "lines": lines}
    return facts | {"visit": items, "said": [said], "would_hold": True, "may_name_a_day": True}


def _payment_date(items: OpenItems) -> Context:
    currency, today = items.standing.currency, items.today
    entries = [Sample(id=x.id, label=x.label, due_date=today, unpaid=x.amount, currency=currency) for x in items.listed]
    return {"entries": entries, "charges": {}, "first_day": today, "last_day": today + CUSTOMERS_LONGEST}


def _methods(items: OpenItems) -> Context:
    card = Sample(id=1, brand="visa", last_digits="4242", active=True, expires_on=items.today + timedelta(days=400))
    return {"cards": [card], "expiring": [], "can_add": True, "can_sign": True}


def _card_form(_items: OpenItems) -> Context:
    provider = Sample(token_storage=TokenStorage.EXPLICIT_CONSENT, gateway=Sample(title="Sample Pay"))
    offer = Sample(key="card", provider=provider)
    return {"offers": [offer], "chosen": offer, "modes": TokenStorage}


def _mandate_form(items: OpenItems) -> Context:
    first = items.listed[0]
    named = {"invoices": first.label, "amount": items.voice.money(first.amount)}
    return {"typed": asdict(_DEBTOR), "longest": LONGEST, "mistakes": {}, "open_invoices": named}


def _mandate_review(items: OpenItems) -> Context:
    entity = items.frame.entity
    request = MandateRequest(reference="M-SAMPLE", scheme=Scheme.CORE, account_id=0)
    request.entity, request.account = entity, items.frame.account
    text = mandate_text(request, _DEBTOR, Words(entity, items.voice.locale, items.voice.text))
    return {"review": Review(text, on_paper=False), "typed": asdict(_DEBTOR)}


_PAGES = {
    "settled": ("/paid", _settled),
    "statement": ("/statement", _statement),
    "invoice": ("", _invoice),
    "payment_date": ("", _payment_date),
    "methods": ("/methods", _methods),
    "card_form": ("/methods", _card_form),
    "mandate_form": ("/methods", _mandate_form),
    "mandate_review": ("/methods", _mandate_review),
}
