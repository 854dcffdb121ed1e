"""Paying a part, by payment link or on the customer's own page."""

import threading
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal

import pytest

from sandbox.simulators.stripe.account import StripeError
from shared.collection.customer_links import make_customer_link
from shared.collection.links import make_link
from shared.collection.part_payments import typed_amount
from shared.collection.run.running import run_payments
from shared.jobs import dispatch
from shared.jobs.schedules import all_schedules, change_schedule
from shared.ledger.discounts import DiscountTier
from shared.ledger.payments import Payment
from shared.messaging.outbox import Mail
from shared.setup.entities import save_entity
from tests.support.pages import Page, open_page
from tests.support.running import Desk
from tests.support.world import fresh, rows


@pytest.mark.parametrize(
    ("locale", "currency", "expected"),
    [
        ("de", "EUR", {"50": 5000, "50,5": 5050, "50.50": 5050, "50,-": 5000, "50,": 5000, ",50": 50, "007": 700}),
        ("de", "EUR", {"1.250": 125000, "1.250,00 €": 125000, "1,250.00": 125000, "1,250": None, "20 Euro": 2000}),
        ("en", "EUR", {"1,250": 125000, "1.250": None, "€ 12,50": 1250, "EUR12.5": 1250, "1.250.000": 125000000}),
        ("fr", "EUR", {"1\u202f250,50\xa0€": 125050, "12€50": 1250, "1 250": 125000, "\uff11\uff12": 1200}),
        ("de_CH", "CHF", {"1’250.50": 125050, "Fr. 50.–": 5000, "CHF 1'250": 125000, "50 €": None}),
        ("en", "JPY", {"¥1,500": 1500, "1500.00": 1500, "1500.5": None}),
        ("en", "KWD", {"1.250": 1250, "1,250": 1250000, "1.2501": None}),
        ("en", "EUR", dict.fromkeys(["", ".", "-5", "half", "1e3", "5 0", "12,34,56", "1,234,56", "0,125", "9" * 13])),
        ("de", "EUR", dict.fromkeys(["50%", "$50", "NaN", "10+20", "1.23.456", "12,345", "٥٠"])),
    ],
)
def test_amounts_as_people_type_them(locale, currency, expected):
    assert {text: typed_amount(text, currency, locale) for text in expected} == expected


def press_pay(world, link, amount, method=None, **more):
    return world.buyer.post(link, data=open_page(world, link).form(method) | {"partial": amount} | more)


def test_a_part_goes_to_the_oldest_and_the_run_takes_the_rest_on_the_day_that_the_page_names(world):
    world.clock.set("2027-03-01 12:00")
    desk, stripe = Desk(world, "stripe"), world.sandbox.stripe
    terms = {"discounts": [DiscountTier(Decimal(2), 30)]}
    newer, older = world.invoice("100.00", due_in=-1, **terms), world.invoice("50.00", due_in=-5, **terms)
    link = make_link([newer.entries[0], older.entries[0]])
    desk.run()
    assert "a cash discount of €3.00 is deducted, and you pay only €147.00" in rows(Mail)[0].text
    page = open_page(world, link)
    assert "Overdue" in page and "Card via" not in page and "Pay only a part" not in page
    assert "has changed" in Page(press_pay(world, link, "60"))

    save_entity("acme", {"part_payments": True, "part_minimum": "20"})
    for typed, words in (("19,99", "at least €20.00"), ("147.01", "more than the €147.00"), ("sixty", "in figures")):
        page = Page(press_pay(world, link, typed))
        assert words in page and page.form()["partial"] == [typed]
    page = open_page(world, press_pay(world, link, "30", "transfer").location)
    assert "Amount €30.00 Reference INV-0002 Copy" in page and rows(Payment) == []

    checkout = press_pay(world, link, "€ 60,-").location
    assert open_page(world, link).form()["partial"] == ["60.00"]
    assert press_pay(world, link, "60").location == checkout
    assert "We have received your payment of €60.00" in open_page(world, stripe.pay(checkout))
    assert (fresh(older).status, newer.outstanding) == ("Paid", 8900), (
        "only the one that is paid whole earns its discount"
    )

    later = world.invoice("10.00", due_in=9)
    world.token(newer.account, desk.provider)
    assert "Will be charged to Card on Mar 10, 2027" in open_page(world, world.link(later))
    (schedule,) = (schedule for schedule in all_schedules() if schedule.job_name == "payments")
    change_schedule(schedule.id, "0 6 * * fri", active=False)
    assert "Will be charged to Card on or after Mar 10, 2027" in open_page(world, world.link(later))
    change_schedule(schedule.id, "0 6 * * fri", active=True)
    assert "Will be charged to Card on Mar 12, 2027" in open_page(world, world.link(later))
    assert "Will be charged to Card on Mar 5, 2027" in open_page(world, link)
    world.clock.advance(days=4)
    desk.run()
    assert (fresh(newer).status, later.status) == ("Paid", "Open") and sum(desk.moved()) == 14700
    world.check()


def test_parts_at_a_provider_that_cannot_close_a_checkout_never_add_up_to_more_than_is_owed(world):
    save_entity("acme", {"part_payments": True})
    desk, invoice = Desk(world, "mollie"), world.invoice("100.00")
    link = world.link(invoice)
    first = press_pay(world, link, "60").location
    for too_much in ("41", "100", ""):
        assert "A payment of €60.00 that you started is still open" in Page(press_pay(world, link, too_much))
    second = press_pay(world, link, "40").location
    for checkout in (second, first):
        desk.simulator.pay(checkout)
    world.sandbox.deliver()
    assert (fresh(invoice).status, sorted(desk.moved()), world.tasks()) == ("Paid", [4000, 6000], [])
    world.check()


@pytest.mark.parametrize("kind", ["stripe", "mollie"])
def test_two_tabs_and_the_run_at_the_same_moment(world, kind):
    save_entity("acme", {"part_payments": True})
    desk, entity_id = Desk(world, kind), world.entity.id
    for turn in range(3):
        invoice, _token = desk.due("100.00", f"C-{turn}")
        links = [world.link(invoice), make_customer_link(invoice.account, world.entity)]
        forms, together = [open_page(world, link).form(f"{kind}.card") for link in links], threading.Barrier(3)

        def tab(link, form, amount, together=together):
            together.wait()
            return world.app.test_client().post(link, data=form | {"partial": amount})

        def run(together=together, wait=timedelta(milliseconds=25 * turn)):
            together.wait()
            threading.Event().wait(wait.total_seconds())
            run_payments(entity_id)

        jobs = [lambda given=given: tab(*given) for given in zip(links, forms, ("60", "70"), strict=True)]
        *answers, _none = [thread.result() for thread in [dispatch.in_thread(job) for job in (*jobs, run)]]
        assert {answer.status_code for answer in answers} <= {303, 409, 502}
        for checkout in (a.location for a in answers if (a.location or "").startswith(world.sandbox.url)):
            with suppress(StripeError):  # the other tab has closed it
                desk.simulator.pay(checkout)
        world.sandbox.deliver()
        assert sum(desk.moved()) - 10000 * turn <= 10000
        desk.run()
        assert (fresh(invoice).status, sum(desk.moved())) == ("Paid", 10000 * (turn + 1))
    world.check()
