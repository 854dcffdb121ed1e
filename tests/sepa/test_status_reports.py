"""pain.002."""

import io
import zipfile

import pytest

from shared.banking.sepa.orders import OrderLine
from shared.banking.sepa.pain002 import is_status_report, read_status_reports
from shared.banking.sepa.status_reports import import_status_report
from shared.core.errors import Refusal
from shared.ledger.books import open_books
from shared.ledger.lifecycle import collect
from shared.ledger.refunding import approve_refund, prepare_refund
from shared.setup.entities import save_bank_account
from tests.support import needs
from tests.support.banking import (
    TRANSFER,
    debit_order,
    entry_of,
    left_out,
    make_order,
    payment_of,
    status_report,
    with_mandate,
)
from tests.support.world import fresh, rows

# The file's status, its blocks', and its transactions' with their codes.
SAMPLES = {
    "de-v10-payee-check-1": ("RVMC", ["RVMC"], [("RVNM", None)]),
    "de-v10-payee-check-2": ("RVMC", ["RVMC"], [("RVNM", None)]),
    "de-v10-payee-check-3": ("RCVC", ["RCVC"], []),
    "fi-v03": ("ACCP", [], []),
    "nordea-v03-block-reject": ("", ["RJCT"], []),
    "nordea-v03-group-reject": ("RJCT", [], []),
    "nordea-v03-transaction-reject": ("", ["RJCT"], [("RJCT", "NARR")] * 2),
    "sepa-v03-rejected-debits": ("", ["", ""], [("RJCT", code) for code in ("AC01", "MS02", "MD06", "AM04")]),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_real_reports_are_read(name):
    content = needs.shared_file(f"samples/pain002/{name}.xml").read_bytes()
    assert is_status_report(content)
    (report,) = read_status_reports(content)
    singles = [(part.status, part.code) for block in report.parts for part in block.parts]
    assert (report.status, [block.status for block in report.parts], singles) == SAMPLES[name]


@pytest.fixture
def invoices(world):
    """Two in the order's first block, one in its second."""
    return [with_mandate(world, customer=name, due_in=days)[0] for name, days in (("A", 0), ("B", 0), ("C", 12))]


def payable(invoices):
    return [entry_of(invoice).payable_amount for invoice in invoices]


@pytest.mark.parametrize("collect_on_issue", [False, True])
def test_rejections_free_their_entries_at_each_level(world, invoices, collect_on_issue):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": collect_on_issue})
    order = debit_order(world)
    single = status_report(order, "PART", transactions={payment_of(invoices[0]).reference: ("RJCT", "AC04")})

    assert (import_status_report(single, "r", dry_run=True).rejected, payable(invoices)) == (1, [0, 0, 0])
    assert [import_status_report(single, "r").rejected for _ in range(2)] == [1, 0]
    assert (payable(invoices), payment_of(invoices[0]).message) == ([10000, 0, 0], "The bank account is closed")
    import_status_report(status_report(order, blocks={order.blocks[1].reference: ("RJCT", "DT01")}), "r")
    assert (payable(invoices), fresh(order).status) == ([10000, 0, 10000], "Downloaded")
    # At this level the wrong IBAN is ours.
    import_status_report(status_report(order, "RJCT", "AC01"), "r")

    assert (payable(invoices), fresh(order).status, payment_of(invoices[1]).status) == (
        [10000] * 3,
        "Rejected",
        "Rejected",
    )
    assert world.tasks() == ["mandate_stopped", "order_rejected"]
    assert (make_order(world).count, list(left_out(world))) == (2, [invoices[0].number])


def test_a_file_rejected_as_a_duplicate_is_not_ordered_again_unasked(world, invoices):
    import_status_report(status_report(debit_order(world), "RJCT", "DU01"), "r")
    assert payable(invoices) == [10000] * 3
    assert set(left_out(world).values()) == {"The entry is held until a user releases it"}


def test_a_rejection_does_not_undo_what_a_statement_has_shown(world, invoices):
    order = debit_order(world)
    payment_id = payment_of(invoices[0]).id
    with open_books() as books:
        collect(books, books.payment(payment_id))
    assert import_status_report(status_report(order, "RJCT", "FF01"), "r").rejected == 2
    assert (fresh(invoices[0]).status, order.status) == ("Paid", "Executed")


def test_a_report_under_the_banks_own_ids_is_found_by_its_payments_also_in_a_zip(world, invoices):
    order, archive = debit_order(world), io.BytesIO()
    rejected = {payment_of(invoices[1]).reference: ("RJCT", "MS02")}
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("a.xml", status_report(order, "RJCT", None, {"X": (None, None)}, rejected, "NOTPROVIDED"))
    assert is_status_report(archive.getvalue())
    import_status_report(archive.getvalue(), "r.zip")
    assert (payable(invoices), bool(entry_of(invoices[1]).hold_reason)) == ([0, 10000, 0], True)


def test_a_payee_check_rejects_nothing_and_a_rejected_refund_ends(world):
    invoice, instrument = with_mandate(world)
    payment = world.receive("100.00", invoice, counterparty_iban=instrument.iban)
    with open_books() as books:
        refund = prepare_refund(books, books.payment(payment.id), 500, "Goodwill")
        approve_refund(books, refund)
    order = debit_order(world, TRANSFER)

    import_status_report(status_report(order, "RVMC", transactions={refund.reference: ("RVNM", None)}), "r")
    assert (fresh(refund).status, world.tasks()) == ("Pending", ["payee_differs"])
    assert rows(OrderLine)[0].message == "The payee's name does not match the IBAN"
    import_status_report(status_report(order, "RJCT", "FF01"), "r")
    assert fresh(order).status == "Rejected"
    order = debit_order(world, TRANSFER)
    import_status_report(status_report(order, transactions={rows(OrderLine)[1].reference: ("RJCT", "AC04")}), "r")
    assert (fresh(refund).status, order.status) == ("Rejected", "Rejected")


def test_a_bad_report_names_its_fault_and_changes_nothing(world, invoices):
    order = debit_order(world)
    whole = status_report(order, "RJCT", "FF01")
    for content, words in (
        (whole[:-30], "cut short"),
        (b'<!DOCTYPE d [<!ENTITY e "x">]>' + whole, "document type"),
        (b"<Document><CstmrPmtStsRpt/></Document>", "names no order"),
        (status_report(order, "RJCT", blocks={"X": (None, None)}, message_id="OTHER"), "OTHER, which was not made"),
    ):
        with pytest.raises(Refusal, match=words):
            import_status_report(content, "r.xml")
    assert payable(invoices) == [0, 0, 0]
