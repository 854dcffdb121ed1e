"""Odd requests, a full disk and a broken job each get a plain refusal, and the next good input works."""

import json
import resource
from dataclasses import replace

import httpx
import pytest
import xlsxwriter
from sqlalchemy import update

from backoffice.listing import LISTINGS
from benchmarks.harness import invoice_table
from shared.billing.invoices import Invoice
from shared.core.db import db, transaction
from shared.core.tasks import open_tasks
from shared.jobs.registry import JOBS
from shared.jobs.schedules import Schedule, all_schedules, fire_due
from shared.jobs.work import MOST_STARTS, Work, perform
from shared.ledger.accounts import Account
from tests.support.world import fresh, rows

ODD = {"date": ("0001-01-01", "9999-12-31"), "hidden": ("9" * 30, "-1"), "select": ("other",)}


def test_no_filter_of_any_list_fails_on_an_odd_value(world):
    world.invoice()
    staff, statuses = world.staff(), {}
    with world.app.test_request_context():
        pages = {listing.url(): listing.filters for listing in LISTINGS}
    for url, filters in pages.items():
        # Each control alone where it can refuse the value, and all the others together.
        queries = [{f.name: value} for f in filters if f.control != "select" for value in ODD[f.control]]
        queries.append({f.name: "other" for f in filters if f.control == "select"} | {"q": "%_\\", "page": "9" * 30})
        statuses |= {(url, str(query)): staff.get(url, query_string=query).status_code for query in queries}
    assert len(statuses) > 100
    assert {key: status for key, status in statuses.items() if status not in (200, 400)} == {}


def test_a_nul_character_is_refused_in_an_address_and_dropped_from_typed_text(world, api, tmp_path):
    staff = world.staff()
    for url in ("/office/payments?status=%00", "/office/invoices?q=a%00", "/office/search?q=%00"):
        response = staff.get(url)
        assert (response.status_code, "not text" in response.text) == (400, True)
    for path in ("/invoices?customer_number=%00", "/payments?status=a%00", "/accounts/a%00"):
        assert api.send("GET", path).status_code in (404, 422)
    assert world.buyer.get("/pay/a%00/to/acme%00?lang=%00").status_code == 404

    staff.submit("/office/accounts/new", {"number": "K\0-1", "name": "Sample\0 Ltd"})
    with xlsxwriter.Workbook(tmp_path / "list.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["number", "customer_number", "customer_name", "date", "amount"])
        sheet.write_row(1, 0, ["R\0-1", "K\0-2", "Other\0 Ltd", "2026-12-01", 10])
    assert world.command("import", "invoices", tmp_path / "list.xlsx").exit_code == 0
    assert [(account.number, account.name) for account in rows(Account)] == [
        ("K-1", "Sample Ltd"),
        ("K-2", "Other Ltd"),
    ]


@pytest.mark.parametrize("chunked", [False, True])
def test_json_beyond_16_mb_is_refused_however_it_is_sent(api, server, chunked):
    def post(padding):
        body = json.dumps({"customer_number": f"C-{padding}", "name": "Sample"}).encode() + b" " * padding
        headers = {"Authorization": f"Bearer {api.token}", "Content-Type": "application/json"}
        return httpx.post(
            f"{server}/api/v1/accounts", content=iter([body]) if chunked else body, headers=headers, trust_env=False
        )

    refused = post(16 * 2**20)
    assert (refused.status_code, refused.json()["detail"]) == (413, "The request is larger than 16 MB.")
    assert (post(2**20).status_code, len(rows(Account))) == (201, 1)


@pytest.mark.parametrize("database", ["sqlite"])
def test_a_full_disk_is_one_line_and_the_import_can_be_repeated(world, tmp_path):
    (file := tmp_path / "invoices.csv").write_text(invoice_table(3000, 100))

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))

    with world.spawn("import", "invoices", file, preexec_fn=no_room) as process:
        _output, log = process.communicate()
    assert process.returncode == 1
    assert "The disk is full" in log and "Traceback" not in log and log.count("\n") < 4
    assert world.command("import", "invoices", file).exit_code == 0
    assert len(rows(Invoice)) == 3000


def test_a_schedule_that_cannot_start_gets_a_task_and_blocks_no_other(world, monkeypatch):
    first, second, third = (
        schedule for schedule in all_schedules() if schedule.job_name in ("disputes", "housekeeping", "mail")
    )
    with transaction():
        db.session.execute(update(Schedule).values(active=Schedule.id.in_([first.id, second.id, third.id])))
        db.session.execute(update(Schedule).where(Schedule.id != second.id).values(next_run_at=world.clock()))
        db.session.execute(update(Schedule).where(Schedule.id == first.id).values(cron="61 * * * *"))
    monkeypatch.setitem(JOBS, second.job_name, replace(second.job, is_wanted=lambda: 1 / 0))

    assert fire_due() == [fresh(third).work_id]
    assert sorted((task.kind, task.record_id) for task in open_tasks()) == [
        ("job_failed", first.id),
        ("job_failed", second.id),
    ]
    assert fire_due() == []

    # Work that keeps killing its process is given up.
    with transaction():
        db.session.execute(update(Work).values(starts=MOST_STARTS))
    assert perform(third.work_id)
    assert "was interrupted five times" in world.staff().get("/office/tasks").text
