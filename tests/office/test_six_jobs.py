"""A clerk's six commonest jobs, each within three clicks from Home. A click into the search box counts."""

import re

from playwright.sync_api import expect

from shared.billing.customers import Customer
from shared.messaging.outbox import Mail
from tests.support.browsing import log_in, violations
from tests.support.running import Desk
from tests.support.world import fresh, rows


class Job:
    """Starts on Home, and fails at the fourth click. Every page that it reaches is shown to axe once."""

    def __init__(self, page, home):
        self.page, self.home, self.seen = page, home, set()

    def start(self):
        self.clicks = 0
        self.page.goto(self.home)
        self.check()

    def click(self, role, name):
        self.clicks += 1
        assert self.clicks <= 3
        self.page.get_by_role(role, name=name, exact=True).first.click()  # fails for what is hidden under More
        self.page.wait_for_load_state()
        self.check()

    def find(self, text):
        self.click("searchbox", "Search everything")
        with self.page.expect_navigation():
            self.page.keyboard.type(f"{text}\n")
        self.check()

    def check(self):
        if (screen := re.sub(r"\d+|\?.*", "", self.page.url)) not in self.seen:
            self.seen.add(screen)
            assert violations(self.page) == [], screen


def test_each_job_takes_at_most_three_clicks(world, page):
    desk = Desk(world, "stripe")
    desk.due("75.00", "C-9", decline="insufficient_funds", number="INV-DECLINED")
    desk.run()
    by_transfer = {"payment_method": "Bank Transfer", "due_in": -20}
    disputed = world.invoice("5000.00", "INV-1", Customer("C-1", "Sample Vineyard", "wine@example.com"), **by_transfer)
    rest = world.invoice("300.00", "INV-10", Customer("C-2", "Sample Bakery", "bread@example.com"), **by_transfer)
    world.receive("260.00", rest)
    misaddressed = world.invoice("90.00", "INV-11", Customer("C-3", "Sample Florist", "flowers@exmaple.example"))
    log_in(page, world, "clerk")
    job, main = Job(page, f"{world.settings.base_url}/office/"), page.get_by_role("main")

    job.start()  # see who owes most
    job.click("link", "Customers")
    expect(main.locator("tbody tr").first).to_contain_text(re.compile(r"Sample Vineyard.*20 days.*€5,000.00", re.S))

    job.start()  # tell a customer what they owe and paid
    job.find("Sample Bakery")
    expect(main.locator(".figures")).to_contain_text(re.compile(r"Outstanding\s*€40.00"))
    expect(main.get_by_role("row", name="Payment").filter(has_text="€260.00")).to_be_visible()
    job.click("link", "Send the statement")
    job.click("button", "Send the statement")
    assert ((mail := rows(Mail)[-1]).recipient, "€40.00" in mail.copy) == ("bread@example.com", True)

    job.start()  # hold a disputed invoice
    job.find("inv-1")
    job.click("link", "Put on hold")
    job.click("button", "Put on hold")
    assert fresh(disputed).entries[0].hold_reason == "Disputed by the customer"

    job.start()  # write off a remainder
    job.find("INV-10")
    job.click("link", "Write off")
    job.click("button", "Write off")
    expect(page.get_by_role("status")).to_have_text("€40.00 of INV-10 written off.")
    assert fresh(rest).outstanding == 0

    job.start()  # correct an address and send again
    job.find("INV-11")
    job.click("link", "Send")
    page.get_by_label("To", exact=True).fill("flowers@example.com")
    job.click("button", "Send")
    assert (fresh(misaddressed).account.email, rows(Mail)[-1].recipient) == ("flowers@example.com",) * 2

    job.start()  # find why an invoice was not collected
    job.click("link", "Invoices")
    job.click("link", "INV-DECLINED")
    expect(main.locator(".ahead")).to_contain_text("There was not enough money in the account")

    # On a phone nothing is wider than the screen, and each row's amount is in view.
    page.set_viewport_size({"width": 360, "height": 740})
    for address in ("", "accounts", "invoices", "payments", f"accounts/{rest.account_id}", f"invoices/{rest.id}"):
        page.goto(job.home + address)
        edges = page.locator("main .figure:visible").evaluate_all(
            "all => all.map(e => e.getBoundingClientRect().right)"
        )
        assert (page.evaluate("document.documentElement.scrollWidth"), max(edges) <= 360) == (360, True), address
