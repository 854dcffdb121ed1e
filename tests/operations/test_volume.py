"""Large input. How fast it goes is the benchmarks' matter."""

import time
from datetime import timedelta

import pytest
from sqlalchemy import func, select

from benchmarks.harness import invoice_table
from shared.billing.importing import import_invoices
from shared.billing.invoices import Invoice
from shared.core.db import db, release
from shared.ledger.overview import daily_sums, overview
from tests.support.world import rows


def stored():
    release()
    return db.session.scalar(select(func.count(Invoice.id)))


@pytest.mark.parametrize("database", ["sqlite"])
def test_a_buyer_pays_in_the_middle_of_30_000_invoices_with_a_progress_bar(world, tmp_path):
    world.provider()
    invoice = world.invoice(customer="K-1")
    (tmp_path / "list.csv").write_text(invoice_table(30_000, 5000))
    importing = world.spawn("import", "invoices", tmp_path / "list.csv")
    while stored() == 1 and importing.poll() is None:
        time.sleep(0.02)
    payment = world.pay(invoice)
    output, progress = importing.communicate()
    assert (output.startswith("Added: 30000"), "30000/30000" in progress, stored()) == (True, True, 30_001)
    assert payment.status == "Collected"
    assert db.session.scalar(select(func.max(Invoice.created_at))) > payment.created_at


def test_large_sums_are_kept_and_renewed_out_of_the_users_way(world):
    staff = world.staff()
    import_invoices(invoice_table(2100, 10).encode(), world.entity)
    owed = sum(invoice.amount for invoice in rows(Invoice))

    def shown():
        release()
        return staff.get("/office/").text

    def renewed():
        return next(page for page in (time.sleep(0.02) or shown() for _ in range(1000)) if "added up" not in page)

    assert "The sums are being added up." in shown()
    assert f"{owed / 100:,.2f}" in renewed()
    world.invoice("1.00")
    world.clock.advance(minutes=3)
    assert all(text in page for page in [shown()] for text in (f"{owed / 100:,.2f}", "Newer sums are being added up."))
    assert f"{owed / 100 + 1:,.2f}" in renewed()


def test_kept_sums_age_with_the_days(world):
    world.invoice("5.00")
    sums, today = daily_sums(), world.entity.today
    later = [overview(sums, world.clock(), today + timedelta(days)).by_currency["EUR"] for days in (0, 1, 31)]
    assert [dict(figures.by_age) for figures in later] == [{None: 500}, {1: 500}, {31: 500}]
