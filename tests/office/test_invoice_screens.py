"""Importing next week's list in the browser, and what the preview asks."""

import re

from shared.billing.invoices import Invoice
from tests.support.browsing import fill, log_in, press, violations
from tests.support.lists import CASES, Desk, holds, invoice, row
from tests.support.world import rows


def upload(page, world, *paths):
    page.goto(f"{world.settings.base_url}/office/invoices/import")
    page.get_by_label("File").set_input_files(paths)
    press(page, "Continue")


def test_a_clerk_imports_the_second_weeks_list_and_answers_what_is_missing(world, page, tmp_path):
    world.clock.set("2026-12-24T10:00")
    world.provider(token_storage="explicit_consent")
    Desk(world, tmp_path).run("import", "invoices", CASES / "week1.csv")
    world.pay(invoice("RE-1001"), consent=True)
    log_in(page, world, "clerk")
    upload(page, world, CASES / "week2.csv")
    with page.expect_navigation():
        page.get_by_label("This list has every open invoice").check()
    assert "RE-1003 Amount €357.00 €300.00" in " ".join(page.get_by_role("group", name="Changed").inner_text().split())
    assert "RE-1004" in page.get_by_role("group", name="Missing from the list, and held").inner_text()
    assert "31 Jan 2027" in page.get_by_role("group", name="What will be charged or mailed").inner_text()
    assert violations(page) == []
    press(page, "Import 15 rows")
    page.get_by_text("Changed: 3. Held, with a task: 1.").wait_for()

    page.goto(f"{world.settings.base_url}/office/tasks")
    press(page, "Decide")
    assert violations(page) == []
    press(page, "Cancel the invoices")
    page.get_by_text("Invoices canceled: 1.").wait_for()
    assert (invoice("RE-1004").status, world.tasks()) == ("Canceled", [])

    page.goto(f"{world.settings.base_url}/office/invoices/{invoice('RE-1005').id}")
    press(page, "Edit")
    fill(page, {"Amount": "180.00"})
    press(page, "Save")
    page.get_by_text("Amount changed from €200.00 to €180.00").wait_for()


def test_nothing_is_imported_until_the_previews_questions_are_answered(world, api, tmp_path):
    for number in "12":
        api.post("/accounts", customer_number=number, name="Koch AG")
    path = Desk(world, tmp_path).file(row("R-1", "10.00", customer_number="", status="referred"))
    clerk = world.staff("clerk")
    preview = clerk.submit("/office/invoices/import", {"file": path.open("rb")})
    assert "Who is “Koch AG” of invoice R-1?" in preview.text
    (doubt,) = re.findall(r'name="(answer-[^"]+)"', preview.text)
    # The page names no option of the command line. Its random token may hold two dashes.
    assert "--" not in re.sub(r'"csrf_token"[^>]*', "", preview.text.split("<main")[1])
    for answers in ({}, {doubt: "ignore"}, {"customer-R-1": "2"}):
        clerk.submit(preview.request.url, {"import": "1", **answers})
    assert rows(Invoice) == []
    clerk.submit(preview.request.url, {"import": "1", doubt: "ignore", "customer-R-1": "2"})
    assert (invoice("R-1").account.number, holds("R-1")) == ("2", [])
