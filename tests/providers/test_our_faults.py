"""Errors of our key or account pause the provider and blame no customer, and a wrong key is not saved."""

import pytest

from sandbox.simulators.base import Fault
from sandbox.simulators.server import Sandbox
from shared.collection.run.records import RetryState
from shared.collection.run.recovery import review
from shared.collection.tokens import withdraw_consent
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.payments import Payment
from shared.messaging.outbox import Mail
from shared.providers.configuration import save_provider
from tests.support.running import Desk
from tests.support.world import fresh, rows


@pytest.fixture
def other(clock):
    """Somebody else's accounts at the providers."""
    with Sandbox(clock, post=None) as running:
        yield running


def customers(world, provider, count, method="card"):
    invoices = [world.invoice(customer=f"C-{number}") for number in range(count)]
    return invoices, [world.token(invoice.account, provider, method) for invoice in invoices]


def run(world, job="payments"):
    assert world.command("run", job).exit_code == 0
    fresh(None)


def nobody_is_blamed(world):
    assert (rows(Instrument, active=False), rows(Mail), rows(RetryState)) == ([], [], [])
    assert world.tasks() == ["provider_paused"]


def lose_everything(simulator):
    """Make the account forget its customers and payments, as with a wrong key. Returns how to undo that."""
    kept = simulator.account.tokens if simulator.name == "adyen" else simulator.account.objects
    before = dict(kept)
    kept.clear()
    return lambda: kept.update(before)


def set_up(name, value):
    def cause(simulator):
        setattr(simulator.settings, name, value)
        return lambda: setattr(simulator.settings, name, None)

    return cause


@pytest.mark.parametrize(
    ("kind", "cause", "count"),
    [
        ("stripe", lose_everything, 30),
        ("stripe", lose_everything, 1),
        ("stripe", set_up("charge_error", "testmode_charges_only"), 6),
        ("stripe", set_up("charge_error", "payment_method_unactivated"), 1),
        ("stripe", set_up("charge_error", "charge_exceeds_source_limit"), 2),
        ("mollie", set_up("wrong_mode", True), 6),
        ("mollie", lose_everything, 2),
        ("adyen", lose_everything, 2),
    ],
)
def test_error_of_our_account_pauses_and_all_is_collected_after_the_fix(world, kind, cause, count):
    provider = world.provider(kind, calls_per_second=1000, failure_threshold=2)
    invoices, _cards = customers(world, provider, count)
    mend = cause(world.sandbox.simulators[kind])
    run(world)
    assert len(rows(Payment)) <= 10
    world.invoice(customer="C-without-a-card")
    run(world)
    nobody_is_blamed(world)

    mend()
    run(world)
    assert [invoice.status for invoice in invoices] == ["Paid"] * count
    assert (world.tasks(), provider.paused_at, len(rows(RetryState))) == ([], None, 1), "now the invitation goes out"


@pytest.mark.parametrize("kind", ["stripe", "mollie", "adyen"])
def test_one_unknown_customer_among_known_ones_is_deactivated_after_one_try(world, kind):
    invoices, cards = customers(world, world.provider(kind, calls_per_second=1000), 3)
    world.invoice(customer="C-0"), world.invoice(customer="C-0")
    account = world.sandbox.simulators[kind].account
    for key in (cards[0].token, cards[0].provider_customer):
        (account.tokens if kind == "adyen" else account.objects).pop(key, None)
    run(world)
    assert ([card.active for card in cards], world.tasks()) == ([False, True, True], [])
    assert len(rows(Payment, instrument_id=cards[0].id)) == 1
    assert [invoice.status for invoice in invoices] == ["Open", "Paid", "Paid"]


def test_a_person_confirms_that_a_series_of_customers_is_really_gone(world):
    provider = world.provider()
    _invoices, cards = customers(world, provider, 3)
    lose_everything(world.sandbox.stripe)
    run(world)
    nobody_is_blamed(world)
    admin, url = world.staff(), f"/office/providers/{provider.id}"
    assert "Deactivate the unknown payment details" in admin.get(url).text
    admin.submit(f"{url}/unknown-tokens")
    assert (world.tasks(), [card.active for card in cards], len(rows(Mail))) == ([], [False] * 3, 3)


def apply(world, tmp_path, kind, configuration, name=None, more=""):
    """Run `apply` with each value in an environment variable."""
    lines = "".join(f'{option} = "env:SAMPLE_{option}"\n' for option in configuration)
    path = tmp_path / "setup.toml"
    path.write_text(f'{more}[[provider]]\nname = "{name or kind}"\nkind = "{kind}"\n{lines}')
    result = world.command("apply", path, env={f"SAMPLE_{option}": value for option, value in configuration.items()})
    fresh(None)
    return result


@pytest.mark.parametrize("kind", ["stripe", "mollie", "adyen"])
def test_answer_is_lost_and_then_another_accounts_key_is_refused(world, other, tmp_path, kind):
    provider, ours = world.provider(kind), world.sandbox.simulators[kind]
    (invoice,), (card,) = customers(world, provider, 1)
    ours.fail(Fault.DROP_ANSWER)
    run(world)
    refused = apply(world, tmp_path, kind, other.simulators[kind].configuration())
    assert refused.exit_code == 1 and "belongs to another account" in refused.stderr
    assert (provider.api_base, rows(Payment)[0].outcome_unknown) == (ours.url, True)

    setattr(ours, "secret_key" if kind == "stripe" else "api_key", "sk_test_rolled" if kind == "stripe" else "test_new")
    assert apply(world, tmp_path, kind, ours.configuration()).exit_code == 0, "a rolled key of the same account"
    run(world, "recovery")
    assert (invoice.status, card.active, ours.balance()) == ("Paid", True, 10000)


@pytest.mark.parametrize("kind", ["stripe", "mollie", "adyen"])
def test_wrong_key_that_is_stored_already_ends_no_unknown_outcome(world, kind):
    ours = world.sandbox.simulators[kind]
    (invoice,), (card,) = customers(world, world.provider(kind), 1)
    ours.fail(Fault.DROP_REQUEST)
    run(world)
    mend = lose_everything(ours)
    for _within_the_key_window_and_after in range(2):
        run(world, "recovery")
        assert ([payment.outcome_unknown for payment in rows(Payment)], card.active, rows(Mail)) == ([True], True, [])
        world.clock.advance(days=8)
    mend()
    run(world, "recovery")
    assert (invoice.status, rows(Payment)[0].status) == ("Open", "Pending" if kind == "adyen" else "Failed")


@pytest.mark.parametrize("kind", ["stripe", "mollie"])
def test_wrong_key_that_is_stored_already_only_delays_a_refund(world, kind):
    desk = Desk(world, kind)
    refund = desk.refund(desk.collected(), "30.00")
    mend = lose_everything(desk.simulator)
    run(world)
    assert (refund.awaits_submission, world.tasks()) == (True, ["payment_missing_at_provider"])
    mend()
    run(world)
    assert refund.provider_refund_id and refund.status in ("Pending", "Refunded")
    assert "payment_missing_at_provider" not in world.tasks()


@pytest.mark.parametrize("kind", ["stripe", "mollie", "adyen"])
def test_wrong_key_that_is_stored_already_only_delays_the_removal_of_a_token(world, kind):
    _invoices, (card, _other) = customers(world, world.provider(kind), 2)
    mend = lose_everything(world.sandbox.simulators[kind])
    withdraw_consent(card.id)
    assert (fresh(card).active, card.deactivation_code) == (False, DeactivationCode.TO_BE_REMOVED)
    mend()
    run(world, "recovery")
    assert card.deactivation_code is DeactivationCode.REMOVED


def test_key_is_refused_during_a_slow_debit_and_a_payment_that_is_not_known_is_a_task(world, other, tmp_path):
    provider, stripe = world.provider(), world.sandbox.stripe
    (invoice,), _cards = customers(world, provider, 1, "sepa_debit")
    collected = world.pay(world.invoice(customer="C-9"))
    run(world)
    (debit,) = rows(Payment, status="Pending")
    assert apply(world, tmp_path, "stripe", other.stripe.configuration()).exit_code == 1
    admin, form = world.staff(), {"methods": "card", "checkout": "hosted", "token_storage": "disabled"}
    form |= {"failure_threshold": 10, "calls_per_second": 25, **other.stripe.configuration()}
    assert "belongs to another account" in admin.submit(f"/office/providers/{provider.id}/edit", form).text
    mistyped = apply(world, tmp_path, "stripe", {"secret_key": "sk_test_mistyped"})
    assert "could not be tried" in mistyped.stderr and provider.secrets["secret_key"] == stripe.secret_key

    mend = lose_everything(stripe)
    run(world, "recovery")
    admin.submit(f"/office/payments/{collected.id}/ask")
    assert len(world.tasks()) == 2 and "payment_missing_at_provider" in world.tasks() and debit.outcome_unknown
    mend()
    stripe.finish(debit.provider_payment_id)
    run(world, "recovery")
    admin.submit(f"/office/payments/{collected.id}/ask")
    assert (world.tasks(), debit.status, invoice.status) == ([], "Collected", "Paid")


def test_going_live_takes_a_second_provider_while_test_cards_are_saved(world, other, tmp_path):
    provider, other.stripe.secret_key = world.provider(), "sk_live_sample"
    customers(world, provider, 1)
    refused = apply(world, tmp_path, "stripe", other.stripe.configuration())
    assert "The new key is live" in refused.stderr and "add a second one" in refused.stderr
    retired = '[[provider]]\nname = "stripe"\nkind = "stripe"\nactive = false\n'
    assert apply(world, tmp_path, "stripe", other.stripe.configuration(), "live", retired).exit_code == 0


def test_going_live_with_nothing_saved_leaves_the_test_payments_alone(world, other, tmp_path):
    provider, other.stripe.secret_key = world.provider(), "sk_live_sample"
    world.pay(world.invoice())
    assert apply(world, tmp_path, "stripe", other.stripe.configuration()).exit_code == 0
    other.stripe.calls.clear()
    review(everything=True)
    assert (provider.test_mode, other.stripe.calls, world.tasks()) == (False, [], [])


def test_right_key_replaces_a_test_key_that_was_used_by_mistake(world, other, tmp_path):
    world.sandbox.stripe.secret_key = "sk_live_sample"
    provider = save_provider("stripe", "stripe", other.stripe.configuration())
    invoices, _imported = customers(world, provider, 2)
    run(world)
    nobody_is_blamed(world)
    assert apply(world, tmp_path, "stripe", world.sandbox.stripe.configuration()).exit_code == 0
    assert world.tasks() == []
    run(world)
    assert [invoice.status for invoice in invoices] == ["Paid", "Paid"]
