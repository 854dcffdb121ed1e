"""Importing banks' tables: the preview, remembered answers, and tables that release 1.0.0 read differently."""

import io
import json

from playwright.sync_api import expect
from sqlalchemy import delete, update

from shared.banking.statements.importing import import_bank_file
from shared.banking.statements.records import Statement, StatementItem
from shared.core.db import db, transaction
from shared.core.files import StoredFile
from shared.jobs import dispatch
from shared.tables.reading import Options
from shared.tables.remembered import TableLayout
from tests.support.browsing import log_in, violations
from tests.support.world import fresh, rows


def table(world, *bookings):
    lines = [f"{world.entity.today};{booking}" for booking in bookings]
    return "\n".join(["Date;Amount;Way;Payer;Text", *lines, ""]).encode()


def moved():
    return [item.amount for item in rows(StatementItem)]


def test_a_clerk_answers_once_sees_the_money_and_the_command_remembers(world, page, tmp_path):
    invoice = world.invoice("100.00")
    content = table(world, f"100.00;P;Paula Renner;{invoice.number}", "250.00;Q;Stein;Rent 12")
    log_in(page, world, "clerk")
    page.goto(f"{world.settings.base_url}/office/statements/import")
    page.get_by_label("File", exact=True).set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": content})
    page.get_by_role("button", name="Import").click()

    expect(page.get_by_text("each mark in column C (Way)")).to_be_visible()
    assert violations(page) == []
    page.get_by_role("group", name="“P”").get_by_label("Money in").check()
    page.get_by_role("group", name="“Q”").get_by_label("Money out").check()
    page.get_by_role("button", name="Continue").click()

    expect(page.locator(".figures")).to_contain_text("Money in€100.00Money out€250.00Change of the balance-€150.00")
    assert (violations(page), moved()) == ([], [])
    page.get_by_role("button", name="Import 2 items").click()
    expect(page.get_by_text("Items added: 2")).to_be_visible()
    assert (fresh(invoice).status, [file.purpose for file in rows(StoredFile)]) == ("Paid", ["statement"])

    (later := tmp_path / "later.csv").write_bytes(table(world, "7.00;Q;Post;Stamps 3"))
    assert json.loads(world.command("import", "statement", later, "--json").stdout)["added"] == 1
    assert moved() == [10000, -25000, -700]


def test_a_question_names_flags_in_the_console_and_none_on_a_screen(world, tmp_path):
    (path := tmp_path / "cents.csv").write_bytes(content := table(world, "-1999;;Hosting;Server"))

    asked = world.command("import", "statement", path)
    screen = world.staff("clerk").submit("/office/statements/import", {"file": (io.BytesIO(content), "a.csv")}).text

    assert (asked.exit_code, "--answer unit=cents" in asked.output) == (1, True)
    assert ("the amounts are in cents" in screen, "--answer" in screen, moved()) == (True, False, [])
    world.command("import", "statement", path, "--answer", "unit=cents")
    import_bank_file(table(world, "-500;;Post;Stamps"), "later.csv")
    assert moved() == [-1999, -500]


def test_the_api_is_told_how_to_answer_and_the_preview_counts_only_what_is_new(world, api):
    known = ("100.00;P;Paula Renner;Thanks", "250.00;Q;Stein;Rent 12")

    def send(query):
        work = api.send("POST", f"/statements?{query}", data=table(world, *known)).json
        assert dispatch.wait_for([work["id"]], 30)
        return api.get(f"/work/{work['id']}")

    asked = send("name=a.csv")
    assert (asked["status"], "answer=mark:P=in|out&answer=mark:Q=in|out" in asked["message"]) == ("Failed", True)
    assert api.send("POST", "/statements?answer=mark:P=up", data=table(world, *known)).status_code == 422
    assert (send("answer=mark:P=in&answer=mark:Q=out&column=name=D")["status"], moved()) == ("Done", [10000, -25000])

    for bookings, button in ((known, "Import 0 items"), ((*known, "7.00;Q;Post;Stamps"), "Import 1 item<")):
        form = {"file": (io.BytesIO(table(world, *bookings)), "b.csv"), "preview": "tables"}
        screen = world.staff("clerk").submit("/office/statements/import", form).text
        assert (button in screen, "2 items of this file are known already" in screen) == (True, True)
    assert moved() == [10000, -25000]


def import_as_release_1(content, **options):
    """The options make today's reader misread the table as release 1.0.0 did unasked."""
    import_bank_file(content, "old.csv", options=Options(**options))
    with transaction():
        db.session.execute(update(Statement).values(reader_version=1, reading_options=None))
        db.session.execute(delete(TableLayout))


def test_a_table_that_release_1_misread_books_once_and_is_corrected(world):
    invoice = world.invoice("250.00")
    bookings = ["30.00;K;Jan Berg;Thanks", f"250.00;D;Dijk;Costs {invoice.number}", "40.00;D;Stein;Rent"]
    import_as_release_1(table(world, *bookings), columns={"direction": None, "remittance": "Text", "payer": "Way"})
    assert (moved(), fresh(invoice).status) == ([3000, 25000, 4000], "Paid")

    result = import_bank_file(table(world, *bookings, "30.00;K;Eva Lind;Gift"), "new.csv")

    assert (moved(), [item.twin_id for item in rows(StatementItem)]) == ([3000, 25000, -4000, 3000], [None] * 4)
    assert "misread" in result.warnings[0]
    assert "item_misread" in world.tasks()


def test_an_import_that_release_1_left_half_done_is_finished_by_today_s_reading(world):
    content = table(world, "30.00;K;Jan Berg;Thanks", "40.00;D;Stein;Rent")
    import_as_release_1(content, columns={"direction": None})
    with transaction():
        db.session.execute(update(Statement).values(lines=3))

    world.command("run", "matching")

    assert moved() == [3000, -4000]
    assert all(statement.stored_lines == statement.lines for statement in rows(Statement))
