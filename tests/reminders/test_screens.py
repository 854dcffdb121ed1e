"""The review screen by keyboard, the plan editor, and the last step."""

import re

from playwright.sync_api import expect

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.dunning.plans import standard_plan
from shared.dunning.records import Reminder
from tests.support.reminding import text_of
from tests.support.world import PASSWORD, fresh, rows


def test_a_clerk_reviews_with_one_key_for_each_decision(chaser, world, page, server):
    invoices = [world.invoice(customer=name, due_in=-7) for name in ("paid", "sent", "skipped", "held", "promised")]
    chaser.run()
    world.receive("100.00", account=invoices[0].account)
    clerk = world.user("clerk")
    page.goto(f"{server}/office/login")
    page.fill("[name=email]", clerk.email)
    page.fill("[name=password]", PASSWORD)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.goto(f"{server}/office/reminders/review")
    expect(page.get_by_text("No bank statement of")).to_be_visible()

    def press(keys, then):
        for key in keys.split()[:-1]:
            page.keyboard.press(key)
        with page.expect_navigation():
            page.keyboard.press(keys.split()[-1])
        if then:
            expect(page.locator("#customer")).to_contain_text(then)

    press("j", "skipped")
    press("k", "sent")
    press("e", None)
    page.fill("[name=subject]", "A word about [InvoiceNumber]")
    press("Enter", "sent")
    press("s", "skipped")
    press("u", "sent")
    press("s", "skipped")
    press("x", "held")
    press("u", "skipped")
    press("x", "held")
    press("h s x Enter", "promised")
    press("p Enter", None)
    expect(page.get_by_text("Nothing waits for review.")).to_be_visible()

    page.goto(f"{server}/office/reminders/not-reminded")
    expect(page.locator("tbody tr")).to_contain_text(["has skipped", "Disputed by the customer: sx", "has promised"])
    assert chaser.mails() == {}
    world.clock.advance(minutes=1)
    assert {to: mail["Subject"] for to, mail in chaser.mails().items()} == {"sent": "A word about INV-0002"}


def test_a_plan_is_edited_and_its_last_step_ends_in_a_decision(chaser, world):
    staff, plan = world.staff(), standard_plan()
    step = {"step_id": plan.steps[0].id, "days": "3", "tone": "Final reminder", "way": "E-mail", "deadline_days": "5"}

    def edit(more=(), **changes):
        fields = {f"steps-0-{name}": value for name, value in (step | changes).items()}
        return staff.submit(
            f"/office/reminder-plans/{plan.id}/edit", {"name": "Firm", "currency": "EUR", **fields, **dict(more)}
        )

    for wrong in (
        {"days": "soon"},
        {"days": ""},
        {"days": "-2"},
        {"fee": "1.234"},
        {"fee": "-1"},
        {"deadline_days": "0"},
    ):
        assert edit(**wrong).status_code == 422, wrong
    previewed = edit({"preview": "1"}, fee="2,50").text
    assert "€121.50" in previewed
    assert "A consumer usually owes none" in previewed
    assert len(fresh(plan).steps) == 3
    assert edit({"minimum": "-1"}).status_code == 422
    assert 'value="5.00"' in edit({"minimum": "5"}, fee="2,50").text
    world.invoice("4.99", customer="cents", due_in=-3)
    wording = {"subject": "", "body": "Pay [Amount] by [Deadlin]."}
    assert (
        "[Deadlin]" in staff.submit(f"/office/reminder-plans/steps/{step['step_id']}/wording?language=en", wording).text
    )

    invoices = [world.invoice(customer=name, due_in=-3) for name in ("lost", "sued")]
    assert "New drafts: 2" in staff.submit("/office/reminders/review/draft").text
    seen_at = re.search(r'name="seen_at" value="([^"]+)"', staff.get("/office/reminders/review/send-all").text)[1]
    world.invoice(customer="unseen", due_in=-3)
    chaser.run()
    staff.submit("/office/reminders/review/send-all", {"seen_at": seen_at})
    mails = chaser.mails()
    assert list(mails) == ["lost", "sued"]
    assert "Pay €102.50 by [Deadlin]." in text_of(mails["lost"])
    for address in (f"invoices/{invoices[0].id}", f"accounts/{invoices[0].account_id}"):
        assert "Reminder level" in staff.get(f"/office/{address}").text

    world.clock.advance(days=6)
    chaser.run()
    staff = world.staff()
    assert world.tasks() == ["reminders_exhausted"] * 2
    tasks = staff.get("/office/tasks").text
    assert all(words in tasks for words in ("Hand over for collection", "INV-0002", "€102.50"))
    lost, sued, _unseen = rows(Reminder)
    assert "What it concerns: €102.50" in staff.get(f"/office/reminders/{lost.id}/write-off").text
    staff.submit(f"/office/reminders/{lost.id}/write-off", {"reason": "Insolvent"})
    staff.submit(f"/office/reminders/{sued.id}/hand-over", {"to": "Sample Agency"})
    chaser.run()
    assert world.tasks() == []
    assert [invoice.status for invoice in rows(Invoice)[1:3]] == [InvoiceStatus.PAID, InvoiceStatus.OPEN]
    assert [entry["status"] for entry in chaser.command("export", "entries")].count("Open") == 4
    assert "Handed over for collection: Sample Agency" in staff.get("/office/reminders/not-reminded").text
    assert "€4.99" in staff.get("/office/reminders/not-reminded?why=too_small").text
