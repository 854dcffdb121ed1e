"""Years-old invoices on the first day."""

import re
from datetime import timedelta

from shared.collection.links import open_link
from shared.ledger.accounts import find_account
from shared.messaging.outbox import Mail
from tests.support.world import rows


def test_they_wait_for_one_confirmation_and_each_customer_gets_one_mail(office, world, tmp_path):
    customers = ["CARD"] * 2 + ["MANY"] * 105 + ["FEW"] * 3
    lines = [
        f"R-{n},{c},Sample {c},{c.lower()}@example.com,2022-01-03,2022-01-17,{10 + n}.00"
        for n, c in enumerate(customers)
    ]
    (tmp_path / "old.csv").write_text(
        "\n".join(["number,customer_number,customer_name,email,date,due_date,amount", *lines])
    )
    office.command("import", "invoices", tmp_path / "old.csv")
    world.token(find_account("CARD"), office.provider)
    office.due("5.00", "NEW", due_in=-90, date=world.entity.today - timedelta(99))

    assert (office.let_pass(days=1), world.tasks(), rows(Mail, kind="Payment Invitation")) == (
        [500],
        ["old_entries"],
        [],
    )
    assert {step[3] for step in office.steps("--scheduled")} == {"old_on_arrival"}
    staff = world.staff("clerk")
    assert "starting by hand collects them" in staff.get("/office/runs/preview").text
    assert "/office/old-invoices?entity=acme" in staff.get(f"/office/entities/{world.entity.id}").text
    up_to = re.search(r'name="up_to"[^>]* value="(\d+)"', staff.get("/office/old-invoices").text)[1]
    world.invoice("6.00", "LATER", "CARD", due_in=-91, date=world.entity.today - timedelta(99))
    assert "still owed: 110" in staff.submit("/office/old-invoices", {"up_to": up_to}).text

    assert (office.let_pass(days=1), world.tasks()) == ([500, 1000, 1100], ["old_entries"])
    invitations = {mail.recipient: mail.text for mail in rows(Mail, kind="Payment Invitation")}
    assert (len(rows(Mail, kind="Payment Invitation")), "€354.00" in invitations["few@example.com"]) == (2, True)
    links = re.findall(r"/pay/(\S+)/to/acme", invitations["many@example.com"])
    assert [len(open_link(link, "acme").entries) for link in links] == [100, 5]

    assert (office.command("run", "confirm-old")["count"], world.tasks()) == (1, [])
    assert (office.let_pass(days=1)[-1], len(rows(Mail, kind="Payment Invitation"))) == (600, 2)


def test_the_debit_schedule_leaves_them_too_and_a_person_can_collect_them(office, world):
    old = {"due_in": -400, "date": world.entity.today - timedelta(414)}
    world.invoice(payment_method="SEPA", **old)
    (left_out,) = office.command("run", "direct-debit", "--scheduled")["left_out"]
    assert (left_out["code"], world.tasks()) == ("old_on_arrival", ["old_entries"])
    office.due(customer="C-2", **old)
    assert office.collect() == [10000]
