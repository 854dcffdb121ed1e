"""Large selections, exports and previews are background work. "Large" is made small here."""

import csv
import io
import re
import sqlite3
import subprocess
import zipfile
from contextlib import suppress
from itertools import count

import pytest
from playwright.sync_api import expect

from backoffice import background, bulk, exporting, listing, uploads
from backoffice.previews import Preview
from backoffice.views.invoices import INVOICES
from shared.access.management import change_role, set_active
from shared.access.tokens import ApiToken, add_token
from shared.access.users import Role, User
from shared.billing.documents import attach_pdf
from shared.collection.cms import CmsPage, save_page
from shared.core.backup import back_up
from shared.core.db import db, on_sqlite
from shared.jobs import dispatch, work, work_files
from shared.jobs.housekeeping import clear_away
from shared.jobs.schedules import Schedule
from shared.jobs.work import Work, perform
from shared.jobs.work_files import FilePart
from shared.ledger.entities import BankAccount
from shared.ledger.entries import Entry
from shared.providers.configuration import Provider
from tests.support.browsing import violations
from tests.support.running import Desk
from tests.support.world import PASSWORD, rows

REDUCE = {"everything": 1, "confirmed": 1, "reason": "Agreed", "freed": "", "kind": "credit", "amount": "25"}


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(bulk, "AT_ONCE", 3)
    monkeypatch.setattr(Preview, "AT_ONCE", 0)
    for table in INVOICES._tables.values():
        monkeypatch.setattr(table, "at_once", 3)
    monkeypatch.setattr(work_files, "PART_BYTES", 300)


@pytest.fixture
def no_worker(monkeypatch):
    """Work waits until the test performs it."""
    monkeypatch.setattr(dispatch, "start", lambda work_id: None)
    monkeypatch.setattr(background, "PATIENCE_SECONDS", 0)


def invoices(world, *amounts):
    for amount in amounts:
        world.invoice(amount)


def open_amounts():
    return [entry.open_amount // 100 for entry in rows(Entry)]


class Killed(BaseException):
    pass


def die_at(number, moment):
    session, numbers = db.session(), count(1)
    commit = session.commit

    def dying():
        last = next(numbers) == number
        if not last or moment == "after_commit":
            commit()
        if last:
            raise Killed

    session.commit = dying


@pytest.mark.parametrize("moment", ["before_commit", "after_commit"])
def test_killed_at_every_commit_no_row_is_reduced_twice_and_the_refused_are_reported(
    world, no_worker, monkeypatch, moment
):
    invoices(world, "100", "100", "100", "100", "20", "100", "10")
    clerk = world.staff("clerk")
    clerk.submit("/office/entries/bulk/reduce", REDUCE)
    clerk.submit("/office/entries/bulk/reduce", REDUCE)
    (asked,) = rows(Work)
    monkeypatch.setattr(work, "MOST_STARTS", 99)
    # An attempt's first commit notes its start. Each then gets one step further than the last.
    for _attempt in range(20):
        with world.app.app_context(), suppress(Killed):
            die_at(2 if moment == "after_commit" else 3, moment)
            perform(asked.id)
            break
    assert (rows(Work)[0].starts > 3, open_amounts()) == (True, [75, 75, 75, 75, 20, 75, 10])
    page = clerk.get(f"/office/progress/{asked.id}").text
    assert "Done: 5. Refused: 2." in page and "<li>INV-0005 can be reduced by at most 20.00 EUR" in page
    report = csv.reader(io.StringIO(clerk.get(f"/office/progress/{asked.id}/file").text))
    assert [row[0] for row in report] == ["Record", "INV-0005", "INV-0007"]
    assert "clerk@example.com" in world.staff("viewer").get("/office/entries/1").text


def test_a_process_that_lost_its_lock_repeats_no_batch(world, no_worker, monkeypatch):
    invoices(world, *["100"] * 4)
    world.staff("clerk").submit("/office/entries/bulk/reduce", REDUCE)
    take = bulk._Run.take

    def overtaken(run, batch):
        monkeypatch.setattr(bulk._Run, "take", take)
        take(bulk._Run(run.action, run.form, run.total), batch)
        take(run, batch)

    monkeypatch.setattr(bulk._Run, "take", overtaken)
    assert (perform(1), open_amounts()) == (False, [75, 75, 75, 100])
    assert (perform(1), open_amounts()) == (True, [75] * 4)


def test_only_the_rows_that_were_counted_are_acted_on(world):
    invoices(world, *["100"] * 4)
    clerk = world.staff("clerk")
    asking = clerk.submit("/office/entries/bulk/reduce", {"everything": 1}).text
    assert "Selected: 4 (INV-0001, INV-0002, INV-0003, INV-0004). This runs in the background" in asking
    world.invoice("100")
    counted = {**REDUCE, "everything": "", "selection": re.search(r'name="selection" value="([^"]+)"', asking)[1]}
    assert (
        clerk.submit("/office/entries/bulk/reduce", counted | {"selection": counted["selection"][:8]}).status_code
        == 400
    )
    assert "Done: 4." in clerk.submit("/office/entries/bulk/reduce", counted).text
    assert open_amounts() == [75, 75, 75, 75, 100]


def test_netting_finds_its_pairs_across_batches(world):
    for amount, customer in (("100", "A"), *[("50", name) for name in "BCDEFG"], ("-30", "A"), ("-20", "G")):
        world.invoice(amount, customer=customer)
    assert "Pairs netted: 2." in world.staff("clerk").submit("/office/entries/bulk/net", REDUCE).text
    assert open_amounts() == [70, 50, 50, 50, 50, 50, 30, 0, 0]


def test_work_stops_when_its_user_is_deactivated(world, no_worker):
    invoices(world, *["100"] * 4)
    world.user("admin")
    world.staff("clerk").submit("/office/entries/bulk/reduce", REDUCE)
    set_active(world.user("clerk").id, False)
    perform(1)
    assert (open_amounts(), rows(Work)[0].status) == ([100] * 4, "Failed")


def test_a_large_export_is_its_users_alone_for_a_day_and_in_no_backup(world, api, tmp_path):
    invoices(world, *["100"] * 5)
    world.invoice(number="OTHER")
    viewer, admin = world.staff("viewer"), world.staff("admin")
    assert "Download invoices.csv" in viewer.get("/office/invoices.csv?q=INV", follow_redirects=True).text
    file = viewer.get("/office/progress/1/file")
    assert file.text.splitlines() == world.command("export", "invoices").output.splitlines()[:6]
    assert (len(rows(FilePart)) > 1, file.content_length) == (True, len(file.data))
    assert all("/office/progress/1" in viewer.get(f"/office/{page}").text for page in ("invoices", "profile"))
    assert "/office/progress/1" not in admin.get("/office/invoices").text
    others = admin.get("/office/progress/1"), admin.get("/office/progress/1/file"), api.send("GET", "/work/1")
    assert [response.status_code for response in others] == [404] * 3

    back_up(tmp_path / "backup.zip")
    dump = zipfile.ZipFile(tmp_path / "backup.zip").extract("database", tmp_path)
    if on_sqlite():
        assert sqlite3.connect(dump).execute("SELECT count(*) FROM work_file_parts").fetchone() == (0,)
        assert rows(FilePart)[0].packed not in (tmp_path / "database").read_bytes()
    else:
        assert "TABLE DATA public work_file_parts" not in subprocess.check_output(["pg_restore", "-l", dump], text=True)

    world.clock.advance(hours=23)
    clear_away()
    assert rows(FilePart)
    world.clock.advance(hours=2)
    assert world.staff("viewer").get("/office/progress/1/file").status_code == 404
    clear_away()
    assert rows(FilePart) == []


def test_work_is_hidden_from_its_user_once_the_role_is_gone(world):
    world.user("admin", "other@example.com")
    admin = world.staff("admin")
    for name in "abcd":
        add_token(name, Role.CLERK)
    assert "Revoked: 4." in admin.submit("/office/tokens/bulk/revoke", {"everything": 1, "confirmed": 1}).text
    assert all(token.revoked_at for token in rows(ApiToken))
    change_role(world.user("admin").id, Role.CLERK)
    assert admin.get("/office/progress/1").status_code == 404


def test_too_many_rows_for_a_workbook_are_refused_before_any_is_written(world, monkeypatch):
    invoices(world, *["100"] * 5)
    monkeypatch.setattr(exporting, "XLSX_ROWS", 4)
    assert "Export as CSV" in world.staff("viewer").get("/office/invoices.xlsx", follow_redirects=True).text
    assert rows(FilePart) == []


def test_large_previews_are_worked_out_in_the_background(world):
    Desk(world, "stripe").due()
    world.invoice(payment_method="SEPA", customer="<i>")
    clerk = world.staff("clerk")
    run = clerk.get("/office/runs/preview", follow_redirects=True).text
    assert all(text in run for text in ("To be charged: 1", 'href="/office/entries/1"', "Start the run"))
    order = clerk.get("/office/orders/new-direct-debit", follow_redirects=True).text
    assert 'href="/office/entries/2"' in order and "&lt;i&gt;" in order and "<i>" not in order
    assert [(found.handler, found.status) for found in rows(Work)] == [
        ("run_preview", "Done"),
        ("order_preview", "Done"),
    ]


def test_a_large_upload_is_previewed_in_the_background(world, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE_BYTES", 0)
    clerk = world.staff("clerk")
    table = (
        b"Invoice number,Customer number,Customer name,Date,Due date,Amount\nA-1,K-1,<i>,01/02/2026,01/03/2026,5.00\n"
    )
    asking = clerk.submit("/office/invoices/import", {"file": (io.BytesIO(table), "a.csv")})
    assert 'name="import"' not in asking.text
    shown = clerk.submit(asking.request.full_path, {"date_order": "mdy"})
    assert all(text in shown.text for text in ("2 Jan 2026", "&lt;i&gt;", 'value="mdy" selected', "Import 1 row"))
    assert "Invoices added: 1." in clerk.submit(shown.request.full_path, {"date_order": "mdy", "import": 1}).text
    assert [found.handler for found in rows(Work)] == ["invoices_import_preview"] * 2 + ["invoices_import"]


def test_settings_are_switched_off_and_on_in_bulk(world):
    world.provider()
    save_page(None, title="Terms", body="Text", locale="en")
    admin = world.staff("admin")
    admin.get("/office/schedules")
    for name, model, key in (
        ("providers", Provider, 1),
        ("cms-pages", CmsPage, 1),
        ("bank-accounts", BankAccount, 1),
        ("schedules", Schedule, rows(Schedule, job_name="payments")[0].id),
        ("users", User, world.user("clerk").id),
    ):
        for action, active in (("deactivate", False), ("activate", True)):
            assert "ctivated: 1." in admin.submit(f"/office/{name}/bulk/{action}", {"ids": key, "confirmed": 1}).text
            assert rows(model, id=key)[0].active is active, name
    assert "Selected: 2" in admin.submit("/office/users/bulk/deactivate", {"everything": 1}).text
    refused = admin.submit("/office/users/bulk/deactivate", {"everything": 1, "confirmed": 1}).text
    assert "admin@example.com: This is the last administrator" in refused
    assert all(user.active for user in rows(User))


def test_a_small_selection_names_the_row_that_is_in_the_way(world):
    invoices(world, "100", "100", "20")
    refused = world.staff("clerk").submit("/office/entries/bulk/reduce", REDUCE).text
    assert "INV-0003 can be reduced by at most 20.00 EUR. Nothing was changed." in refused
    assert open_amounts() == [100, 100, 20]


def test_invoice_pdfs_come_as_one_zip(world):
    for number in ("A/1", "A_1"):
        attach_pdf(world.invoice(number=number).id, b"%PDF-1.4 " + number.encode())
    world.invoice()
    packed = world.staff("viewer").submit("/office/invoices/bulk/download", {"everything": 1})
    archive = zipfile.ZipFile(io.BytesIO(packed.data))
    assert [archive.read(name) for name in archive.namelist() if "/" not in name] == [b"%PDF-1.4 A/1", b"%PDF-1.4 A_1"]


def test_the_provider_is_asked_about_a_selection(world):
    desk = Desk(world, "mollie")
    desk.simulator.charge_back((payment := desk.collected()).provider_payment_id)
    by_hand = world.receive("5.00", account=payment.account)
    done = world.staff("clerk").submit("/office/payments/bulk/ask", {"ids": [payment.id, by_hand.id]}).text
    assert "Asked about: 1. Passed over" in done and rows(type(payment))[0].status == "Reversed"


def test_the_actions_show_once_something_is_selected(world, server, page, monkeypatch):
    invoices(world, *["100"] * 4)
    monkeypatch.setattr(listing, "PAGE_SIZE", 2)
    clerk = world.user("clerk")
    page.goto(f"{server}/office/invoices")
    page.get_by_label("E-mail").fill(clerk.email)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Select row 1")).to_be_visible()
    expect(page.get_by_text("Export selected")).to_be_hidden()
    page.get_by_label("Select row 1").check()
    expect(page.get_by_text("Selected: 1")).to_be_visible()
    page.get_by_label("Select all pages").check()
    page.get_by_label("Select row 2").uncheck()
    expect(page.get_by_label("Select all pages")).not_to_be_checked()
    page.get_by_label("Select all pages").check()
    page.get_by_text("Export selected").click()
    assert violations(page) == []
    page.get_by_role("button", name="CSV").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download invoices.csv").click()
    assert (len(download.value.path().read_text().splitlines()), violations(page)) == (5, [])
