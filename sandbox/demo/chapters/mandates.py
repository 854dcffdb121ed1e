"""Customers who are asked for a mandate, two who sign it online, and one who replaces a card."""

from sandbox.demo.chapters.company import customers
from sandbox.demo.stage import ENTITY, Stage, scene
from sandbox.transfers import sample_iban
from shared.collection.card_setups import ask_about_setup
from shared.collection.customer_links import new_customer_link
from shared.collection.tokens import consent_given
from shared.core.actors import BUYER, Actor, acting_as
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.selfservice.cards import saved_cards, setup_offers, start_setup
from shared.selfservice.mandate_form import Debtor
from shared.selfservice.mandate_records import MandateSettings, save_mandate_settings
from shared.selfservice.mandate_requests import request_mandates
from shared.selfservice.mandate_signing import Application, review_mandate, sign_mandate
from shared.selfservice.mandate_text import Words


@scene(3)
def ask_for_mandates(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    save_mandate_settings(entity, MandateSettings(enabled=True))
    with acting_as(Actor("user", "clerk@example.com")):
        request_mandates([find_account(number).id for number in list(customers("transfer"))[:4]], entity)


@scene(1)
def sign_two_mandates(stage: Stage) -> None:
    """The second account is in another name, so that mandate waits to be checked."""
    for place, (number, holder) in enumerate({"C-4001": None, "C-4002": "Erika Mustermann"}.items()):
        link = new_customer_link(find_account(number), find_entity(ENTITY))
        debtor = Debtor(holder or link.account.name, sample_iban(4900 + place), "Musterstadt")
        application = Application(link, debtor, Words(link.entity, "en"), with_open=False)
        with acting_as(BUYER):
            sign_mandate(application, review_mandate(application).text.digest, "192.0.2.1", "Sample browser")


@scene(1)
def replace_a_card(stage: Stage) -> None:
    link = new_customer_link(find_account("C-2001"), find_entity(ENTITY))
    (old,), (offer,) = saved_cards(link.account.id, link.entity.id), setup_offers(link.entity)
    wording = Words(link.entity, "en")("card_consent_switch")
    consent = consent_given(offer.provider.token_storage, offer.method, True, lambda _key: wording, "en")
    with acting_as(BUYER):
        setup = start_setup(link, offer, "en", consent or {}, old.id)
        stage.sandbox.stripe.pay(setup.url or "")
        ask_about_setup(setup.id)
