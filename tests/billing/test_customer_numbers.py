"""Customers who came without a number, and are given one later."""

from shared.ledger.accounts import Account
from tests.support.api import invoice_body
from tests.support.lists import holds, invoice, row
from tests.support.world import rows


def bill(number, customer_number="", name="Koch AG", **more):
    return row(number, "10.00", customer_number=customer_number, customer_name=name, **more)


def customers(numbers):
    return [invoice(number).account.number for number in numbers]


def test_a_made_up_number_gives_way_to_the_real_one(desk, api):
    desk.add(bill("A"), bill("B", name="Lang AG"), bill("C", name="Roth KG"))
    made_up = customers("ABC")
    later = bill("A", "K1", "Koch Holding AG"), bill("D", "K2", "LANG AG"), bill("E", name="Lang AG")
    preview = desk.add(*later, flags=["--dry-run"])
    assert f"Customer K2 is taken to be “Lang AG”, who had the number {made_up[1]} so far." in preview["warnings"]
    assert customers("ABC") == made_up

    assert desk.add(*later)["held"] == 0
    api.post("/invoices", **invoice_body("F", "5.00", customer_number="K3", customer_name="Roth KG"))
    desk.add(bill("A", made_up[0]), bill("G", made_up[0]))
    assert customers("ABCDEFG") == ["K1", "K2", "K3", "K2", "K2", "K3", "K1"]
    assert (len(rows(Account)), invoice("B").entries[0].partner_number) == (3, "K2")


def test_a_number_is_not_given_to_someone_who_may_be_a_stranger(desk):
    desk.add(bill("A", email="a@example.com"), bill("B", name="Lang AG"), bill("C", name="Roth KG"))
    made_up = customers("ABC")
    namesakes = bill("D", "K1", email="other@example.com"), bill("E", "K2", "Lang AG"), bill("F", "K3", "Lang AG")
    desk.update(*namesakes, bill("C", "K4", "Weiss GmbH"), code=1)
    assert (customers("ABCDEF"), holds("C")) == ([*made_up, "K1", "K2", "K3"], ["changed"])
