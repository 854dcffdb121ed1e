"""The table of Adyen's codes, statuses and events, and what each means to Tallyport."""

from shared.core.i18n import N_
from shared.providers.gateway import DisputeKind, DisputeStatus, FailureClass, PaymentState, RefundState
from shared.providers.wire import by_code

# Refusal reasons by number and in words, because a webhook gives the words alone. Any other reason is retried later.
# Those about a PIN or a card terminal (17 to 19, 33, 36, 37, 40, 41, 43 to 45) are left to that default.
_REFUSALS = {
    FailureClass.INSTRUMENT: {
        "5": "blocked card",
        "6": "expired card",
        "8": "invalid card number",
        "25": "restricted card",
        "26": "revocation of auth",
        "50": "token revoked",
    },
    FailureClass.NO_RETRY: {
        "10": "not supported",
        "14": "acquirer fraud",
        "16": "shopper cancelled",
        "20": "fraud",
        "22": "fraud-cancelled",
        "23": "transaction not permitted",
        "24": "cvc declined",
        "31": "issuer suspected fraud",
        "32": "avs declined",
        "34": "no checking account available on card",
        "35": "no savings account available on card",
        "46": "transaction blocked by adyen to prevent excessive retry fees",
    },
    FailureClass.LATER: {
        "2": "refused",
        "3": "referral",
        "12": "not enough balance",
        "15": "cancelled",
        "27": "declined non generic",
        "28": "withdrawal amount exceeded",
        "29": "withdrawal count exceeded",
    },
    FailureClass.AMOUNT: {"7": "invalid amount"},
    FailureClass.COMMUNICATION: {"4": "acquirer error", "9": "issuer unavailable", "21": "not submitted"},
    FailureClass.AUTHENTICATION: {
        "11": "3d not authenticated",
        "38": "authentication required",
        "39": "rreq not received from ds",
        "42": "3ds authentication error",
    },
}
REFUSALS = {name: kind for kind, reasons in _REFUSALS.items() for pair in reasons.items() for name in pair}

# The `errorCode` of a request that Adyen did not accept. A code that is not listed is looked up without its suffix,
# so 905_1 counts as 905. Any other code is NOT_SET_UP.
ERRORS = by_code(
    {
        FailureClass.NOT_FOUND: "800 803 805",
        # A charge sends only a token, so these are about the card or account that Adyen has stored for it.
        FailureClass.NO_RETRY: "101 102 108 129 140 141 161 162 163 26_002",
        FailureClass.AUTHENTICATION: "820 14_029",
        FailureClass.AMOUNT: "137 138 166 916 14_0490",
        FailureClass.COMMUNICATION: "218 26_005 26_007 26_020",
        FailureClass.CONFIGURATION: "010 107 901 924 931 14_0430",
        FailureClass.NOT_SET_UP: "905 907",
    }
)
# After these codes the request may have taken effect, whatever the HTTP status.
UNCERTAIN_ERRORS = frozenset(["701", "703", "704", "903"])

# The `resultCode` of a charge. Any other counts as processing, and is shown to staff.
NEEDS_THE_BUYER = ("RedirectShopper", "IdentifyShopper", "ChallengeShopper", "AuthenticationNotRequired")
RESULTS = by_code(
    {
        PaymentState.PAID: "Authorised",
        PaymentState.PROCESSING: "Received Pending",
        PaymentState.FAILED: f"Refused Error Cancelled {' '.join(NEEDS_THE_BUYER)}",
    }
)

# The beginnings of the names of payment method variants, such as `idealrabobank`. Any other variant is a card brand.
VARIANTS = {"sepadirectdebit": "sepa_debit", "ideal": "ideal", "eps": "eps", "paypal": "paypal"}

REFUND_ENDINGS = {"REFUND_FAILED": RefundState.FAILED, "REFUNDED_REVERSED": RefundState.REVERSED}
# An authorisation counts as paid. After these events its money will not come, so it is taken back like a chargeback.
VOIDING_EVENTS = {
    "CAPTURE_FAILED": N_("The capture failed at Adyen"),
    "CANCELLATION": N_("The payment was canceled at Adyen"),
    "TECHNICAL_CANCEL": N_("The payment was canceled at Adyen"),
    "EXPIRE": N_("The authorisation expired at Adyen before it was captured"),
}
# The events of a dispute that move money: the stage of each, and whether we hold the money afterwards.
CHARGEBACK_EVENTS = {
    "CHARGEBACK": (1, False),
    "CHARGEBACK_REVERSED": (2, True),
    "SECOND_CHARGEBACK": (3, False),
    "PREARBITRATION_WON": (4, True),
    "PREARBITRATION_LOST": (4, False),
    "SCHEME_ARBITRATION_WON": (5, True),
    "SCHEME_ARBITRATION_LOST": (5, False),
}
# All events of a dispute in their usual order, each with the status that it implies if it has no `disputeStatus`.
DISPUTE_EVENTS = {
    "NOTIFICATION_OF_FRAUD": DisputeStatus.NEEDS_RESPONSE,
    "REQUEST_FOR_INFORMATION": DisputeStatus.NEEDS_RESPONSE,
    "NOTIFICATION_OF_CHARGEBACK": DisputeStatus.NEEDS_RESPONSE,
    "CHARGEBACK": DisputeStatus.NEEDS_RESPONSE,
    "INFORMATION_SUPPLIED": DisputeStatus.UNDER_REVIEW,
    "DISPUTE_DEFENSE_PERIOD_ENDED": DisputeStatus.LOST,
    "CHARGEBACK_REVERSED": DisputeStatus.WON,
    "ISSUER_RESPONSE_TIMEFRAME_EXPIRED": DisputeStatus.WON,
    "PREARBITRATION_OPEN": DisputeStatus.NEEDS_RESPONSE,
    "PREARBITRATION_DECLINED": DisputeStatus.UNDER_REVIEW,
    "PREARBITRATION_ACCEPTED": DisputeStatus.LOST,
    "PREARBITRATION_ISSUER_WITHDRAWN": DisputeStatus.WON,
    "SECOND_CHARGEBACK": DisputeStatus.LOST,
    "PREARBITRATION_WON": DisputeStatus.WON,
    "PREARBITRATION_LOST": DisputeStatus.LOST,
    "SCHEME_ARBITRATION": DisputeStatus.UNDER_REVIEW,
    "SCHEME_ARBITRATION_WON": DisputeStatus.WON,
    "SCHEME_ARBITRATION_LOST": DisputeStatus.LOST,
}
# Any other event of a dispute is about a chargeback. Information can be supplied for an inquiry too.
DISPUTE_KINDS = {
    "NOTIFICATION_OF_FRAUD": DisputeKind.FRAUD_WARNING,
    "REQUEST_FOR_INFORMATION": DisputeKind.INQUIRY,
    "INFORMATION_SUPPLIED": DisputeKind.INQUIRY,
}
DISPUTE_STATUSES = by_code(
    {
        DisputeStatus.NEEDS_RESPONSE: "Undefended Unresponded",
        DisputeStatus.UNDER_REVIEW: "Pending Responded",
        DisputeStatus.WON: "Won",
        DisputeStatus.LOST: "Lost Accepted",
        DisputeStatus.CLOSED: "Expired",
    }
)

# The events to switch on at Adyen.
FOLLOWED_EVENTS = (
    "AUTHORISATION",
    "OFFER_CLOSED",
    "CAPTURE",
    *VOIDING_EVENTS,
    "REFUND",
    "CANCEL_OR_REFUND",
    *REFUND_ENDINGS,
    *DISPUTE_EVENTS,
    "RECURRING_CONTRACT",
    *(f"recurring.token.{name}" for name in ("created", "updated", "alreadyExisting", "disabled")),
)
# Events that change nothing for us. Any event in neither list is shown to staff if it is about a payment of ours.
HARMLESS_EVENTS = frozenset(
    [
        "AUTHENTICATION",
        "ISSUER_COMMENTS",
        "MANUAL_REVIEW_ACCEPT",
        "ORDER_OPENED",
        "ORDER_CLOSED",
        "POSTPONED_REFUND",
        "REPORT_AVAILABLE",
        "PAYOUT_DECLINE",
        "PAYOUT_EXPIRE",
        "PAYOUT_THIRDPARTY",
        "PAIDOUT_REVERSED",
    ]
)
