"""Run by test_plugins.py, in a process in which this package and a broken one are installed."""

import json

from shared.core.db import transaction
from shared.providers.configuration import save_provider
from shared.providers.registry import is_payout
from tests.support.own_page import Visitor
from tests.support.world import fresh


def test_tinypay_is_set_up_on_the_screen_and_collects_by_link_and_by_run(world):
    admin, tinypay = world.staff(), world.sandbox.tinypay
    assert "TinyPay" in admin.get("/office/providers/new").text
    assert "Tiny Wallet" in admin.get("/office/providers/new/tinypay").text
    provider = world.provider("tinypay", methods=["card", "tiny_wallet"])
    assert "The connection works" in admin.submit(f"/office/providers/{provider.id}/test").text
    assert "offers no verification" in world.command("providers", "verify", "tinypay").stderr

    invoice = world.invoice("25.00")
    assert "<span>Tiny Wallet</span>" in world.buyer.get(world.link(invoice)).text
    world.pay(invoice, "tinypay.tiny_wallet")
    second = world.invoice("10.00")
    world.token(second.account, provider)
    world.command("run", "payments")
    # It has none of the optional abilities for cards, so the customer's page offers none.
    save_provider("tinypay", "tinypay", {"token_storage": "explicit_consent"})
    customer = Visitor(world, world.invoice(due_in=5).account)
    assert "Remove" in customer.open("/methods") and "Add a card" not in customer.open("/methods")
    assert customer.open().methods == ["tinypay.card", "tinypay.tiny_wallet", "transfer"]
    assert (fresh(invoice).status, second.status, tinypay.balance()) == ("Paid", "Paid", 3500)
    assert is_payout("TINYPAY LTD", "") and not is_payout(None, "tinypay")


def test_tinypay_goes_on_beside_a_broken_plugin(world):
    listed = json.loads(world.command("providers", "list", "--json").stdout)
    assert listed["plugins"] == ["adyen", "mollie", "stripe", "tinypay"] and list(listed["broken_plugins"]) == [
        "broken"
    ]
    tinypay, broken = world.provider("tinypay", methods=["card", "tiny_wallet"]), world.provider("stripe")
    collected, stuck = world.invoice(customer="C-1"), world.invoice(customer="C-2")
    world.token(collected.account, tinypay)
    card = world.token(stuck.account, broken)
    with transaction():
        broken.kind = "broken"

    for job in ("payments", "recovery"):
        assert world.command("run", job).exit_code == 0
    assert (fresh(collected).status, stuck.status, card.active) == ("Paid", "Open", True)
    assert world.tasks() == ["provider_paused"]
    assert "Tiny Wallet" in world.buyer.get(world.link(stuck)).text
    assert "cannot be loaded" in world.staff().get(f"/office/providers/{broken.id}").text
