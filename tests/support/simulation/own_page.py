"""Customers on their own page, who pay with a saved card, replace it, or sign a mandate."""

from contextlib import suppress

from sandbox.simulators.adyen.account import AdyenError
from sandbox.simulators.mollie.account import MollieError
from sandbox.simulators.stripe.account import StripeError
from sandbox.transfers import sample_iban
from shared.collection.card_setups import ask_about_setup
from shared.collection.customer_links import new_customer_link
from shared.collection.link_payments import payable_by_buyer
from shared.collection.links import Link
from shared.collection.tokens import consent_given
from shared.ledger.accounts import find_account
from shared.selfservice.card_payments import card_offers, debts_digest, pay_with_card
from shared.selfservice.cards import saved_cards, setup_offers, start_setup
from shared.selfservice.mandate_form import Debtor
from shared.selfservice.mandate_signing import Application, review_mandate, sign_mandate
from shared.selfservice.mandate_text import Words
from tests.support.own_page import allow_mandates
from tests.support.simulation.actor import Actor, act


class OwnPage(Actor):
    def __init__(self, life):
        super().__init__(life)
        self._changed = set()  # the customers who have replaced a card or signed a mandate
        if {"own page", "direct debits"} <= self.features:
            allow_mandates(self.world, first_limit=0)

    def _link(self, number):
        return new_customer_link(find_account(number), self.life.entity())

    @act(7, "providers", "own page")
    def pays_with_saved_card(self):
        """The button may be pressed twice. A card that needs it brings its bank's challenge."""
        unpaid = [debt for debt in self.judge.debts.values() if debt.amount and not self.judge.money_for(debt.number)]
        if not (invoice := (debt := self.pick(unpaid)) and self.life.staff.invoice(debt.number)):
            return
        entry_ids = [entry.id for entry in invoice.entries if payable_by_buyer(entry) and not entry.hold_reason]
        seen, buyers = debts_digest(invoice.account_id, self.life.entity()), self.life.buyers
        for _click in range(self.random.choice((1, 2)) if entry_ids else 0):
            with self.life.mortal(16):
                own = self._link(debt.customer)
                entries = self.life.staff.invoice(debt.number).entries
                if offer := self.pick(card_offers(own.account.id, own.entity, "EUR")):
                    kind, link = offer.provider.kind, Link(own.id, own.entity, list(entries), expired=False)
                    self.note("saved card", debt.number, kind)
                    buyers.is_present(kind)
                    if url := pay_with_card(link, entry_ids, offer, "en", seen).url:
                        buyers.is_sent_to(debt.number, kind, url)
        if self.chance(0.65):
            buyers.buyer_pays()

    @act(4, "providers", "own page")
    def replaces_card(self):
        """The customer may be declined, and may never come back from the provider."""
        number = self.pick(self.life.names)
        with self.life.mortal(14):
            link = self._link(number)
            old = self.pick(saved_cards(link.account.id, link.entity.id))
            offer = next((o for o in setup_offers(link.entity) if old and o.provider.id == old.provider_id), None)
            if offer is None:
                return
            consent = consent_given(offer.provider.token_storage, offer.method, True, str, "en")
            setup = start_setup(link, offer, "en", consent, old.id)
            self.note("card replaced", number, offer.provider.kind)
            self._changed.add(number)
            with suppress(StripeError, MollieError, AdyenError):  # this page has been used before
                self.life.providers.simulators[offer.provider.kind].pay(
                    setup.url, self.pick((None, None, "fraudulent"))
                )
            self.life.providers.note_owner(offer.provider.kind, setup.request["buyer_reference"], number)
            if self.chance(0.5):
                ask_about_setup(setup.id)

    @act(4, "direct debits", "own page")
    def signs_mandate(self):
        """It replaces their earlier one, also in an order that has not gone out, and may take their open invoices."""
        number, iban = self.pick(self.life.names), sample_iban(500 + next(self.life.serial))
        with self.life.mortal(6):
            link = self._link(number)
            debtor = Debtor(link.account.name, iban, "Berlin")
            application = Application(link, debtor, Words(link.entity, "en"), self.chance(0.7))
            text = review_mandate(application).text
            self.life.bank.signers[text.facts[0][1]] = number
            self._changed.add(number)
            self.note("mandate signed online", number)
            sign_mandate(application, text.digest, None, "")

    def books_put_back(self):
        """Older books may lack the new card or mandate, and then only the customer can bring it back."""
        for number in self._changed:
            self.judge.customers[number].is_plain = False
