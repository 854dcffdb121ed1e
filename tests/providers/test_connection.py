"""The connection test, test mode, restricted keys, and `providers verify`, all against the sandbox."""

import json

import pytest

from shared.collection.inbox import Notification
from shared.ledger.payments import Payment
from shared.providers.configuration import save_provider
from tests.support.gateways import KINDS
from tests.support.world import fresh, rows


def checks(world, command, name, *more):
    result = world.command("providers", command, name, "--json", *more)
    document = json.loads(result.stdout)
    assert result.exit_code == (0 if document["passed"] else 1)
    return {(check["subject"], check["name"]): check for check in document["checks"]}


def with_verdict(found, verdict):
    return sorted(name or subject for (subject, name), check in found.items() if check["verdict"] == verdict)


def test_complete_set_ups_pass_and_the_test_changes_nothing(world):
    for kind in KINDS:
        world.provider(kind, token_storage="explicit_consent")
        found = checks(world, "test", kind)
        assert with_verdict(found, "Failed") == []
        assert {"Key", "Mode", "Account at the provider", "card"} <= set(with_verdict(found, "Passed"))
        assert found["Mode", ""]["message"].startswith("Test mode")
    assert world.sandbox.stripe.account.objects == world.sandbox.mollie.account.objects == {}


def test_what_is_missing_at_stripe_is_named_on_the_screen(world):
    provider, settings = world.provider(methods=["card", "sepa_debit"]), world.sandbox.stripe.settings
    settings.forbidden = {"POST refunds", "GET disputes", "GET account"}
    settings.methods = {"card"}
    settings.webhook_events = [event for event in provider.gateway.events if event != "refund.failed"]
    found = checks(world, "test", "stripe")
    assert with_verdict(found, "Failed") == [
        "Charges and Refunds: write",
        "Payment Disputes: read",
        "Webhook",
        "sepa_debit",
    ]
    assert with_verdict(found, "Not checked") == ["Account at the provider"]
    assert found["Webhook", ""]["detail"] == "refund.failed"

    world.sandbox.stripe.webhook_url = "https://old.example/webhook"
    page = world.staff().submit(f"/office/providers/{provider.id}/test").text.replace("\N{NO-BREAK SPACE}", " ")
    assert "The connection works" not in page and "Test mode" in page
    for named in ("Permission (Payment Disputes: read)", "Payment method (SEPA Direct Debit)", "No active webhook"):
        assert named in page


def test_what_is_missing_at_mollie_and_adyen_is_named(world):
    world.provider("mollie", methods=["ideal", "paypal"], token_storage="explicit_consent")
    world.sandbox.mollie.settings.methods = {"ideal"}
    assert with_verdict(checks(world, "test", "mollie"), "Failed") == ["paypal", "sepa_debit"]

    world.provider("adyen", methods=["card", "eps"], token_storage="explicit_consent", hmac_key="")
    world.sandbox.adyen.settings.methods.remove("eps")
    world.sandbox.adyen.settings.may_read_tokens = False
    assert with_verdict(checks(world, "test", "adyen"), "Failed") == ["Merchant Recurring role", "Webhook", "eps"]

    world.sandbox.adyen.api_key = "revoked"
    assert with_verdict(checks(world, "test", "adyen"), "Failed") == ["Key"]


def test_restricted_key_books_a_paid_invoice_and_does_not_pass_over_a_refund(world):
    world.provider()
    stripe, invoice = world.sandbox.stripe, world.invoice("80.00")
    stripe.settings.forbidden = {"GET refunds"}
    payment = world.pay(invoice)
    assert fresh(invoice).status == "Paid"

    stripe.refund_in_dashboard(payment.provider_payment_id, 3000)
    world.sandbox.deliver()
    assert rows(Notification, status="Failed") and fresh(payment).refunds == []
    stripe.settings.forbidden = set()
    world.clock.advance(hours=1)
    world.command("run", "recovery")
    assert [refund.amount for refund in fresh(payment).refunds] == [3000]


@pytest.mark.parametrize(
    ("kind", "unchecked"), [("stripe", []), ("mollie", ["Refund a part"]), ("adyen", ["Look the payment up"])]
)
def test_verification_holds_and_leaves_the_books_alone(world, kind, unchecked):
    world.provider(kind)
    found = checks(world, "verify", kind)
    assert (len(found), with_verdict(found, "Failed"), with_verdict(found, "Not checked")) == (7, [], unchecked)
    world.sandbox.deliver()
    assert world.sandbox.simulators[kind].balance() == (0 if kind == "mollie" else 600)
    assert world.command("run", "payments").exit_code == 0
    assert (rows(Payment), world.tasks()) == ([], [])
    assert {notification.status for notification in rows(Notification)} <= {"Ignored"}


def test_verification_waits_for_a_test_payment_that_a_person_decides(world):
    world.provider("mollie")
    mollie = world.sandbox.mollie

    def decide():
        for payment in mollie.account.all("payment", status="pending"):
            if sum(call.path.endswith(payment["id"]) for call in mollie.calls) == 2:
                mollie.finish(payment["id"])

    mollie.before_answer = decide
    result = world.command("providers", "verify", "mollie", "--wait", "30")
    assert f"as paid at {mollie.url}/checkout/" in result.stderr
    assert result.stdout.endswith("Passed: 7\n")


def test_verification_says_what_failed_and_refuses_a_live_key(world):
    world.provider()
    stripe = world.sandbox.stripe
    stripe.settings.forbidden = {"POST refunds"}
    assert with_verdict(checks(world, "verify", "stripe"), "Failed") == ["Refund a part"]
    stripe.settings.charge_error = "payment_method_unactivated"
    failures = ["Charge them", "Have a charge declined", "Remove the payment details"]
    assert with_verdict(checks(world, "verify", "stripe"), "Failed") == failures

    stripe.secret_key = "rk_live_sample"
    save_provider("stripe", "stripe", stripe.configuration())
    stripe.calls.clear()
    result = world.command("providers", "verify", "stripe")
    assert (result.exit_code, stripe.calls) == (1, []) and "live key" in result.stderr
