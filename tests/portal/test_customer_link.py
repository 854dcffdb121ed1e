"""Whom a customer link lets in, and for how long."""

from shared.billing.accounts import save_account
from shared.collection.customer_links import make_customer_link, revoke_customer_links
from shared.core.keys import keyring
from shared.core.logs import redacted
from shared.setup.entities import save_entity
from shared.setup.privacy import anonymise
from tests.support.pages import open_page
from tests.support.world import fresh


def test_a_link_that_has_ended_looks_like_a_forged_one(world):
    save_entity("other", {"company": "Other AG", "country": "AT"})
    invoice = world.invoice()
    account, payment_link = invoice.account, world.link(invoice)
    polite = world.buyer.get("/account/c.forged/at/acme")
    assert polite.status_code == 404 and "This link does not work" in polite.text

    def new_link():
        link = make_customer_link(fresh(account), world.entity)
        assert "Customer number C-1" in open_page(world, link)
        return link

    def has_ended(link):
        answer = world.buyer.get(link)
        return (answer.status_code, answer.text) == (404, polite.text)

    link = new_link()
    link_id, payment_id = link.split("/")[-3], payment_link.split("/")[-3]
    assert link_id not in redacted(f"GET {link}/paid?lang=de")
    for wrong in (link.replace("/acme", "/other"), link[:-12], link.replace(link_id, f"c.{payment_id}")):
        assert has_ended(wrong)
    assert has_ended(f"/pay/{link_id}/to/acme") and has_ended(f"/pay/{link_id[2:]}/to/acme")

    keyring().add_key()
    save_account("C-1", {"name": "Renamed", "email": "C-1@example.com"})
    world.clock.advance(days=30)
    assert not has_ended(link)
    world.clock.advance(days=1)
    assert has_ended(link)

    link = new_link()
    revoke_customer_links(account.id)
    assert has_ended(link) and not has_ended(payment_link)

    link = new_link()
    save_account("C-1", {"email": "successor@example.com"})
    assert has_ended(link)

    save_account("C-1", {"email": None})
    printed = new_link()
    save_account("C-1", {"email": "first@example.com"})
    assert not has_ended(printed), "it was sent to no address, so no former reader has it"
    world.receive("100.00", invoice)
    anonymise(account.id, "Asked for")
    assert has_ended(printed)
