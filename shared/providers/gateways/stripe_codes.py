"""The table of Stripe's codes, statuses and events, and what each means to Tallyport."""

from shared.providers.gateway import DisputeStatus, FailureClass, PaymentState, RefundState
from shared.providers.wire import by_code

# Error codes, decline codes and the failure codes of SEPA debits. Any other code is retried later if the buyer's bank
# declined, and is NOT_SET_UP if Stripe refused the request itself.
FAILURES = by_code(
    {
        FailureClass.INSTRUMENT: "expired_card expired_payment_method lost_card stolen_card pickup_card restricted_card"
        " invalid_account incorrect_number invalid_number invalid_expiry_month invalid_expiry_year"
        " new_account_information_available revocation_of_authorization revocation_of_all_authorizations"
        " stop_payment_order payment_intent_mandate_invalid india_recurring_payment_mandate_canceled"
        # Bank accounts
        " account_closed no_account account_number_invalid invalid_account_number branch_does_not_exist"
        " bank_account_unusable bank_account_restricted bank_account_declined payment_method_bank_account_blocked"
        " sepa_unsupported_account recipient_deceased incorrect_account_holder_name"
        " debit_not_authorized authorization_revoked debit_authorization_not_match",
        FailureClass.NO_RETRY: "fraudulent merchant_blacklist security_violation transaction_not_allowed not_permitted"
        " service_not_allowed do_not_try_again card_not_supported invalid_card_type duplicate_transaction"
        " incorrect_cvc invalid_cvc incorrect_address incorrect_zip incorrect_postal_code"
        " debit_disputed refer_to_customer bank_account_unverified payment_method_customer_decline"
        " payment_method_restricted card_decline_rate_limit_exceeded testmode_decline"
        " highest_risk_level incorrect_pin invalid_pin pin_try_exceeded"
        # Refunds
        " charge_already_refunded charge_disputed charge_not_refundable refund_disputed_payment",
        FailureClass.LATER: "insufficient_funds card_velocity_exceeded withdrawal_count_limit_exceeded card_declined"
        " generic_decline do_not_honor call_issuer try_again_later approve_with_id no_action_taken"
        " generic_could_not_process payment_method_provider_decline payment_intent_payment_attempt_failed"
        " payment_intent_payment_attempt_expired",
        FailureClass.AMOUNT: "amount_too_small amount_too_large invalid_amount invalid_charge_amount"
        " currency_not_supported payment_method_currency_mismatch",
        FailureClass.COMMUNICATION: "issuer_not_available processing_error reenter_transaction"
        " payment_method_not_available payment_method_provider_timeout three_d_secure_authentication_upstream_error",
        FailureClass.AUTHENTICATION: "authentication_required authentication_not_handled authentication_failure"
        " payment_intent_authentication_failure payment_intent_action_required"
        " three_d_secure_authentication_not_supported mobile_device_authentication_required offline_pin_required"
        " online_or_offline_pin_required",
        FailureClass.CONFIGURATION: "api_key_expired platform_api_key_expired secret_key_required livemode_mismatch"
        " testmode_charges_only account_invalid capability_not_active payment_method_unactivated"
        " charge_exceeds_source_limit tls_version_unsupported",
        FailureClass.NOT_SET_UP: "charge_exceeds_transaction_limit payment_intent_incompatible_payment_method"
        " payment_method_unsupported_type payment_method_configuration_failures balance_insufficient",
        FailureClass.NOT_FOUND: "resource_missing",
    }
)
# For an error without a code: the parameter that it names.
FAILURES_BY_PARAMETER = by_code(
    {
        FailureClass.INSTRUMENT: "payment_method",
        FailureClass.NOT_FOUND: "customer",
        FailureClass.AMOUNT: "amount currency",
    }
)
# Stripe did nothing and wants us to wait. It sends these with HTTP 400 as well as 429.
RATE_LIMITS = ("rate_limit", "lock_timeout", "payment_intent_rate_limit_exceeded")

# An intent, refund or dispute with any other status counts as under way, and is shown to staff.
INTENT_STATUSES = by_code(
    {
        PaymentState.PAID: "succeeded",
        PaymentState.PROCESSING: "processing requires_capture",
        PaymentState.EXPIRED: "canceled",
        PaymentState.OPEN: "requires_payment_method requires_confirmation requires_action",
    }
)
REFUND_STATUSES = by_code(
    {
        RefundState.PENDING: "pending requires_action",
        RefundState.REFUNDED: "succeeded",
        RefundState.FAILED: "failed",
        RefundState.CANCELED: "canceled",
    }
)
DISPUTE_STATUSES = by_code(
    {
        DisputeStatus.NEEDS_RESPONSE: "warning_needs_response needs_response appeal_needs_response",
        DisputeStatus.UNDER_REVIEW: "warning_under_review under_review appeal_under_review",
        DisputeStatus.CLOSED: "warning_closed prevented",
        DisputeStatus.WON: "won",
        DisputeStatus.LOST: "lost",
    }
)
# A SEPA debit that comes back late is a dispute at Stripe. These are its reasons, as the banks' reason codes.
RETURN_CODES = {
    "insufficient_funds": "AM04",
    "incorrect_account_details": "AC01",
    "debit_not_authorized": "MD01",
    "customer_initiated": "MD06",
}


def _events(names_by_subject: dict[str, str]) -> tuple[str, ...]:
    return tuple(f"{subject}.{name}" for subject, names in names_by_subject.items() for name in names.split())


# The events to switch on at Stripe.
FOLLOWED_EVENTS = _events(
    {
        "checkout.session": "completed async_payment_succeeded async_payment_failed expired",
        "payment_intent": "succeeded processing payment_failed requires_action canceled",
        "refund": "created updated failed",
        "charge": "refunded refund.updated",
        "charge.dispute": "created funds_withdrawn updated closed funds_reinstated",
        "payment_method": "attached detached automatically_updated",
        "mandate": "updated",
    }
)
# Further events that are understood if they are switched on. Any other about a payment of ours is shown to staff.
OPTIONAL_EVENTS = _events(
    {
        "checkout.session": "created",
        "payment_intent": "created amount_capturable_updated partially_funded requires_capture"
        " requires_reauthorization",
        "refund": "canceled pending requires_action succeeded",
        "charge": "balance_transaction_created captured disputed expired failed fraud_details_updated pending succeeded"
        " reauthorization_failed reauthorization_succeeded updated",
        "charge.dispute": "appeal_needs_response appeal_under_review enhanced_eligibility_changed lost needs_response"
        " evidence_due_by_changed prevented smart_disputes_available smart_disputes_requires_evidence"
        " smart_disputes_unavailable under_review warning_closed warning_needs_response warning_under_review won",
        "payment_method": "created updated allow_redisplay_changed",
        "mandate": "active inactive pending",
        "radar.early_fraud_warning": "created updated actionable_changed",
        "review": "opened approved closed",
    }
)
KNOWN_EVENTS = frozenset((*FOLLOWED_EVENTS, *OPTIONAL_EVENTS))

# A thin event only names its object. By the start of the event's name, this is the SDK's service that fetches it.
SERVICES = {
    "checkout.session.": "checkout.sessions",
    "payment_intent.": "payment_intents",
    "refund.": "refunds",
    "charge.refund.": "refunds",
    "charge.dispute.": "disputes",
    "charge.": "charges",
    "payment_method.": "payment_methods",
    "mandate.": "mandates",
    "radar.early_fraud_warning.": "radar.early_fraud_warnings",
    "review.": "reviews",
}
