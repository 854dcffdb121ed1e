"""The days that an order asks the bank for."""

import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from dateutil.easter import easter

from shared.banking.sepa.issuing import preview_orders
from shared.banking.sepa.orders import OrderLine, earliest_day, latest_debit_day
from shared.core import clock as product_clock
from shared.core.db import transaction
from shared.core.errors import Refusal
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.setup.entities import save_bank_account
from tests.support.banking import DEBIT, TRANSFER, Pain, entry_of, make_order, payment_of, with_mandate
from tests.support.browsing import fill, log_in, press
from tests.support.world import fresh, rows


def is_open(day):
    """TARGET's calendar, worked out without the product's code."""
    fixed = (day.month, day.day) in ((1, 1), (5, 1), (12, 25), (12, 26))
    return day.weekday() < 5 and not fixed and (day - easter(day.year)).days not in (-2, 1)


def test_on_any_day_of_twelve_years_the_bank_gets_its_lead_time_and_no_day_is_too_far():
    chance = random.Random(17)
    for number in range(12 * 365 * 2):
        now = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(number // 2, minutes=chance.randrange(24 * 60))
        entity = BusinessEntity(timezone=chance.choice(["Europe/Berlin", "Europe/Helsinki", "Atlantic/Azores"]))
        cutoff = chance.choice([None, "00:00", "08:30", "11:00", "16:45", "23:59"])
        account = BankAccount(entity=entity, lead_days=chance.randint(1, 5), cutoff_time=cutoff)
        local = now.astimezone(ZoneInfo(entity.timezone))
        ahead = [day for count in range(15) if is_open(day := local.date() + timedelta(count))]
        missed_today = cutoff is not None and (local.hour, local.minute) >= (int(cutoff[:2]), int(cutoff[3:]))
        at_the_bank = [day for day in ahead if day > local.date() or not missed_today]
        with product_clock.using(lambda now=now: now):
            assert earliest_day(DEBIT, account) == at_the_bank[account.lead_days] <= latest_debit_day(entity), local
            assert latest_debit_day(entity) == ahead[-1]
            assert earliest_day(TRANSFER, account) == next(day for day in ahead if day > local.date())


def test_an_entry_whose_day_would_be_too_far_waits_for_a_later_order(world):
    world.clock.set("2026-12-26 12:00")  # a Saturday
    with_mandate(world, "10.00", "A")
    with_mandate(world, "20.00", "B", due_in=13)
    with_mandate(world, "30.00", "C", due_in=14)

    assert preview_orders(world.entity.id, DEBIT).left_out == []
    assert Pain(make_order(world))["ReqdColltnDt"] == ["2026-12-29", "2027-01-08"]
    world.clock.set("2026-12-28 12:00")
    assert Pain(make_order(world))["ReqdColltnDt"] == ["2027-01-11"]


def test_a_waiting_order_gives_up_a_debit_whose_day_is_too_far(world):
    world.clock.set("2026-12-26 12:00")
    with_mandate(world, "10.00", "A")
    far, _ = with_mandate(world, "30.00", "C")
    order = make_order(world)
    with transaction():
        rows(OrderLine, amount=3000)[0].day = date(2027, 1, 11)  # as release 1.0.0 planned it

    assert Pain(order)["InstdAmt"] == ["10.00"]
    assert (payment_of(far).status, entry_of(far).payable_amount) == ("Canceled", 3000)


def test_the_cut_off_counts_again_when_the_order_is_handed_out(world):
    world.clock.set("2027-02-05 09:59")  # a Friday, 10:59 in Berlin
    save_bank_account(world.entity, world.bank_account.iban, {"cutoff_time": "11:00"})
    with_mandate(world)
    order = make_order(world)
    assert rows(OrderLine)[0].day == date(2027, 2, 8)
    world.clock.advance(minutes=2)
    assert Pain(order)["ReqdColltnDt"] == ["2027-02-09"]


def test_the_cut_off_must_be_a_time_of_day(world):
    for given, stored in (("9:30", "09:30"), ("14.15", "14:15"), ("11:00:00", "11:00"), ("", None)):
        assert save_bank_account(world.entity, world.bank_account.iban, {"cutoff_time": given}).cutoff_time == stored
    for given in ("24:00", "11:60", "noon", 11):
        with pytest.raises(Refusal, match=r"cutoff_time: .* such as 11:30"):
            save_bank_account(world.entity, world.bank_account.iban, {"cutoff_time": given})


def test_the_bank_accounts_settings_are_on_its_screen(world, page):
    log_in(page, world)
    page.goto(page.url.partition("/office")[0] + f"/office/bank-accounts/{world.bank_account.id}")
    press(page, "Edit")
    senders = {"Sender ID in direct debits": "D-1", "Sender ID in credit transfers": "T-1"}
    fill(page, {"The bank's cut-off time for debits": "9:30", **senders})
    press(page, "Save")
    account = fresh(world.bank_account)
    assert (account.cutoff_time, account.debit_initiator_id, account.transfer_initiator_id) == ("09:30", "D-1", "T-1")
