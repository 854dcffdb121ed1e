"""Adding, replacing and paying with a saved card on the customer's own page."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from sandbox.simulators.base import Fault
from shared.collection.card_setups import CardSetup
from shared.core.db import transaction
from shared.core.pause import PauseReason, is_paused, pause
from shared.ledger.instruments import Instrument
from shared.messaging.last_check import ready_to_send
from shared.messaging.outbox import Mail
from shared.providers.configuration import save_provider
from shared.selfservice.card_expiry import tell_of_expiring_cards
from shared.selfservice.cards import SETUPS_PER_DAY
from shared.setup.entities import save_entity
from shared.setup.privacy import anonymise, personal_data
from tests.support.gateways import KINDS
from tests.support.own_page import Visitor
from tests.support.pages import Page, open_page
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


def desk_at(world, kind="stripe", mode="explicit_consent"):
    desk = Desk(world, kind)
    save_provider(kind, kind, {"token_storage": mode})
    return desk


@pytest.mark.parametrize("kind", KINDS)
def test_replaced_card_pays_the_invoice_that_the_old_one_failed_on(world, kind):
    desk = desk_at(world, kind)
    first, old = desk.due("40.00", decline="fraudulent")
    named = world.invoice("60.00", instrument_id=old.id)
    assert desk.run() == ["Left to the buyer"] * 2
    world.sandbox.deliver()
    visitor = Visitor(world, first.account)

    # Two tabs get the same page, and nothing changes until the card is saved.
    url = visitor.start_saving(replace=old)
    assert visitor.start_saving(replace=old) == url and fresh(old).active
    if kind == "adyen":
        desk.simulator.account.token_in_authorisation = False
    # The buyer never returns, and the webhooks come twice and in the wrong order.
    desk.simulator.pay(url)
    desk.simulator.webhooks = [*reversed(desk.simulator.webhooks)] * 2
    again = list(desk.simulator.webhooks)
    world.sandbox.deliver()

    (new,) = rows(Instrument, active=True)
    assert new.id != old.id and new.consent["mode"] == "explicit_consent" and "Acme GmbH" in new.consent["wording"]
    assert "Your card is saved." in visitor.open("/methods") and desk.simulator.books == [] and not is_paused()
    desk.run()
    desk.recover()
    assert sorted(desk.moved()) == [4000, 6000] and old.deactivation_code == "removed"
    assert [payments_of(invoice)[-1].instrument_id for invoice in (first, named)] == [new.id] * 2

    # Paying while present: opening the provider's page moves nothing, and Stripe needs no page.
    invoice = world.invoice("7.00", due_in=5)
    location = visitor.pay(page := visitor.open()).location
    assert page.form()["method"] == [f"saved.{new.id}"]
    visitor.open(world.settings.base_url + location if kind == "stripe" else desk.simulator.pay(location))
    assert fresh(invoice).status == "Paid" and desk.moved()[-1] == 700

    # A late webhook does not bring back a card that was removed.
    assert "consent is withdrawn" in visitor.open(
        world.settings.base_url + visitor.send(visitor.open(f"/methods/{new.id}/remove")).location
    )
    desk.simulator.webhooks += again
    world.sandbox.deliver()
    assert rows(Instrument, active=True) == []
    assert [
        sorted(row.keys() & {"link_id", "url", "request"}) for row in personal_data(new.account_id)["card_setups"]
    ] == [[]]
    anonymise(new.account_id, "Asked for")
    assert [(setup.consent, setup.request) for setup in rows(CardSetup)] == [(None, {})]


def test_saving_needs_consent_survives_lost_webhooks_and_is_limited(world):
    desk = desk_at(world, "mollie")
    invoice, old = desk.due(due_in=9)
    visitor = Visitor(world, invoice.account)
    refused = visitor.send(form := visitor.open("/methods/card"))
    assert refused.status_code == 422 and "only be saved with your consent" in Page(refused) and not rows(CardSetup)

    assert "not accepted" in visitor.open(desk.simulator.pay(visitor.start_saving(replace=old), "expired_card"))
    # Mollie confirms this card only later, and tells nobody.
    desk.simulator.account.mandate_status = "pending"
    assert "being confirmed" in visitor.open(desk.simulator.pay(visitor.start_saving(replace=old)))
    desk.simulator.webhooks.clear()
    desk.recover()
    assert rows(Instrument, active=True) == [old]
    desk.simulator.set_mandate(token := desk.simulator.account.all("mandate")[0]["id"], "valid")
    desk.recover()
    assert [card.token for card in rows(Instrument, active=True)] == [token] and old.deactivation_code == "removed"

    save_provider("mollie", "mollie", {"token_storage": "indirect_consent"})
    assert visitor.send(form).status_code == 409, "nobody agrees to words that they were not shown"
    desk.simulator.fail(Fault.DROP_ANSWER, "payments", times=SETUPS_PER_DAY)
    form = visitor.open("/methods/card")
    assert [visitor.send(form).status_code for _ in range(SETUPS_PER_DAY - 1)] == [502] * (SETUPS_PER_DAY - 2) + [429]
    save_provider("mollie", "mollie", {"token_storage": "disabled"})
    assert "Add a card" not in visitor.open("/methods/card")


def test_one_click_charges_what_was_shown_once(world, api):
    desk = desk_at(world)
    save_entity("acme", {"part_payments": True})
    invoice, card = desk.due("100.00")
    visitor, stripe = Visitor(world, invoice.account), desk.simulator

    def after(response):
        assert response.status_code == 303, Page(response).text
        return visitor.open(world.settings.base_url + response.location)

    # A double click, and later the same form from a second tab.
    page, stripe.latency = visitor.open(), 0.05
    clicks = [Visitor(world, invoice.account) for _ in range(2)]
    for click in clicks:
        click.client = world.app.test_client()
    with ThreadPoolExecutor(2) as pool:
        assert [r.status_code for r in pool.map(lambda click: click.pay(page, partial="10"), clicks)] == [303, 303]
    stripe.latency = 0
    assert "received your payment of €10.00" in after(visitor.pay(page, partial="10")) and desk.moved() == [1000]

    # The answer to the charge is lost, and so is the webhook.
    stripe.fail(Fault.DROP_ANSWER, "confirm")
    assert "received your payment of €20.00" in after(visitor.pay(visitor.open(), partial="20"))
    # The request is lost. Pressing again goes on with the same payment.
    stripe.fail(Fault.DROP_REQUEST, "confirm")
    page = after(visitor.pay(visitor.open(), partial="30"))
    assert "You have started a payment" in page and page.form()["method"] == [f"saved.{card.id}"]
    after(visitor.pay(page, partial="30"))
    assert desk.moved() == [1000, 2000, 3000] and len(payments_of(invoice)) == 3

    stripe.decline(card.token, "insufficient_funds")
    assert "was declined" in after(visitor.pay(visitor.open(), method=f"saved.{card.id}"))
    assert fresh(invoice).entries[0].payable_amount == 4000

    # While the bank's challenge is open, a run leaves the invoice alone. A buyer who walks away frees it.
    other = world.invoice("5.00")
    stripe.decline(card.token, "authentication_required")
    form = {"method": f"saved.{card.id}", "entry": other.entries[0].id, "partial": ""}
    challenge = visitor.pay(visitor.open(), **form).location
    stripe.decline(card.token, None)
    assert desk.run() == ["Collected"] and desk.moved()[3:] == [4000] and "/checkout/pi_" in challenge
    later = world.invoice("9.00", due_in=9)
    world.clock.advance(hours=2)
    desk.recover()
    page = visitor.open()
    desk.run()
    assert visitor.pay(page, **form).status_code == 409
    assert desk.moved()[3:] == [4000, 500]

    # The billing system raises an invoice while the page is open.
    page = visitor.open()
    api.call("PATCH", f"/invoices/{later.number}", amount="900.00")
    assert "This page has changed" in after(visitor.pay(page, entry=fresh(later).entries[-1].id))

    page = visitor.open()
    pause(PauseReason.BY_HAND)
    assert visitor.pay(page, method=f"saved.{card.id}").status_code == 422 and len(desk.moved()) == 5


def test_no_id_reaches_the_card_of_another_customer_or_entity(world):
    desk, other = desk_at(world), save_entity("other", {"company": "Other AG", "country": "AT"})
    (invoice, own), (_theirs, foreign) = desk.due(), desk.due(customer="C-2")
    elsewhere = world.token(invoice.account, desk.provider, entity=other)
    visitor = Visitor(world, invoice.account)
    assert len(visitor.open("/methods").find("//div[@class='saved']")) == 1
    form = visitor.open("/methods/card")
    for card in (foreign, elsewhere):
        world.buyer.post(f"{visitor.link}/methods/{card.id}/remove")
        consent = form.find("//input[@name='method']/@value")
        sent = dict(form.root.forms[0].form_values(), consent=consent)
        assert "/methods?" in world.buyer.post(f"{visitor.link}/methods/{card.id}/replace", data=sent).location
        assert visitor.pay(visitor.open(), method=f"saved.{card.id}").status_code == 422
    # A payment link may have been forwarded.
    sent = open_page(world, link := world.link(invoice)).form() | {"seen": visitor.open().form()["seen"]}
    assert world.buyer.post(link, data=sent | {"method": f"saved.{own.id}"}).status_code == 422
    assert len(rows(Instrument, active=True)) == 3 and desk.simulator.calls == []

    # The address that the provider knows leads to the account for a day only.
    back = desk.simulator.pay(visitor.start_saving())
    world.clock.advance(days=1, minutes=1)
    assert world.buyer.get(back).status_code == world.buyer.get("/pay/card/guess").status_code == 404


def test_card_that_expires_next_month_prompts_one_mail(world):
    world.clock.set("2027-12-01 12:00")
    desk = desk_at(world)
    ends = {"C-1": date(2028, 1, 31), "C-2": date(2028, 2, 29), "C-3": date(2028, 1, 31), "C-4": date(2027, 12, 31)}
    cards = {number: desk.due(customer=number, due_in=20)[1] for number in ends}
    with transaction():
        for number, card in cards.items():
            card.expires_on = ends[number]
    world.token(cards["C-3"].account, desk.provider)  # they have saved a newer one

    assert [tell_of_expiring_cards(world.entity.id) for _ in range(2)] == [2, 0]
    mails = {mail.recipient: mail for mail in rows(Mail)}
    assert mails.keys() == {"c-1@example.com", "c-4@example.com"}
    mail = mails["c-1@example.com"]
    (link,) = mail.content[2]
    assert "31 January 2028" in mail.text or "31. Januar 2028" in mail.text
    assert link not in mail.copy and "Expires soon" in Page(world.buyer.get(link))
    visitor = Visitor(world, cards["C-4"].account)
    visitor.open(desk.simulator.pay(visitor.start_saving(replace=cards["C-4"])))
    assert [ready_to_send(mail.id) for mail in rows(Mail)] == [
        mail.recipient == "c-1@example.com" for mail in rows(Mail)
    ]
