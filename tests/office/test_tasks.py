"""A task says whom it is about, and its buttons do the job."""

from collections import Counter

from lxml import html

from backoffice import remedies
from sandbox.transfers import Transfer
from shared.billing.hold_operations import hold_invoices
from shared.core.db import db, transaction
from shared.core.tasks import KINDS, Task
from shared.ledger.holds import HoldReason
from shared.ledger.refunds import Refund
from tests.support import lists
from tests.support.running import Desk
from tests.support.statements import receive
from tests.support.world import fresh, rows


def cards(client, address="/office/"):
    """The tasks on Home or in their list, by title."""
    found = html.fromstring(client.get(address).text).xpath("//ul[@class='rows tasks']/li | //main//tbody/tr[td//div]")
    return {card.xpath(".//a")[0].text: card for card in found}


def words(card):
    return " ".join(card.text_content().split())


def buttons(card):
    return {b.text: b.get("formaction") or b.get("href") for b in card.xpath(".//div[@class='remedies']/*")}


def test_tasks_name_customer_invoice_and_amount_and_offer_the_remedy(world):
    desk = Desk(world, "stripe")
    desk.refund(desk.collected("80.00", "C-1"), "18.00", approve=False)
    desk.simulator.days_to_respond = 10
    desk.simulator.charge_back(desk.collected("254.00", "C-2").provider_payment_id, 25400)
    world.sandbox.deliver()
    short = world.invoice("1000.00", "INV-SHORT", "C-3")
    receive(world, Transfer("980.00", "INV-SHORT"), Transfer("11.00", "Thanks", "A stranger"))
    approver, viewer = world.staff("approver"), world.staff("viewer")

    for address in ("/office/", "/office/tasks"):
        found = cards(approver, address)
        for title, facts in {
            "Refund to approve": ("Sample customer C-1", "INV-0001", "€18.00"),
            "Chargeback": ("Sample customer C-2", "INV-0002", "€254.00", "says the payment was fraud."),
            "Dispute to answer": ("Sample customer C-2", "INV-0002", "€254.00"),
            "Paid short": ("Sample customer C-3", "INV-SHORT", "€20.00"),
            "Bank item to match": ("A stranger", "€11.00"),
        }.items():
            assert [fact for fact in facts if fact not in words(found[title])] == [], (address, title)
        links = [link for card in found.values() for link in card.xpath(".//a/@href") if link.startswith("/")]
        assert {approver.get(link, follow_redirects=True).status_code for link in set(links)} == {200}
    assert buttons(found["Chargeback"])["Write to the customer"] == "mailto:c-2@example.com?subject=INV-0002"
    assert list(buttons(found["Dispute to answer"])) == ["Review the dispute", "Write to the customer", "Mark as done"]
    (disputed,) = found["Dispute to answer"].xpath(".//a[.='INV-0002']/@href")
    assert "the provider needs your response by" in viewer.get(disputed).text
    assert {label for card in cards(viewer).values() for label in buttons(card)} == {"Show"}
    assert "Approve" not in buttons(cards(world.staff("clerk"))["Refund to approve"])

    assert approver.submit(buttons(found["Refund to approve"])["Approve"]).request.path == "/office/tasks"
    write_off = buttons(cards(approver)["Paid short"])["Write it off"]
    done = approver.submit(write_off)
    assert (done.request.path, "€20.00 of INV-SHORT written off." in done.text) == ("/office/", True)
    assert "awaits a decision any more" in approver.submit(write_off).text
    assert (rows(Refund)[0].status, fresh(short).status) == ("Approved", "Paid")
    assert {"Paid short", "Refund to approve"} & {*cards(approver, "/office/tasks")} == set()
    assert buttons(cards(approver, "/office/tasks?view=done")["Paid short"]).keys() == {"Show"}


def test_a_changed_invoice_is_decided_on_its_task_unless_money_is_involved(world, tmp_path):
    desk, clerk = lists.Desk(world, tmp_path), world.staff("clerk")
    desk.add(lists.row("R-1", "100.00"), lists.row("R-2", "50.00"))
    world.receive("20.00", lists.invoice("R-2"))
    desk.add(lists.row("R-1", "80.00"), lists.row("R-2", "40.00"), code=1)
    title = "Invoice changed in the billing system"
    card = cards(clerk, "/office/tasks")[title]
    assert "Amount: €100.00 → €80.00" in words(card)
    clerk.submit(buttons(card)["Apply the change"])
    assert lists.invoice("R-1").outstanding == 8000
    assert list(buttons(cards(clerk)[title])) == ["Review the change"]


def test_money_recorded_on_a_customers_page_pays_the_oldest_invoices_that_are_not_held(world):
    held, old, new = (world.invoice("100.00", customer="C-1", due_in=days) for days in (-9, -5, 3))
    hold_invoices([held.id], HoldReason.DISPUTED)
    clerk, address = world.staff("clerk"), f"/office/accounts/{old.account_id}/record-payment"
    (chosen,) = html.fromstring(clerk.get(address).text).xpath("//select[@name='pays']/option[@selected]/@value")
    for form, outstanding in (
        ({"amount": "130.00", "pays": chosen}, [10000, 0, 7000]),
        ({"amount": "40.00", "pays": held.entries[0].id}, [6000, 0, 7000]),
        ({"amount": "5.00", "pays": ""}, [6000, 0, 7000]),
        ({"amount": "5.00", "entity": old.entity_id}, [6000, 0, 7000]),
    ):
        assert clerk.submit(address, form | {"date": str(world.clock().date())}).status_code == 200
        assert [fresh(invoice).outstanding for invoice in (held, old, new)] == outstanding


def test_every_kind_of_task_can_be_shown_and_is_one_choice_in_the_filter(world):
    admin = world.staff()
    endpoints = {remedy.endpoint for offered in remedies._REMEDIES.values() for remedy in offered}
    assert endpoints - {"", *world.app.view_functions} == set()
    with transaction():  # their record is gone, and their details are missing
        now = world.clock()
        db.session.add_all(Task(kind=kind, record_type="payments", record_id=999, opened_at=now) for kind in KINDS)
    assert len(html.fromstring(admin.get("/office/").text).xpath("//ul[@class='rows tasks']/li")) == len(KINDS)
    for language in ("en", "de"):
        page = html.fromstring(admin.get("/office/tasks", headers={"Accept-Language": language}).text)
        labels = Counter(page.xpath("//select[@name='kind']/option/text()"))
        assert [label for label, count in labels.items() if count > 1] == []
    assert admin.get("/office/tasks?kind=order_unknown").text.count('name="ids"') == 2


def test_home_has_one_line_on_jobs_and_connections_until_something_is_wrong(world):
    provider, admin = world.provider(), world.staff()
    entered = {"host": "127.0.0.1", "port": 1, "encryption": "off", "sender": "billing@example.com"}
    admin.submit("/office/mail-server/smtp", entered)
    home = admin.get("/office/").text
    assert ("Nothing is wrong with schedules" in home, "Something is not running" in home) == (True, False)
    with transaction():
        fresh(provider).failure_count = 2
    (trouble,) = html.fromstring(admin.get("/office/").text).xpath("//section[@class='card troubles']//li")
    assert words(trouble).startswith("stripe Failing")
