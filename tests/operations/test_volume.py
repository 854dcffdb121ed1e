"""Large input. How fast it goes is the benchmarks' matter."""

import time

import pytest
from sqlalchemy import func, select

from benchmarks.harness import invoice_table
from shared.billing.importing import import_invoices
from shared.billing.invoices import Invoice
from shared.core.db import db, release
from shared.ledger.overview import overview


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
    import_invoices(invoice_table(2100, 10).encode(), world.entity)
    later = []

    def owed():
        return overview(today, later.append).by_currency["EUR"].open

    today = world.entity.today
    before = owed()
    world.invoice("1.00")
    world.clock.advance(minutes=6)
    assert (owed(), owed(), len(later)) == (before, before, 1)
    later[0]()
    assert owed() == before + 100
