"""Adyen's amounts, codes and events, in our terms."""

import re
from dataclasses import replace

from shared.core.i18n import N_
from shared.providers.gateway import (
    ChargebackReport,
    Declined,
    Failure,
    FailureClass,
    Method,
    PaymentReport,
    PaymentState,
    RefundReport,
    RefundState,
    Report,
    Token,
    TokenReport,
    Unknown,
    detailed,
)
from shared.providers.wire import ERROR, NEEDS_BUYER, Json, Units, end_of_month

# How Adyen counts MGA could not be confirmed, so that is refused.
UNITS = Units({"ISK": 2, "CLP": 2, "IDR": 0, "CVE": 0}, frozenset({"MGA", "BIF", "CLF", "UYW", "UYI"}))

METHODS = (
    Method("card", True),
    Method("sepa_debit", True, ("EUR",)),
    Method("ideal", True, ("EUR",)),
    Method("eps", False, ("EUR",)),
    Method("paypal", True, ("AUD", "CAD", "CHF", "CZK", "DKK", "EUR", "GBP", "JPY", "NOK", "PLN", "SEK", "USD")),
)
TYPES = {"card": "scheme", "sepa_debit": "sepadirectdebit", "ideal": "ideal", "eps": "eps", "paypal": "paypal"}

# A webhook gives the reason in words alone.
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
        "20": "fraud",
        "22": "fraud-cancelled",
        "23": "transaction not permitted",
        "24": "cvc declined",
        "31": "issuer suspected fraud",
        "46": "transaction blocked by adyen to prevent excessive retry fees",
    },
    FailureClass.AMOUNT: {"7": "invalid amount"},
    FailureClass.COMMUNICATION: {"4": "acquirer error", "9": "issuer unavailable"},
    FailureClass.AUTHENTICATION: {
        "11": "3d not authenticated",
        "38": "authentication required",
        "42": "3ds authentication error",
    },
}
_CLASSES = {name: kind for kind, reasons in _REFUSALS.items() for pair in reasons.items() for name in pair}
_ERRORS = {
    **dict.fromkeys(("800", "803"), FailureClass.INSTRUMENT),
    **dict.fromkeys(("137", "138", "916"), FailureClass.AMOUNT),
    **dict.fromkeys(("901", "905"), FailureClass.CONFIGURATION),
}
_ACTIONS_OF_THE_BUYER = ("RedirectShopper", "IdentifyShopper", "ChallengeShopper", "AuthenticationNotRequired")

_REFUND_ENDINGS = {"REFUND_FAILED": RefundState.FAILED, "REFUNDED_REVERSED": RefundState.REVERSED}
# The events of one dispute share its pspReference. Each has its place in the dispute, and who has the money then.
_DISPUTE_STAGES = {
    "CHARGEBACK": (1, False),
    "CHARGEBACK_REVERSED": (2, True),
    "SECOND_CHARGEBACK": (3, False),
    "PREARBITRATION_WON": (4, True),
    "PREARBITRATION_LOST": (4, False),
    "SCHEME_ARBITRATION_WON": (5, True),
    "SCHEME_ARBITRATION_LOST": (5, False),
}
# An authorisation counts as paid. After these, its money will not come, so it is taken back like a chargeback.
_VOIDED = {
    "CAPTURE_FAILED": N_("The capture failed at Adyen"),
    "CANCELLATION": N_("The payment was canceled at Adyen"),
    "TECHNICAL_CANCEL": N_("The payment was canceled at Adyen"),
    "EXPIRE": N_("The authorisation expired at Adyen before it was captured"),
}
EVENTS = (
    "AUTHORISATION",
    "OFFER_CLOSED",
    "CAPTURE",
    *_VOIDED,
    "REFUND",
    "CANCEL_OR_REFUND",
    *_REFUND_ENDINGS,
    "NOTIFICATION_OF_CHARGEBACK",
    *_DISPUTE_STAGES,
    "RECURRING_CONTRACT",
    *(f"recurring.token.{name}" for name in ("created", "updated", "alreadyExisting", "disabled")),
)


def to_adyen(amount: int, currency: str) -> Json | None:
    value = UNITS.to_wire(amount, currency)
    return None if value is None else {"currency": currency, "value": value}


def from_adyen(amount: Json) -> tuple[int, str]:
    return UNITS.from_wire(amount["value"], amount["currency"]), amount["currency"]


def our_method(variant: str | None) -> str | None:
    """Adyen names a card by its brand, of which there are hundreds."""
    return next((ours for ours, theirs in TYPES.items() if theirs == variant), "card") if variant else None


def refusal(status: int, error: Json) -> Declined | Unknown:
    code, message = str(error.get("errorCode") or ""), str(error.get("message") or detailed(ERROR, f"HTTP {status}"))
    if status == 409 or code in ("", "704"):
        return Unknown(message, in_progress=status == 409 or code == "704")
    return Declined(Failure(_ERRORS.get(code.partition("_")[0], FailureClass.NO_RETRY), code, message))


def _failure(code: str | None, reason: str | None, extra: Json, vague: FailureClass = FailureClass.LATER) -> Failure:
    kind = _CLASSES.get(code or (reason or "").lower(), vague)
    if kind is FailureClass.LATER and str(extra.get("merchantAdviceCode"))[:2] in ("03", "21"):
        kind = FailureClass.NO_RETRY
    return Failure(kind, code or reason or "Refused", reason or N_("The provider refused"))


def charge_report(answer: Json, asked: PaymentReport) -> PaymentReport:
    """A decline is HTTP 200 too: only the result code tells."""
    result, report = answer["resultCode"], replace(asked, id=answer.get("pspReference"))
    if result == "Authorised":
        amount, currency = from_adyen(answer["amount"]) if answer.get("amount") else (asked.amount, asked.currency)
        return replace(report, state=PaymentState.PAID, amount=amount, currency=currency)
    if result in _ACTIONS_OF_THE_BUYER:
        failure = Failure(FailureClass.AUTHENTICATION, result, NEEDS_BUYER)
    elif result in ("Refused", "Error", "Cancelled"):
        vague = FailureClass.COMMUNICATION if result == "Error" else FailureClass.LATER
        extra = answer.get("additionalData") or {}
        failure = _failure(answer.get("refusalReasonCode"), answer.get("refusalReason") or result, extra, vague)
    else:
        return replace(report, state=PaymentState.PROCESSING)
    return replace(report, state=PaymentState.FAILED, failure=failure)


def session_report(result: Json, asked: PaymentReport) -> PaymentReport:
    """What the session was when the buyer left it. Adyen never updates this, so it cannot end a checkout."""
    if result["status"] not in ("completed", "paymentPending"):
        return asked
    payment = (result.get("payments") or [{}])[-1]
    method = our_method((payment.get("paymentMethod") or {}).get("type"))
    report = replace(asked, id=payment.get("pspReference"), state=PaymentState.PROCESSING, method=method)
    if payment.get("resultCode") == "Authorised" and report.id and payment.get("amount"):
        amount, currency = from_adyen(payment["amount"])
        return replace(report, state=PaymentState.PAID, amount=amount, currency=currency)
    return report


def item_report(item: Json) -> PaymentReport | None:
    """What one item of a standard webhook means. None for an event that does not concern us."""
    code, succeeded, extra = item["eventCode"], item["success"] == "true", item.get("additionalData") or {}
    if code not in EVENTS:
        return None
    reason = None if item.get("reason") in ("", "null") else item.get("reason")
    report = PaymentReport(reference=item.get("merchantReference") or None, id=item.get("originalReference") or None)
    amount, currency = from_adyen(item["amount"])
    if code == "CANCEL_OR_REFUND":
        code = "CANCELLATION" if extra.get("modification.action") == "cancel" else "REFUND"
    if code in ("AUTHORISATION", "OFFER_CLOSED"):
        report = replace(report, id=item["pspReference"], method=our_method(item.get("paymentMethod")))
        if code == "AUTHORISATION" and succeeded:
            return replace(report, state=PaymentState.PAID, amount=amount, currency=currency, token=_token(item))
        reason = reason if code == "AUTHORISATION" else N_("The buyer did not complete the payment.")
        return replace(
            report, state=PaymentState.REFUSED, failure=_failure(extra.get("refusalReasonCode"), reason, extra)
        )
    if code == "REFUND" or code in _REFUND_ENDINGS:
        # The `success` of an ending says that the event happened, not that the refund did.
        state = _REFUND_ENDINGS.get(code, RefundState.REFUNDED if succeeded else RefundState.REJECTED)
        refund = RefundReport(item["pspReference"], state, amount, currency, report.reference, reason)
        return replace(report, refunds=(refund,))
    if code in _DISPUTE_STAGES:
        stage, won = _DISPUTE_STAGES[code]
        reason_code = str(extra.get("chargebackReasonCode") or "").strip() or None
        dispute = ChargebackReport(item["pspReference"], amount, currency, won, stage, reason_code, reason)
        return replace(report, chargebacks=(dispute,))
    if code in _VOIDED and (succeeded or code == "CAPTURE_FAILED"):
        why = detailed(_VOIDED[code], reason)
        return replace(report, chargebacks=(ChargebackReport("voided", amount, currency, code=code, reason=why),))
    if code == "RECURRING_CONTRACT" and succeeded:
        return replace(report, token=_token(item))
    if code == "NOTIFICATION_OF_CHARGEBACK":
        return replace(report, remark=detailed(N_("A dispute was opened; no money has moved yet"), reason))
    refused = detailed(N_("The provider refused"), detailed(code, reason))
    return replace(report, remark=None if succeeded else refused)


def token_reports(event: Json) -> list[Report]:
    data = event["data"]
    token = Token(data["shopperReference"], data["storedPaymentMethodId"], _token_method(data.get("type")))
    if event["type"] == "recurring.token.disabled":
        return [TokenReport(replace(token, usable=False, ended=N_("Removed at Adyen")))]
    if event["type"] == "recurring.token.updated":
        return [TokenReport(token), PaymentReport(id=event["eventId"], token=token)]
    # The event's id is the pspReference of the payment that brought the token.
    return [PaymentReport(id=event["eventId"], token=token)]


def _token_method(variant: str | None) -> str | None:
    """iDEAL cannot be charged again; what it leaves is a SEPA mandate."""
    return "sepa_debit" if variant == "ideal" else our_method(variant)


def _token(item: Json) -> Token | None:
    extra = item.get("additionalData") or {}
    token = extra.get("tokenization.storedPaymentMethodId") or extra.get("recurring.recurringDetailReference")
    if not token:
        return None
    shopper = extra.get("tokenization.shopperReference") or extra.get("recurring.shopperReference")
    method, expiry = _token_method(item.get("paymentMethod")), str(extra.get("expiryDate"))
    month_and_year = re.fullmatch(r"(0?[1-9]|1[0-2])/(2\d{3})", expiry)
    return Token(
        customer=shopper or extra.get("shopperReference"),
        token=token,
        method=method,
        brand=item.get("paymentMethod") if method == "card" else None,
        last_digits=extra.get("cardSummary"),
        expires_on=end_of_month(int(month_and_year[2]), int(month_and_year[1])) if month_and_year else None,
        holder=extra.get("cardHolderName"),
    )
