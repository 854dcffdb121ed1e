"""Every code, status and event that a provider publishes is in our table, or is named here as left to the default."""

import re
from operator import attrgetter
from pathlib import Path

import pytest
import stripe

from sandbox.simulators.base import Fault
from shared.providers.decline_reasons import decline_in_words
from shared.providers.gateway import (
    OUR_FAULTS,
    Declined,
    FailureClass,
    NeverSent,
    PaymentReport,
    PaymentState,
    Unknown,
    WebhookEvent,
)
from shared.providers.gateways import adyen_codes, adyen_terms, mollie_codes, mollie_terms, stripe_codes, stripe_terms
from shared.providers.gateways.stripe import StripeGateway, _refusal
from tests.providers.test_specifications import FILES, published
from tests.support.gateways import Line

SDK = Path(stripe.__file__).parent

# By the start of their names: errors of products that Tallyport does not use, and mistakes in a request.
STRIPE_ERRORS_LEFT = """
    account_country_ account_error_ account_information_ account_token_ acss_ action_blocked alipay_upgrade_ anomalous_
    application_fees_ approval_required balance_invalid_ bank_account_bad_routing_ bank_account_exists
    bank_account_verification_ billing_ bitcoin_ capture_ cardholder_phone_ charge_already_captured charge_expired_
    charge_invalid_parameter clearing_code_ country_ coupon_ customer_ dispute_evidence_ email_invalid failed_tax_
    financial_ forwarding_ idempotency_key_in_use inactive_api_ instant_payouts_ intent_ invalid_canceled_
    invalid_characters invalid_mandate_reference_ invalid_source_ invalid_tax_ invoice_ missing not_allowed_on_ out_of_
    ownership_ parameter payment_evaluation_ payment_intent_invalid_parameter payment_intent_konbini_
    payment_intent_unexpected_state payment_method_bank_account_already_ payment_method_billing_
    payment_method_invalid_parameter payment_method_microdeposit_ payment_method_unexpected_state payout
    platform_account_ postal_code_ product_ progressive_ request_blocked resource_already_ return_intent_
    routing_number_ service_period_ setup_ shipping_ siret_ sku_ smart_disputes_ state_ status_transition_ storer_
    stripe_tax_ subscription_ tax terminal_ token_ transfer url_invalid
"""
# The subjects of events that are never about a payment that Tallyport makes.
STRIPE_SUBJECTS_LEFT = """
    account application_fee apps balance balance_settings billing billing_portal capability cash_balance climate coupon
    credit_note customer customer_cash_balance_transaction entitlements file financial_connections identity invoice
    invoice_payment invoiceitem issuing_authorization issuing_card issuing_cardholder issuing_dispute
    issuing_personalization_design issuing_token issuing_transaction payment_attempt_record_entry payment_link payout
    person plan price product promotion_code quote reporting reserve setup_intent sigma source subscription_schedule tax
    tax_rate terminal test_helpers three_d_secure topup transfer treasury
"""
# These can change what a payment is worth in ways that Tallyport cannot book, so staff are shown them.
ADYEN_EVENTS_LEFT = """
    ACH_NOTIFICATION_OF_CHANGE AUTHORISATION_ADJUSTMENT AUTORESCUE CANCEL_AUTORESCUE HANDLED_EXTERNALLY
    DIRECT_DEBIT_NOTICE_OF_CHANGE_NOTIFICATION MANUAL_REVIEW_REJECT REFUND_WITH_DATA VOID_PENDING_REFUND
"""
# The SDK and the specification lack these two lists, so they follow the providers' documentation.
STRIPE_CARD_DECLINES = """
    approve_with_id authentication_not_handled authentication_required call_issuer card_not_supported
    card_velocity_exceeded currency_not_supported do_not_honor do_not_try_again duplicate_transaction expired_card
    fraudulent generic_decline incorrect_address incorrect_cvc incorrect_number incorrect_pin incorrect_zip
    insufficient_funds invalid_account invalid_amount invalid_cvc invalid_expiry_month invalid_expiry_year
    invalid_number invalid_pin issuer_not_available lost_card merchant_blacklist mobile_device_authentication_required
    new_account_information_available no_action_taken not_permitted offline_pin_required online_or_offline_pin_required
    pickup_card pin_try_exceeded processing_error reenter_transaction restricted_card revocation_of_all_authorizations
    revocation_of_authorization security_violation service_not_allowed stolen_card stop_payment_order testmode_decline
    transaction_not_allowed try_again_later withdrawal_count_limit_exceeded
"""
ADYEN_REFUSALS = set(range(2, 47)) - {13, 30}
ADYEN_REFUSALS_AT_A_TERMINAL = {17, 18, 19, 33, 36, 37, 40, 41, 43, 44, 45}


def in_sdk(file, after):
    """The values of the first Literal that follows a text in the SDK's source."""
    source = (SDK / file).read_text()
    return set(re.findall(r'"([\w.]+)"', re.search(rf"{after}.*?Literal\[(.*?)\]", source, re.DOTALL)[1]))


def test_common_declines_are_told_in_our_words_and_others_in_the_providers():
    assert decline_in_words("Not enough balance", "") == decline_in_words("insufficient_funds", "") != ""
    assert decline_in_words("new_code", "Their words") == "Their words"


def test_a_payment_links_to_stripes_dashboard_unless_it_is_a_simulators():
    def url(key, **more):
        return StripeGateway({"secret_key": key, **more}).dashboard_url("pi_1")

    assert url("sk_live_1") == "https://dashboard.stripe.com/payments/pi_1"
    assert url("rk_test_1") == "https://dashboard.stripe.com/test/payments/pi_1"
    assert url("sk_test_1", api_base="http://127.0.0.1:1") is None


def test_stripe_error_codes():
    codes, left = in_sdk("_payment_intent.py", "class LastPaymentError"), tuple(STRIPE_ERRORS_LEFT.split())
    mapped = {*stripe_codes.FAILURES, *stripe_codes.RATE_LIMITS}
    assert len(codes) > 200
    assert {code for code in codes if code.startswith(left)} == codes - mapped


def test_documented_card_declines():
    assert set(STRIPE_CARD_DECLINES.split()) <= stripe_codes.FAILURES.keys()
    assert {code for code in ADYEN_REFUSALS if str(code) not in adyen_codes.REFUSALS} == ADYEN_REFUSALS_AT_A_TERMINAL


def test_stripe_statuses():
    assert in_sdk("_payment_intent.py", "\n    status:") == stripe_codes.INTENT_STATUSES.keys()
    assert in_sdk("_dispute.py", "\n    status:") == stripe_codes.DISPUTE_STATUSES.keys()
    described = re.search(r"Status of the refund\..*", (SDK / "_refund.py").read_text())[0]
    assert set(re.findall(r"`(\w+)`", described)) == stripe_codes.REFUND_STATUSES.keys()


def test_stripe_events():
    sources = "".join(path.read_text() for path in SDK.glob("events/_v1_*.py"))
    events = in_sdk("_event.py", "\n    type:") | set(re.findall(r'LOOKUP_TYPE = \(?\s*"v1\.([^"]+)"', sources))
    assert len(events) > 400
    assert {e for e in events if e.partition(".")[0] not in STRIPE_SUBJECTS_LEFT.split()} == stripe_codes.KNOWN_EVENTS
    assert all(event.startswith(tuple(stripe_codes.SERVICES)) for event in stripe_codes.KNOWN_EVENTS)
    services = stripe.StripeClient("sk_test_sample").v1
    for name in stripe_codes.SERVICES.values():
        assert callable(attrgetter(name)(services).retrieve)


def test_mollie_reasons_and_statuses():
    schemas = published(FILES["mollie"])["components"]["schemas"]
    assert set(schemas["payment-details-failure-reason-response"]["enum"]) == mollie_codes.FAILURE_REASONS.keys()
    assert set(schemas["payment-status"]["enum"]) == mollie_codes.PAYMENT_STATUSES.keys()
    assert set(schemas["refund-status"]["enum"]) == mollie_codes.REFUND_STATUSES.keys()
    mandates = [{"id": "mdt_1", "method": "paypal", "status": status} for status in schemas["mandate-status"]["enum"]]
    tokens = [mollie_terms.token("cst_1", mandate) for mandate in mandates]
    assert [(token.usable, bool(token.ended)) for token in tokens] == [(True, False), (False, False), (False, True)]


def test_every_mollie_event_about_a_payment_leads_to_it():
    events = published(FILES["mollie"])["components"]["schemas"]["webhook-event-types"]["enum"]
    left = (
        "*",
        "capture",
        "payment-link",
        "balance-transaction",
        "payout",
        "sales-invoice",
        "business-account-transfer",
    )
    with Line.to("mollie") as line:
        payment_id, mollie = line.paid(5000), line.simulator
        ids = {"refund": mollie.refund_in_dashboard(payment_id, 1), "chargeback": mollie.charge_back(payment_id, 1)}
        for name in (name for name in events if name.partition(".")[0] not in left):
            event = {"id": "event_1", "entityId": (ids | {"payment": payment_id})[name.partition(".")[0]]}
            assert line.gateway.resolve(WebhookEvent("event_1", name, event)).value[0].id == payment_id


def test_adyen_events_and_results():
    standard, of_tokens = published("adyen/webhooks-v1.json"), published("adyen/tokenization-webhooks-v1.json")
    events = {name.lstrip("/") for name in (*standard["webhooks"], *of_tokens["webhooks"])}
    for schema in standard["components"]["schemas"].values():
        events.update(schema.get("properties", {}).get("eventCode", {}).get("enum", ()))
    assert events - adyen_codes.HARMLESS_EVENTS - set(ADYEN_EVENTS_LEFT.split()) == set(adyen_codes.FOLLOWED_EVENTS)

    results = published(FILES["adyen"])["components"]["schemas"]["PaymentResponse"]["properties"]["resultCode"]["enum"]
    left = set(results) - adyen_codes.RESULTS.keys()
    assert left == {"AuthenticationFinished", "PartiallyAuthorised", "PresentToShopper", "Success"}
    for result in left:
        report = adyen_terms.charge_report({"resultCode": result}, PaymentReport())
        assert report.state is PaymentState.PROCESSING and result in report.needs_review


def test_unknown_status_keeps_the_reservation_and_is_shown():
    intent = {"id": "pi_1", "status": "novel", "currency": "eur", "amount": 100}
    payment = {"id": "tr_1", "status": "novel", "amount": {"currency": "EUR", "value": "1.00"}}
    for report in (stripe_terms.intent_report(intent, in_checkout=False), mollie_terms.payment_report(payment)):
        assert report.state is PaymentState.PROCESSING and "novel" in report.needs_review


def stripe_refusal(status, **error):
    return _refusal(stripe.StripeError(http_status=status, json_body={"error": {"message": "No.", **error}}))


def test_unknown_refusal_of_our_request_blames_no_customer():
    refusals = (
        stripe_refusal(400, code="novel"),
        stripe_refusal(400, code="parameter_invalid_empty", param="payment_method"),
        mollie_terms.refusal(422, {"detail": "Something novel about mandates", "field": "novel"}),
        adyen_terms.refusal(422, {"errorCode": "14_999"}),
    )
    assert [refusal.failure.kind for refusal in refusals] == [FailureClass.NOT_SET_UP] * 4


def test_errors_of_our_account_are_our_fault():
    for code in ("testmode_charges_only", "payment_method_unactivated", "charge_exceeds_source_limit"):
        assert stripe_refusal(400, code=code).failure.kind in OUR_FAULTS
    assert stripe_refusal(400, code="resource_missing", param="customer").failure.kind is FailureClass.NOT_FOUND
    limited = stripe_refusal(400, code="rate_limit")
    assert isinstance(limited, NeverSent) and limited.retry_after


def test_stripe_never_retries_these_sepa_failures():
    codes = (
        "authorization_revoked debit_disputed bank_account_restricted recipient_deceased invalid_account_number"
        " branch_does_not_exist debit_authorization_not_match incorrect_account_holder_name"
    )
    with Line.to("stripe") as line:
        for code in codes.split():
            request = line.charge_request(saved=line.simulator.saved_token("sepa_debit"), method="sepa_debit")
            line.simulator.finish(line.gateway.charge(request).value.id, code)
            assert line.last_news().failure.kind in (FailureClass.INSTRUMENT, FailureClass.NO_RETRY), code


def test_adyen_configuration_error_under_http_500_is_a_refusal_and_any_other_is_unknown():
    with Line.to("adyen") as line:
        line.simulator.account.without_acquirer.add("CHF")
        outcome = line.gateway.charge(line.charge_request(currency="CHF"))
        assert isinstance(outcome, Declined) and line.simulator.calls[-1].status == 500
        assert (outcome.failure.kind, outcome.failure.code) == (FailureClass.NOT_SET_UP, "905_1")
        line.simulator.fail(Fault.ERROR_AFTER)
        assert isinstance(line.gateway.charge(line.charge_request()), Unknown)


@pytest.mark.parametrize(("method", "variant"), [("ideal", "idealrabobank"), ("sepa_debit", "sepadirectdebit_authcap")])
def test_adyen_token_variant_is_charged_as_a_debit(method, variant):
    with Line.to("adyen") as line:
        adyen = line.simulator
        adyen.account.variants = {"ideal": variant, "sepadirectdebit": variant}
        adyen.pay(line.gateway.start_checkout(line.checkout_request(method=method, save_token=True)).value.url)
        if method == "sepa_debit":
            adyen.finish(*adyen.account.payments)
        first, second = (report.token for report in line.news())
        assert (first.method, first.brand, second.method) == ("sepa_debit", None, "sepa_debit")
        line.gateway.charge(line.charge_request(saved=(first.customer, first.token), method=first.method))
        assert adyen.calls[-1].status == 200


def numbers(ranges):
    bounds = [[int(bound) for bound in part.split("-")] for part in ranges.split()]
    return {str(number) for part in bounds for number in range(part[0], part[-1] + 1)}


# The generic codes on Adyen's page of error codes.
ADYEN_ERRORS = {"000", "010"} | numbers(
    "100-122 124-168 170-175 180-196 198-200 203 205 213 217 218 600-609 690-695 700-705 800-807 820 901-908 910 912"
    " 916 918-924 926-931 950-967 1000-1002 2000"
)
ADYEN_ERRORS_LEFT = {"000"} | numbers(
    "100 103-106 109-122 124-128 130-136 139 142-160 164 165 167 168 170-175 180-196 198-200 203 205 213 217"  # a field
    " 600-609 690-695 1000-1002 2000"  # products that Tallyport does not use
    " 700 702 801 802 804 806 807 902 904 906 908 910 912 918-923 926-930"  # the form of our request
    " 950-967"  # the set-up of one method's acquirer
    " 705"  # comes as HTTP 429
)


def test_adyen_error_codes():
    assert ADYEN_ERRORS - adyen_codes.ERRORS.keys() - adyen_codes.UNCERTAIN_ERRORS == ADYEN_ERRORS_LEFT
    for code in ADYEN_ERRORS_LEFT:
        assert adyen_terms.refusal(422, {"errorCode": code}).failure.kind in OUR_FAULTS
    for code in ("701", "703", "704", "903"):
        assert isinstance(adyen_terms.refusal(422, {"errorCode": code}), Unknown)
    for code, kind in {
        "107": FailureClass.CONFIGURATION,
        "140": FailureClass.NO_RETRY,
        "803_3": FailureClass.NOT_FOUND,
        "14_0490": FailureClass.AMOUNT,
        "26_007": FailureClass.COMMUNICATION,
    }.items():
        assert adyen_terms.refusal(422, {"errorCode": code}).failure.kind is kind


def test_adyen_error_code_inside_a_refusal_reason_is_no_decline_by_the_bank():
    answer = {"resultCode": "Refused", "refusalReason": "803 PaymentDetail not found"}
    assert adyen_terms.charge_report(answer, PaymentReport()).failure.kind is FailureClass.NOT_FOUND
