"""A customer's way from a reminder through their own page, in Chromium on a narrow phone."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from shared.messaging.outbox import Mail
from shared.setup.entities import save_entity
from tests.support.browsing import press, violations
from tests.support.post_office import PostOffice
from tests.support.reminding import Chaser
from tests.support.running import Desk
from tests.support.world import fresh, rows


@pytest.fixture
def chaser(world, server, tmp_path):
    post = PostOffice(world, tmp_path)
    post.open()
    yield Chaser(world, post)
    post.running.stop()


@pytest.mark.parametrize("scripts", [True, False], ids=["with JavaScript", "without"])
def test_from_a_reminder_to_a_part_a_question_and_a_date(world, browser, chaser, scripts):
    save_entity("acme", {"part_payments": True})
    desk = Desk(world, "stripe")
    world.receive("30.00", world.invoice("30.00"))
    oldest, doubted = world.invoice("1200.00", due_in=-10), world.invoice("80.00", due_in=-8)
    coming = world.invoice("50.00", due_in=3)
    (link,) = re.findall(r"\S+/account/\S+", chaser.send()["c-1"])
    assert link not in rows(Mail)[0].copy

    options = {"viewport": {"width": 360, "height": 740}, "locale": "en-GB", "java_script_enabled": scripts}
    with browser.new_context(**options) as context:
        page, requests, complaints = context.new_page(), [], []
        page.on("request", lambda request: requests.append((request.url, request.headers.get("referer", ""))))
        page.on("console", lambda message: complaints.append(message.text))

        def shows(words):
            expect(page.get_by_role("main")).to_contain_text(words)
            if scripts:  # axe needs them
                assert violations(page) == [] and page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        page.goto(link)
        shows("€1,280.00 overdue")
        page.get_by_text("Pay only a part").click()
        amount = page.get_by_label("Amount to pay now")
        if scripts:
            amount.fill("5")
            shows("Please pay at least €10.00")
        amount.fill("250,50")
        assert all(url.startswith(world.settings.base_url) for url, _referrer in requests)
        press(page, "Pay €250.50" if scripts else "Pay now")
        expect(page.get_by_text("25050 minor units")).to_be_visible()
        press(page, "Pay")
        shows("We have received your payment of €250.50")

        press(page, f"Details and questions {doubted.number}")
        page.get_by_label("Your question").fill("We never got this delivery.")
        press(page, "Send the question")
        shows("On hold until")
        press(page, "Name a payment date")
        page.get_by_label("I will pay by").fill(str(world.entity.today + timedelta(2)))
        shows("once for each invoice")
        press(page, "Send the date")
        shows("We have noted your payment date")
        expect(page.get_by_role("checkbox", name=doubted.number)).not_to_be_checked()
        for tab, words in (("Settled", "INV-0001"), ("Statement", "€1,079.50")):
            press(page, tab)
            shows(words)
        assert complaints == [] and not any("/account/" in referrer for _url, referrer in requests)

    chaser.mails()  # the confirmation of the part
    reminder = chaser.send(after=14)["c-1"]
    assert "€949.50" in reminder and coming.number in reminder and doubted.number not in reminder
    world.token(oldest.account, desk.provider)
    desk.run()
    assert [fresh(invoice).status for invoice in (oldest, doubted, coming)] == ["Paid", "Open", "Paid"]
    assert sorted(desk.moved()) == [5000, 25050, 94950]
    world.check()
