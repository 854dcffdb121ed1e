"""Stripe's amounts, codes and objects, in our terms."""

import calendar
from datetime import date
from typing import Any

from shared.core.money import exponent
from shared.providers.gateway import (
    ChargebackReport,
    Failure,
    FailureClass,
    PaymentReport,
    PaymentState,
    RefundReport,
    RefundState,
    Token,
)

REFERENCE = "tallyport_reference"

# Where Stripe counts in other units than ISO 4217. Its documentation contradicts itself on UGX, so that is refused.
_DECIMALS = {"ISK": 2, "MGA": 0}
REFUSED_CURRENCIES = frozenset({"UGX", "CLF", "UYW", "UYI", "IQD", "LYD"})

_CODES = {
    FailureClass.INSTRUMENT: "expired_card lost_card stolen_card pickup_card restricted_card invalid_account"
    " incorrect_number invalid_number new_account_information_available revocation_of_authorization"
    " revocation_of_all_authorizations stop_payment_order account_closed debit_not_authorized"
    " bank_account_unusable payment_intent_mandate_invalid",
    FailureClass.NO_RETRY: "fraudulent merchant_blacklist security_violation transaction_not_allowed not_permitted"
    " card_not_supported duplicate_transaction",
    FailureClass.AMOUNT: "amount_too_small amount_too_large invalid_amount invalid_charge_amount"
    " currency_not_supported payment_method_currency_mismatch",
    FailureClass.COMMUNICATION: "issuer_not_available processing_error reenter_transaction",
    FailureClass.AUTHENTICATION: "authentication_required authentication_not_handled",
}
_CLASSES = {code: kind for kind, codes in _CODES.items() for code in codes.split()}
_REFUND_STATES = {"succeeded": RefundState.REFUNDED, "failed": RefundState.FAILED, "canceled": RefundState.CANCELED}


def to_stripe(amount: int, currency: str) -> int | None:
    """None if Stripe cannot charge exactly this amount."""
    shift = _DECIMALS.get(currency, exponent(currency)) - exponent(currency)
    step = 10 if exponent(currency) == 3 else 10 ** max(0, -shift)
    if currency in REFUSED_CURRENCIES or amount % step:
        return None
    return int(amount * 10**shift if shift >= 0 else amount // step)


def from_stripe(amount: int, currency: str) -> int:
    shift = _DECIMALS.get(currency, exponent(currency)) - exponent(currency)
    return int(amount // 10**shift if shift >= 0 else amount * 10**-shift)


def failure(error: dict[str, Any]) -> Failure:
    code = error.get("decline_code") or error.get("code") or "declined"
    kind = _CLASSES.get(code, FailureClass.LATER)
    forbidden = error.get("advice_code") in ("do_not_try_again", "confirm_card_data")
    if kind is FailureClass.LATER and (forbidden or error.get("network_advice_code") in ("03", "21")):
        kind = FailureClass.NO_RETRY
    return Failure(kind, code, error.get("message") or code)


def id_of(value: Any) -> str | None:
    """Stripe gives an id or, if it was expanded, the object."""
    return str(value["id"]) if isinstance(value, dict) else value


def intent_report(intent: dict[str, Any], *, in_checkout: bool) -> PaymentReport:
    """In a checkout that is still open, a refusal is not the end: the buyer can try again."""
    status, currency = intent["status"], intent["currency"].upper()
    refusal = failure(intent["last_payment_error"]) if intent.get("last_payment_error") else None
    if status == "succeeded":
        state = PaymentState.PAID
    elif status in ("processing", "requires_capture"):
        state = PaymentState.PROCESSING
    elif status == "canceled":
        state = PaymentState.EXPIRED
    else:
        state = PaymentState.OPEN if in_checkout else PaymentState.FAILED
    if state is PaymentState.FAILED and refusal is None:
        refusal = Failure(FailureClass.AUTHENTICATION, status, "The buyer must confirm this payment.")
    saved = intent.get("payment_method")
    return PaymentReport(
        reference=(intent.get("metadata") or {}).get(REFERENCE),
        id=intent["id"],
        state=state,
        amount=from_stripe(intent["amount_received"] if state is PaymentState.PAID else intent["amount"], currency),
        currency=currency,
        method=saved["type"] if isinstance(saved, dict) else None,
        failure=refusal,
        token=token(saved)
        if isinstance(saved, dict) and saved.get("customer") and intent.get("setup_future_usage")
        else None,
    )


def token(payment_method: dict[str, Any]) -> Token:
    details = payment_method.get(payment_method["type"]) or {}
    year, month = details.get("exp_year"), details.get("exp_month")
    return Token(
        customer=id_of(payment_method.get("customer")),
        token=payment_method["id"],
        method=payment_method["type"],
        brand=details.get("brand"),
        last_digits=details.get("last4"),
        expires_on=date(year, month, calendar.monthrange(year, month)[1]) if year and month else None,
        holder=(payment_method.get("billing_details") or {}).get("name"),
    )


def refund_report(refund: dict[str, Any]) -> RefundReport:
    currency = refund["currency"].upper()
    return RefundReport(
        id=refund["id"],
        state=_REFUND_STATES.get(refund["status"], RefundState.PENDING),
        amount=from_stripe(refund["amount"], currency),
        currency=currency,
        reference=(refund.get("metadata") or {}).get(REFERENCE),
        reason=refund.get("failure_reason") or refund.get("reason"),
    )


def chargeback_report(dispute: dict[str, Any]) -> ChargebackReport | None:
    """None for an inquiry, which moves no money."""
    if dispute["status"].startswith("warning_") or dispute["status"] == "prevented":
        return None
    currency, won = dispute["currency"].upper(), dispute["status"] == "won"
    return ChargebackReport(
        id=dispute["id"],
        amount=from_stripe(dispute["amount"], currency),
        currency=currency,
        won=won,
        stage=2 if won else 1,
        code=dispute.get("reason"),
        reason=(dispute.get("reason") or "").replace("_", " ").capitalize() or None,
    )
