"""Saving a token: the provider's mode decides, the evidence is kept, and the buyer can take it back."""

from datetime import datetime, timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.collection.page_texts import save_texts
from shared.collection.polling import watch_tokens
from shared.collection.tokens import TO_BE_REMOVED, WITHDRAWN
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from tests.support.gateways import KINDS
from tests.support.pages import Page, open_page
from tests.support.world import fresh, rows


def pay(world, link, form):
    back = world.sandbox.stripe.pay(world.buyer.post(link, data=form).location)
    return open_page(world, back)


@pytest.mark.parametrize(
    ("mode", "shown", "saved"),
    [
        ("disabled", None, [False, False, False]),
        ("explicit_consent", "Save my payment details", [False, True, False]),
        ("explicit_opt_out", "Save my payment details", [True, True, False]),
        ("indirect_consent", "By paying, you agree", [True, True, True]),
    ],
)
def test_mode_decides_for_an_untouched_a_ticked_and_an_unticked_form(world, mode, shown, saved):
    world.provider(token_storage=mode)
    for number, expected in enumerate(saved):
        invoice = world.invoice(customer=f"C-{number}")
        page = open_page(world, link := world.link(invoice))
        assert (shown in page) if shown else ("future invoices" not in page)
        pay(world, link, page.form() | [{}, {"consent": [page.key("stripe.card"), "on"]}, {"consent": []}][number])
        assert fresh(invoice).status == "Paid"
        assert [i.consent["mode"] for i in rows(Instrument, account_id=invoice.account_id)] == [mode] * expected
    asked_to_save = [call for call in world.sandbox.stripe.calls if b"setup_future_usage" in call.body]
    assert len(asked_to_save) == sum(saved)


def test_token_that_the_provider_saved_unasked_is_not_kept(world):
    world.provider("adyen")
    adyen = world.sandbox.adyen
    checkout = world.start_paying(world.invoice(), "adyen.card", consent=True)
    next(iter(adyen.account.sessions.values())).update(storePaymentMethodMode="enabled", shopperReference="someone")
    adyen.pay(checkout)
    adyen.deliver()
    assert adyen.account.tokens and rows(Instrument) == []


def test_alipay_never_offers_it(world):
    world.provider(methods=["alipay"], token_storage="indirect_consent")
    assert "future invoices" not in open_page(world, world.link(invoice := world.invoice()))
    assert world.pay(invoice, "stripe.alipay", consent=True).status == "Collected" and rows(Instrument) == []


def test_evidence_is_what_the_buyer_read(world):
    world.provider(token_storage="explicit_opt_out")
    stale = open_page(world, link := world.link(world.invoice()), "de-AT").form()
    save_texts(world.entity.id, "de", {"consent_switch": "**[company]** darf abbuchen & speichern."})
    page = Page(world.buyer.post(link, data=stale))
    assert "hat sich geändert" in page and rows(Payment) == []
    assert "Gespeicherte Zahlungsdaten Visa ···· 4242" in pay(world, link, page.form())
    consent = rows(Instrument)[0].consent
    assert world.clock() - datetime.fromisoformat(consent.pop("time")) < timedelta(minutes=10)
    assert consent == {"mode": "explicit_opt_out", "wording": "Acme GmbH darf abbuchen & speichern.", "locale": "de_AT"}


def test_buyer_who_opted_out_finds_the_switch_off_after_a_decline(world):
    world.provider(token_storage="explicit_opt_out")
    world.sandbox.stripe.pay(world.start_paying(invoice := world.invoice()), "generic_decline")
    world.sandbox.deliver()
    assert "consent" not in open_page(world, world.link(invoice)).form()


@pytest.mark.parametrize("kind", KINDS)
def test_withdrawal_holds_at_once_and_reaches_the_provider_even_after_an_outage(world, kind):
    world.provider(kind, token_storage="explicit_consent")
    simulator, invoice, stranger = world.sandbox.simulators[kind], world.invoice(), world.invoice(customer="C-2")
    world.pay(invoice, f"{kind}.card", consent=True)
    (instrument,) = rows(Instrument)
    world.buyer.post(f"{world.link(stranger)}/withdraw", data={"instrument": instrument.id})
    assert fresh(instrument).active

    simulator.fail(Fault.UNAVAILABLE, method="")
    sent = {"instrument": open_page(world, world.link(invoice)).find("//button[@name='instrument']/@value")}
    page = Page(world.buyer.post(f"{world.link(invoice)}/withdraw", data=sent, follow_redirects=True))
    assert "Your consent is withdrawn" in page and "Withdraw consent" not in page
    assert (fresh(instrument).active, instrument.deactivation_reason) == (False, TO_BE_REMOVED)
    watch_tokens()
    assert [call for call in simulator.calls if instrument.token in call.path][-1].status in (200, 204)
    simulator.webhooks += simulator.delivered
    simulator.deliver()
    assert (fresh(instrument).active, instrument.deactivation_reason) == (False, WITHDRAWN)
    assert instrument.consent["withdrawn"] > instrument.consent["time"]


def test_buyer_is_told_when_saving_failed_though_the_payment_went_through(world):
    world.provider("adyen", token_storage="indirect_consent")
    adyen, invoice = world.sandbox.adyen, world.invoice()
    checkout = world.start_paying(invoice, "adyen.card")
    next(iter(adyen.account.sessions.values()))["storePaymentMethodMode"] = "disabled"
    assert "are being saved" in open_page(world, adyen.pay(checkout))
    adyen.deliver()
    world.clock.advance(minutes=3)
    assert "could not be saved" in (page := open_page(world, world.link(invoice))) and "Thank you" in page
