"""Mollie's amounts, codes and objects, in our terms."""

from dataclasses import replace
from datetime import date

from shared.core.i18n import N_
from shared.core.money import decimal_text, to_minor
from shared.providers.decline_reasons import decline_in_words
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
    Token,
    Unknown,
    detailed,
)
from shared.providers.gateways import mollie_codes as codes
from shared.providers.wire import Json, class_of_return, json_object, unknown_status

REFERENCE = "tallyport_reference"
DUPLICATE_REFUND = "duplicate_refund"

_BY_CARD_AND_PAYPAL = "AUD CAD CHF CZK DKK EUR GBP HKD ILS JPY NOK NZD PHP PLN SEK SGD USD"
# PayPal would round HUF and TWD to whole units, and so collect another amount than was asked for.
METHODS = (
    Method("card", True, tuple(f"{_BY_CARD_AND_PAYPAL} AED HUF ISK RON TWD ZAR".split())),
    Method("ideal", True, ("EUR",)),
    Method("bancontact", True, ("EUR",)),
    Method("eps", True, ("EUR",)),
    Method("paypal", True, tuple(f"{_BY_CARD_AND_PAYPAL} BRL MXN MYR THB".split())),
)
_CURRENCIES = frozenset(currency for method in METHODS for currency in method.currencies)
_OUR_METHODS = {"creditcard": "card", "directdebit": "sepa_debit"}
_LOCALES = "en_GB en_US de_DE de_AT de_CH fr_FR fr_BE nl_NL nl_BE it_IT es_ES"

_REFUND_ENDINGS = {
    RefundState.FAILED: N_("Mollie reports that the refund failed."),
    RefundState.CANCELED: N_("Mollie reports that the refund was canceled."),
}


def to_mollie(amount: int, currency: str) -> Json | None:
    """Write an amount as Mollie wants it. Returns None if Mollie does not take the currency."""
    return {"currency": currency, "value": decimal_text(amount, currency)} if currency in _CURRENCIES else None


def _from_mollie(amount: Json) -> tuple[int, str]:
    return abs(to_minor(amount["value"], amount["currency"])), amount["currency"]


def method_at_mollie(method: str) -> str:
    return "creditcard" if method == "card" else method


def locale_at_mollie(locale: str) -> str:
    known = _LOCALES.split()
    return locale if locale in known else next((name for name in known if name[:2] == locale[:2]), known[0])


def reference_of(item: Json) -> str | None:
    """Find our reference in the metadata, which comes back as an object or as the JSON text of one."""
    metadata = item.get("metadata")
    metadata = json_object(metadata) if isinstance(metadata, str) else metadata
    reference = metadata.get(REFERENCE) if isinstance(metadata, dict) else None
    return reference if isinstance(reference, str) else None


def refusal(status: int, error: Json) -> Declined | Unknown:
    """Classify an error by its HTTP status, its field and at times its wording, since Mollie's errors have no code."""
    detail, field = str(error.get("detail") or error.get("title") or status), str(error.get("field") or "")
    if status == 409 and "duplicate refund" in detail.lower():
        return Declined(Failure(FailureClass.LATER, DUPLICATE_REFUND, detail))
    if status == 409 or "idempotency" in detail.lower():
        return Unknown(detail, in_progress=status == 409)
    words, of_field = detail.lower(), codes.ERROR_FIELDS.get(field.partition(".")[0])
    kind = next((kind for phrase, kind in codes.ERROR_WORDS.items() if phrase in words), of_field)
    if kind in (None, FailureClass.NOT_FOUND) and status == 422 and "suitable mandate" in words:
        kind = FailureClass.INSTRUMENT  # Mollie knows the customer, and they have no valid mandate
    kind = kind or codes.ERROR_STATUSES.get(status, FailureClass.NOT_SET_UP)
    return Declined(Failure(kind, field or str(status), detail))


def payment_report(payment: Json) -> PaymentReport:
    status, details = payment["status"], payment.get("details") or {}
    state = codes.PAYMENT_STATUSES.get(status, PaymentState.PROCESSING)
    if payment.get("sequenceType") == "recurring":
        # A recurring payment has no buyer, so "open" means processing and "expired" means failed.
        state = {PaymentState.OPEN: PaymentState.PROCESSING, PaymentState.EXPIRED: PaymentState.FAILED}.get(
            state, state
        )
    failure = None
    if state is PaymentState.FAILED:
        code = details.get("failureReason") or details.get("bankReasonCode") or payment["status"]
        message = details.get("failureMessage") or details.get("bankReason") or detailed(N_("Declined"), code)
        failure = Failure(
            codes.FAILURE_REASONS.get(code) or class_of_return(code), code, decline_in_words(code, message)
        )
    amount, currency = _from_mollie(payment["amount"])
    return PaymentReport(
        reference=reference_of(payment),
        id=payment["id"],
        state=state,
        amount=amount,
        currency=currency,
        method=_OUR_METHODS.get(payment.get("method") or "", payment.get("method")),
        failure=failure,
        needs_review=None if status in codes.PAYMENT_STATUSES else unknown_status(status),
    )


def token(customer: str, mandate: Json) -> Token:
    details = mandate.get("details") or {}
    account = details.get("consumerAccount") if mandate["method"] == "directdebit" else details.get("cardNumber")
    return Token(
        customer=customer,
        token=mandate["id"],
        method=_OUR_METHODS.get(mandate["method"], mandate["method"]),
        brand=details.get("cardLabel"),
        last_digits=account[-4:] if account else None,
        expires_on=date.fromisoformat(details["cardExpiryDate"]) if details.get("cardExpiryDate") else None,
        holder=details.get("cardHolder") or details.get("consumerName"),
        provider_mandate=mandate.get("mandateReference"),
        usable=mandate["status"] == "valid",
        ended=N_("The mandate is invalid at Mollie") if mandate["status"] == "invalid" else None,
    )


def refund_report(refund: Json) -> RefundReport:
    state = codes.REFUND_STATUSES.get(refund["status"], RefundState.PENDING)
    reason = _REFUND_ENDINGS.get(state) or refund.get("description") or None
    return RefundReport(refund["id"], state, *_from_mollie(refund["amount"]), reference_of(refund), reason)


def canceled(refund: RefundReport) -> RefundReport:
    return replace(refund, state=RefundState.CANCELED, reason=_REFUND_ENDINGS[RefundState.CANCELED])


def chargeback_report(chargeback: Json) -> ChargebackReport:
    won, reason = bool(chargeback.get("reversedAt")), chargeback.get("reason") or {}
    return ChargebackReport(
        chargeback["id"],
        *_from_mollie(chargeback["amount"]),
        won=won,
        stage=2 if won else 1,
        code=reason.get("code"),
        reason=reason.get("description"),
        return_code=reason.get("code"),  # Mollie gives a reason for SEPA debits only
    )
