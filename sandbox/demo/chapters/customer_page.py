"""A customer who uses their own page: they pay a part, ask about invoices and name a payment date."""

from datetime import timedelta

from sandbox.demo.stage import ENTITY, FIRST_DAY, Stage, scene
from shared.billing.invoices import Invoice
from shared.collection.customer_links import CustomerLink, new_customer_link
from shared.collection.link_payments import offers, start_checkout
from shared.collection.links import Link
from shared.core.actors import BUYER, acting_as
from shared.core.db import get
from shared.dunning.promises import may_name_a_day
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.ledger.entries import Entry
from shared.selfservice.account_items import owed_entries
from shared.selfservice.questions import answer, ask, name_day
from shared.setup.entities import save_entity


def _link() -> CustomerLink:
    return new_customer_link(find_account("C-1008"), find_entity(ENTITY))


@scene(FIRST_DAY, order=2)
def allow_parts(stage: Stage) -> None:
    save_entity(ENTITY, {"part_payments": True, "part_minimum": "20"})


@scene(1, order=60)
def use_the_page(stage: Stage) -> None:
    link = _link()
    entries = owed_entries(link, Entry.hold_reason.is_(None), Entry.invoice_id.is_not(None), Entry.expected_amount == 0)
    oldest, asked_about = entries[0], get(Invoice, entries[1].invoice_id or 0)
    with acting_as(BUYER):
        card = next(offer for offer in offers([oldest]) if offer.key.endswith("stripe.card"))
        checkout = start_checkout(Link(link.id, link.entity, [oldest], False), [oldest.id], card, "en", part=2500)
        first = ask(get(Invoice, oldest.invoice_id or 0), "Sample question: which delivery is this invoice for?")
        ask(asked_about, "Sample question: we ordered six bags, and the invoice lists eight.\nCould you check?")
    stage.sandbox.stripe.pay(checkout.url)
    answer(first.id, "Sample answer: it is for the delivery in the first week of that month.")
    if promised := may_name_a_day([oldest]):
        with acting_as(BUYER):
            name_day([promised[0].id], link.entity.today + timedelta(10), "Sample note: the rest follows on payday.")


@scene(0, order=99)
def print_the_customer_link(stage: Stage) -> None:
    stage.announcements["Customer page"] = _link().url
