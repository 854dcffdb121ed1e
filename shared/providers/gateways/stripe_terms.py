"""Stripe's amounts, codes and objects, in our terms."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from shared.core.money import exponent
from shared.providers.decline_reasons import decline_in_words
from shared.providers.gateway import (
    ChargebackReport,
    ChargeRequest,
    CheckoutRequest,
    DisputeKind,
    DisputeReport,
    DisputeStatus,
    Failure,
    FailureClass,
    PaymentReport,
    PaymentState,
    RefundReport,
    RefundState,
    Token,
)
from shared.providers.gateways import stripe_codes as codes
from shared.providers.wire import NEEDS_BUYER, Units, end_of_month, latin, one_line, unknown_event, unknown_status

REFERENCE = "tallyport_reference"
EMBEDDED = "tallyport_embedded"  # marks the intent of an embedded form, and names its method
SAVED_CARD = "tallyport_saved_card"  # marks the intent of a buyer who pays with a saved card
_LANGUAGES = ("en", "de", "fr", "nl", "it", "es")

# Stripe's documentation contradicts itself on UGX, so that is refused.
UNITS = Units({"ISK": 2, "MGA": 0}, frozenset({"UGX", "CLF", "UYW", "UYI", "IQD", "LYD"}))

EVENTS = codes.FOLLOWED_EVENTS


def to_stripe(amount: int, currency: str) -> int | None:
    """Convert an amount to Stripe's units. Returns None if Stripe cannot charge exactly this amount."""
    # With three decimals, the last must be 0.
    return None if exponent(currency) == 3 and amount % 10 else UNITS.to_wire(amount, currency)


def descriptor(description: str, method: str | None) -> dict[str, str]:
    """Return the parameter for the buyer's statement text: 5 to 22 Latin characters, including a letter."""
    text = latin(description, ".,-/#", 22)
    if len(text) < 5 or not any(character.isalpha() for character in text):
        text = f"{'Ref.' if text else 'Payment'} {text}"[:22].strip()
    # A card takes only a suffix to the account's own descriptor; other methods ignore one.
    return {"statement_descriptor_suffix" if method in (None, "card") else "statement_descriptor": text}


def described(request: CheckoutRequest | ChargeRequest) -> dict[str, Any]:
    description = one_line(request.description, 1000) or request.reference
    return {
        "description": description,
        "metadata": {REFERENCE: request.reference},
        **descriptor(description, request.method),
    }


def locale_at_stripe(locale: str) -> str:
    return language if (language := locale.partition("_")[0]) in _LANGUAGES else "auto"


def failure(error: dict[str, Any], default: FailureClass = FailureClass.LATER) -> Failure:
    """Classify an error by its decline code, else by its code, else as `default`."""
    code = error.get("decline_code") or error.get("code") or "declined"
    kind = codes.FAILURES.get(code) or codes.FAILURES.get(error.get("code") or "", default)
    forbidden = error.get("advice_code") in ("do_not_try_again", "confirm_card_data")
    if kind is FailureClass.LATER and (forbidden or error.get("network_advice_code") in ("03", "21")):
        kind = FailureClass.NO_RETRY
    return Failure(kind, code, decline_in_words(code, error.get("message") or code))


def id_of(value: Any) -> str | None:
    """Return the id in a field that holds either an id or, if it was expanded, the object."""
    return str(value["id"]) if isinstance(value, dict) else value


def intent_report(intent: dict[str, Any], *, in_checkout: bool) -> PaymentReport:
    """Report a PaymentIntent. While `in_checkout`, a refusal leaves it open, because the buyer can try again."""
    status, currency = intent["status"], intent["currency"].upper()
    if method := (intent.get("metadata") or {}).get(EMBEDDED):
        debit_bounced = method == "sepa_debit" and intent.get("last_payment_error") and intent.get("latest_charge")
        in_checkout = not debit_bounced
    elif SAVED_CARD in (intent.get("metadata") or {}):
        in_checkout = status != "requires_payment_method"  # a decline takes the card off the intent
    refusal = failure(intent["last_payment_error"]) if intent.get("last_payment_error") else None
    state = codes.INTENT_STATUSES.get(status, PaymentState.PROCESSING)
    if state is PaymentState.OPEN and not in_checkout:
        state = PaymentState.FAILED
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
        needs_review=None if status in codes.INTENT_STATUSES else unknown_status(status),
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
        state=codes.REFUND_STATUSES.get(refund["status"], RefundState.PENDING),
        amount=UNITS.from_wire(refund["amount"], currency),
        currency=currency,
        reference=(refund.get("metadata") or {}).get(REFERENCE),
        reason=refund.get("failure_reason") or refund.get("reason"),
    )


def chargeback_report(dispute: dict[str, Any]) -> ChargebackReport | None:
    """Report the money that a dispute took. Returns None if it took none, as with an inquiry."""
    status, currency = dispute["status"], dispute["currency"].upper()
    # These are in the account's currency, so only their number and their signs are used.
    moves = [line["amount"] for line in dispute.get("balance_transactions") or () if line["amount"]]
    if codes.DISPUTE_STATUSES.get(status) in (None, DisputeStatus.CLOSED) or status.startswith("warning_"):
        if not moves:
            return None
        won = sum(amount > 0 for amount in moves) >= sum(amount < 0 for amount in moves)
    else:
        won = status == "won"
    return ChargebackReport(
        id=dispute["id"],
        amount=UNITS.from_wire(dispute["amount"], currency),
        currency=currency,
        won=won,
        stage=max(len(moves), 2 if won else 1),
        code=dispute.get("reason"),
        reason=_in_words(dispute.get("reason")),
    )


def dispute_report(dispute: dict[str, Any]) -> DisputeReport:
    currency, chargeback = dispute["currency"].upper(), chargeback_report(dispute)
    status = codes.DISPUTE_STATUSES.get(dispute["status"], DisputeStatus.UNDER_REVIEW)
    if status is DisputeStatus.CLOSED and chargeback and not chargeback.won:
        status = DisputeStatus.LOST  # it was prevented by giving the money back
    due_by = (dispute.get("evidence_details") or {}).get("due_by")
    return DisputeReport(
        id=dispute["id"],
        kind=DisputeKind.CHARGEBACK if chargeback else DisputeKind.INQUIRY,
        status=status,
        amount=UNITS.from_wire(dispute["amount"], currency),
        currency=currency,
        code=dispute.get("reason"),
        reason=_in_words(dispute.get("reason")),
        respond_by=datetime.fromtimestamp(due_by, UTC) if due_by else None,
    )


def with_returns(report: PaymentReport, refunds: list[dict[str, Any]], disputes: list[dict[str, Any]]) -> PaymentReport:
    """Add a payment's refunds and disputes to its report. Stripe lists them newest first."""
    chargebacks = tuple(filter(None, map(chargeback_report, reversed(disputes))))
    if report.method == "sepa_debit":
        chargebacks = tuple(replace(one, return_code=codes.RETURN_CODES.get(one.code or "")) for one in chargebacks)
    unknown = [refund["status"] for refund in refunds if refund["status"] not in codes.REFUND_STATUSES]
    unknown += [dispute["status"] for dispute in disputes if dispute["status"] not in codes.DISPUTE_STATUSES]
    return replace(
        report,
        refunds=tuple(map(refund_report, reversed(refunds))),
        chargebacks=chargebacks,
        disputes=tuple(map(dispute_report, reversed(disputes))),
        needs_review=unknown_status(unknown[0]) if unknown else None,
    )


def with_event(report: PaymentReport, event_type: str, subject: dict[str, Any]) -> PaymentReport:
    """Add to a payment's report what only the event itself says."""
    report = replace(report, subject_id=subject.get("id"))
    if event_type not in codes.KNOWN_EVENTS:
        return replace(report, needs_review=report.needs_review or unknown_event(event_type))
    if subject.get("object") != "radar.early_fraud_warning" or not (report.amount and report.currency):
        return report
    # A warning stops being actionable for good once the payment is refunded in full or disputed.
    status, stage = (DisputeStatus.NEEDS_RESPONSE, 0) if subject.get("actionable") else (DisputeStatus.CLOSED, 1)
    code, kind = subject.get("fraud_type"), DisputeKind.FRAUD_WARNING
    warning = DisputeReport(subject["id"], kind, status, report.amount, report.currency, stage, code, _in_words(code))
    return replace(report, disputes=(*report.disputes, warning))


def _in_words(code: str | None) -> str | None:
    return (code or "").replace("_", " ").capitalize() or None
