"""Pre-notification of SEPA debits through providers."""

from datetime import timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.collection.run.preview import preview
from shared.collection.tokens import add_token
from shared.core.errors import Refusal
from shared.messaging.outbox import Mail
from tests.support.gateways import KINDS
from tests.support.running import Desk, mails, payments_of
from tests.support.world import fresh, rows


def steps(world):
    return [planned.step for planned in preview(fresh(world.entity).id)]


@pytest.mark.parametrize("kind", KINDS)
def test_debit_is_announced_with_the_attempt_unless_the_provider_does_that(world, kind):
    desk = Desk(world, kind)
    desk.due(method="sepa_debit"), desk.due(customer="C-2")
    assert sorted(desk.run()) == ["Collected", "Delayed"]
    notices = rows(Mail, kind="Pre-notification")
    assert [notice.recipient for notice in notices] == ([] if kind == "stripe" else ["c-1@example.com"])
    assert all("€100.00" in notice.copy and world.entity.creditor_id not in notice.copy for notice in notices)


def test_days_of_notice_pass_before_the_debit_and_again_before_its_repeat(world):
    desk = Desk(world, "mollie")
    world.provider("mollie", notice_days=3, creditor_id="NL08ZZZ502057730000")
    invoice, _token = desk.due(method="sepa_debit")
    assert (steps(world), desk.run(), desk.run(), steps(world)) == (["Announce"], ["Debit announced"], [], ["Skip"])
    (notice,) = rows(Mail)
    assert "NL08ZZZ502057730000" in notice.copy and str((world.entity.today + timedelta(3)).day) in notice.subject
    world.clock.advance(days=2)
    assert desk.run() == []

    world.clock.advance(days=1)
    desk.simulator.fail(Fault.RATE_LIMIT, times=100)
    assert desk.run() == ["Temporary failure"]
    desk.simulator._faults.clear()
    assert (desk.run(), mails()) == (["Delayed"], ["Pre-notification"])

    desk.simulator.finish(payment_id := payments_of(invoice)[-1].provider_payment_id)
    desk.simulator.return_debit(payment_id, "AM04")
    desk.simulator.deliver()
    assert (desk.run(), desk.run()) == (["Debit announced"], [])
    world.clock.advance(days=18)
    assert desk.run() == ["Debit announced"], "the day that was announced is long past"


def test_imported_token_is_announced_once_a_debit_has_shown_what_it_is(world):
    desk = Desk(world, "mollie")
    add_token(world.invoice().account_id, world.entity.id, desk.provider.id, *desk.simulator.saved_token("sepa_debit"))
    assert (desk.run(), mails()) == (["Delayed"], [])
    world.invoice()
    assert (desk.run(), mails()) == (["Delayed"], ["Pre-notification"])


def test_days_of_notice_must_be_a_small_number(world):
    for wrong in ("-1", "61", "two", "1.5"):
        with pytest.raises(Refusal, match="From 0 to 60"):
            world.provider("adyen", notice_days=wrong)
