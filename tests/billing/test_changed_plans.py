"""Known invoices that arrive with other installments."""

import io
from datetime import date

from shared.billing.changes.applying import apply_pending
from shared.billing.changes.pending import decline_pending
from shared.billing.finalising import change_plan
from shared.billing.invoices import Installment
from tests.support.api import invoice_body, plan
from tests.support.einvoices import cii, fatturapa
from tests.support.lists import holds, invoice, row

JANUARY, FEBRUARY, MARCH = "2027-01-15", "2027-02-15", "2027-03-15"
FIRST = (JANUARY, "100.00"), (FEBRUARY, "200.00")
SECOND = (JANUARY, "150.00"), (MARCH, "150.00")


def send(desk, terms, *flags):
    (path := desk.folder / "invoice.xml").write_bytes(fatturapa("F1", *terms))
    return desk.run("import", "invoices", path, *flags)


def unpaid(number="F1"):
    return sorted((str(entry.due_date), entry.unpaid // 100) for entry in invoice(number).entries if entry.unpaid)


def test_other_installments_hold_the_invoice_until_they_are_applied(desk, world):
    send(desk, FIRST)
    desk.transfer("F1", "100,00", name="Rossi Srl")
    assert send(desk, FIRST)["changes"] == []

    (change,) = send(desk, SECOND)["changes"]
    assert change["differences"][0]["new"] == [{"due_date": day, "amount": amount} for day, amount in SECOND]
    assert (holds("F1"), unpaid()) == (["changed"], [(FEBRUARY, 200)])
    assert "Installments" in world.staff("clerk").get(f"/office/invoices/{invoice('F1').id}").text
    apply_pending(invoice("F1").id)
    assert (holds("F1"), unpaid()) == ([], [(JANUARY, 50), (MARCH, 150)])

    assert send(desk, SECOND, "--update")["changes"] == []
    assert send(desk, FIRST, "--update")["behind"] == ["F1"]
    send(desk, [(JANUARY, "100.00"), (FEBRUARY, "100.00"), (MARCH, "200.00")], "--update")
    assert unpaid() == [(FEBRUARY, 100), (MARCH, 200)]
    send(desk, [(FEBRUARY, "400.00")], "--update")
    assert unpaid() == [(FEBRUARY, 300)]


def test_a_repeated_or_declined_plan_leaves_what_a_clerk_agreed(desk):
    send(desk, FIRST)
    change_plan(invoice("F1").id, [Installment(30000, date(2027, 6, 1))])
    assert send(desk, FIRST, "--update")["changes"] == []
    assert send(desk, SECOND)["held"] == 1
    decline_pending([invoice("F1").id])
    assert send(desk, SECOND, "--update")["changes"] == []
    assert (holds("F1"), unpaid()) == ([], [("2027-06-01", 300)])


def test_a_list_of_installments_reports_payments_and_new_dates(desk):
    def listed(*parts):
        return [row("L1", "100.00", paid, due_date=day, installment=day[6]) for day, paid in parts]

    desk.add(*listed((JANUARY, "0"), (FEBRUARY, "0")))
    desk.update(*listed((JANUARY, "100.00"), (MARCH, "0")))
    assert unpaid("L1") == [(MARCH, 100)]


def test_the_api_holds_an_invoice_that_is_posted_with_other_installments(desk, api):
    for amounts, held in [(("40.00", "60.00"), []), (("40.00", "60.00"), []), (("70.00", "30.00"), ["changed"])]:
        api.send("POST", "/invoices", invoice_body(number="A1", amount="100.00", installments=plan(*amounts)))
        assert holds("A1") == held


def test_several_einvoices_are_uploaded_at_once_or_not_at_all(desk, world):
    def upload(*contents):
        files = [(io.BytesIO(content), f"{place}.xml") for place, content in enumerate(contents)]
        return clerk.submit("/office/invoices/import", {"file": files})

    clerk, good = world.staff("clerk"), (fatturapa("F1", *FIRST), cii("C1", *SECOND))
    refused = upload(*good, fatturapa("F2", *FIRST)[:-40]).text
    assert "2.xml" in refused
    assert 'name="import"' not in refused
    clerk.submit(upload(*good).request.url, {"import": "1"})
    assert (unpaid("F1"), unpaid("C1")) == ([(JANUARY, 100), (FEBRUARY, 200)], [(JANUARY, 150), (MARCH, 150)])
    assert invoice("F1").account_id == invoice("C1").account_id
