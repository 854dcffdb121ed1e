"""Stripe's amounts, codes and objects, in our terms."""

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
from shared.providers.wire import NEEDS_BUYER, Units, end_of_month, latin

REFERENCE = "tallyport_reference"
EMBEDDED = "tallyport_embedded"  # marks the intent of an embedded form, and names its method

# Stripe's documentation contradicts itself on UGX, so that is refused.
UNITS = Units({"ISK": 2, "MGA": 0}, frozenset({"UGX", "CLF", "UYW", "UYI", "IQD", "LYD"}))

_EVENTS = {
    "checkout.session": "completed async_payment_succeeded async_payment_failed expired",
    "payment_intent": "succeeded processing payment_failed requires_action canceled",
    "refund": "created updated failed",
    "charge": "refunded refund.updated",
    "charge.dispute": "created funds_withdrawn updated closed funds_reinstated",
    "payment_method": "attached detached automatically_updated",
    "mandate": "updated",
}
EVENTS = tuple(f"{subject}.{name}" for subject, names in _EVENTS.items() for name in names.split())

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
    # With three decimals, the last must be 0.
    return None if exponent(currency) == 3 and amount % 10 else UNITS.to_wire(amount, currency)


def descriptor(description: str, method: str | None) -> dict[str, str]:
    """The text on the buyer's statement: up to 22 Latin characters with a letter among them, and 5 at least."""
    text = latin(description, ".,-/#", 22)
    if len(text) < 5 or not any(character.isalpha() for character in text):
        text = f"{'Ref.' if text else 'Payment'} {text}"[:22].strip()
    # A card takes only a suffix to the account's own descriptor; other methods ignore one.
    return {"statement_descriptor_suffix" if method in (None, "card") else "statement_descriptor": text}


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
    if method := (intent.get("metadata") or {}).get(EMBEDDED):
        debit_bounced = method == "sepa_debit" and intent.get("last_payment_error") and intent.get("latest_charge")
        in_checkout = not debit_bounced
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
        refusal = Failure(FailureClass.AUTHENTICATION, status, NEEDS_BUYER)
    saved = intent.get("payment_method")
    return PaymentReport(
        reference=(intent.get("metadata") or {}).get(REFERENCE),
        id=intent["id"],
        state=state,
        amount=UNITS.from_wire(intent["amount_received"] if state is PaymentState.PAID else intent["amount"], currency),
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
        expires_on=end_of_month(year, month) if year and month else None,
        holder=(payment_method.get("billing_details") or {}).get("name"),
    )


def refund_report(refund: dict[str, Any]) -> RefundReport:
    currency = refund["currency"].upper()
    return RefundReport(
        id=refund["id"],
        state=_REFUND_STATES.get(refund["status"], RefundState.PENDING),
        amount=UNITS.from_wire(refund["amount"], currency),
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
        amount=UNITS.from_wire(dispute["amount"], currency),
        currency=currency,
        won=won,
        stage=2 if won else 1,
        code=dispute.get("reason"),
        reason=(dispute.get("reason") or "").replace("_", " ").capitalize() or None,
    )
