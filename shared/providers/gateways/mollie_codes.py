"""The table of Mollie's codes and statuses, and what each means to Tallyport.

Mollie's events need no table: any event about a payment, refund or chargeback makes us fetch that payment.
"""

from shared.providers.gateway import FailureClass, PaymentState, RefundState
from shared.providers.wire import by_code

# The `failureReason` of a card payment. Any other is retried later. A SEPA debit has the bank's reason code instead.
FAILURE_REASONS = by_code(
    {
        FailureClass.INSTRUMENT: "card_expired inactive_card invalid_card_number invalid_card_type",
        FailureClass.NO_RETRY: "possible_fraud invalid_cvv invalid_card_holder_name",
        FailureClass.LATER: "insufficient_funds card_declined refused_by_issuer unknown_reason",
        FailureClass.COMMUNICATION: "authentication_unavailable_acs",
        FailureClass.AUTHENTICATION: "authentication_required authentication_failed authentication_abandoned",
    }
)

# Mollie's errors have no code, so these three tables are tried in turn. Any other error is NOT_SET_UP.
# 1. Words in the error's `detail`, in lower case.
ERROR_WORDS = {
    "wrong mode": FailureClass.CONFIGURATION,
    "switching live / test": FailureClass.CONFIGURATION,
    "no customer exists": FailureClass.NOT_FOUND,
    "no mandate exists": FailureClass.NOT_FOUND,
}
# 2. The `field` that the error names.
ERROR_FIELDS = by_code(
    {
        FailureClass.AMOUNT: "amount",
        FailureClass.INSTRUMENT: "mandateId",
        FailureClass.NOT_FOUND: "customerId",
        FailureClass.CONFIGURATION: "webhookUrl redirectUrl cancelUrl profileId testmode",
        FailureClass.NOT_SET_UP: "method sequenceType",
    }
)
# 3. The HTTP status.
ERROR_STATUSES = {404: FailureClass.NOT_FOUND, 410: FailureClass.INSTRUMENT}

# A payment or refund with any other status counts as under way, and is shown to staff.
PAYMENT_STATUSES = by_code(
    {
        PaymentState.OPEN: "open",
        PaymentState.PROCESSING: "pending authorized",
        PaymentState.PAID: "paid",
        PaymentState.FAILED: "failed",
        PaymentState.EXPIRED: "canceled expired",
    }
)
REFUND_STATUSES = by_code(
    {
        RefundState.PENDING: "queued pending processing",
        RefundState.REFUNDED: "refunded",
        RefundState.FAILED: "failed",
        RefundState.CANCELED: "canceled",
    }
)
