"""Adyen's amounts, codes and events, in our terms."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from shared.core.i18n import N_
from shared.providers.decline_reasons import decline_in_words
from shared.providers.gateway import (
    VOIDED,
    CaptureReport,
    ChargebackReport,
    Declined,
    DisputeKind,
    DisputeReport,
    DisputeStatus,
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
from shared.providers.gateways import adyen_codes as codes
from shared.providers.wire import ERROR, NEEDS_BUYER, Json, Units, end_of_month, unknown_event, unknown_status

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

EVENTS = codes.FOLLOWED_EVENTS

_SEPA_REASON = re.compile(r"\b([A-Z]{2}\d\d|DNOR|CNOR)\b")


def to_adyen(amount: int, currency: str) -> Json | None:
    value = UNITS.to_wire(amount, currency)
    return None if value is None else {"currency": currency, "value": value}


def from_adyen(amount: Json) -> tuple[int, str]:
    return UNITS.from_wire(amount["value"], amount["currency"]), amount["currency"]


def our_method(variant: str | None) -> str | None:
    """Name the method of an Adyen variant. Adyen names a card by its brand, of which there are hundreds."""
    if not variant:
        return None
    return next((ours for start, ours in codes.VARIANTS.items() if variant.lower().startswith(start)), "card")


def is_configuration_error(error: Json) -> bool:
    """Tell whether an error is about our set-up. Adyen sends some with HTTP 500, although the request had no effect."""
    return error.get("errorType") == "configuration" and bool(error.get("errorCode"))


def refusal(status: int, error: Json) -> Declined | Unknown:
    code, message = str(error.get("errorCode") or ""), str(error.get("message") or detailed(ERROR, f"HTTP {status}"))
    if status == 409 or not code or code in codes.UNCERTAIN_ERRORS:
        return Unknown(message, in_progress=status == 409 or code == "704")
    return Declined(Failure(_class_of_error(code) or FailureClass.NOT_SET_UP, code, message))


def _class_of_error(code: str) -> FailureClass | None:
    return codes.ERRORS.get(code) or codes.ERRORS.get(code.partition("_")[0])


def _failure(code: str | None, reason: str | None, extra: Json, vague: FailureClass = FailureClass.LATER) -> Failure:
    words = (reason or "").lower()
    # Adyen also reports some errors as refusals, with the error code before the words: "803 PaymentDetail not found".
    kind = _class_of_error(words.partition(" ")[0]) or codes.REFUSALS.get(code or words, vague)
    if kind is FailureClass.LATER and str(extra.get("merchantAdviceCode"))[:2] in ("03", "21"):
        kind = FailureClass.NO_RETRY
    return Failure(kind, code or reason or "Refused", decline_in_words(words, reason or N_("The provider refused")))


def charge_report(answer: Json, asked: PaymentReport) -> PaymentReport:
    """Read Adyen's answer to a charge. A decline is HTTP 200 too, so only the result code tells."""
    result = answer["resultCode"]
    report = replace(asked, id=answer.get("pspReference"), state=codes.RESULTS.get(result))
    if report.state is None:
        return replace(report, state=PaymentState.PROCESSING, needs_review=unknown_status(result))
    if report.state is PaymentState.PAID and answer.get("amount"):
        amount, currency = from_adyen(answer["amount"])
        return replace(report, amount=amount, currency=currency)
    if result in codes.NEEDS_THE_BUYER:
        return replace(report, failure=Failure(FailureClass.AUTHENTICATION, result, NEEDS_BUYER))
    if report.state is PaymentState.FAILED:
        vague = FailureClass.COMMUNICATION if result == "Error" else FailureClass.LATER
        reason, extra = answer.get("refusalReason") or result, answer.get("additionalData") or {}
        return replace(report, failure=_failure(answer.get("refusalReasonCode"), reason, extra, vague))
    return report


def session_report(result: Json, asked: PaymentReport) -> PaymentReport:
    """Read the state of a session when the buyer left it. Adyen never updates that, so it cannot end a checkout."""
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
    """Read one item of a standard webhook. Returns None for an event that changes nothing for us."""
    code, succeeded, extra = item["eventCode"], item["success"] == "true", item.get("additionalData") or {}
    if code in codes.HARMLESS_EVENTS:
        return None
    reason = None if item.get("reason") in ("", "null") else item.get("reason")
    report = PaymentReport(reference=item.get("merchantReference") or None, id=item.get("originalReference") or None)
    if code not in EVENTS:
        return replace(report, id=report.id or item["pspReference"], needs_review=unknown_event(code))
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
    if code == "REFUND" or code in codes.REFUND_ENDINGS:
        # In a refund's failure or reversal, `success` says that this event happened, not that the refund was paid.
        state = codes.REFUND_ENDINGS.get(code, RefundState.REFUNDED if succeeded else RefundState.REJECTED)
        refund = RefundReport(item["pspReference"], state, amount, currency, report.reference, reason)
        return replace(report, refunds=(refund,))
    if code in codes.DISPUTE_EVENTS:
        return _with_dispute(report, item, reason)
    if code in codes.VOIDING_EVENTS and (succeeded or code == "CAPTURE_FAILED"):
        why = detailed(codes.VOIDING_EVENTS[code], reason)
        voided = ChargebackReport(VOIDED, amount, currency, stage=_seconds(item), code=code, reason=why)
        return replace(report, chargebacks=(voided,))
    if code == "CAPTURE" and succeeded:
        return replace(report, capture=CaptureReport(amount, currency, _seconds(item)))
    if code == "RECURRING_CONTRACT" and succeeded:
        return replace(report, token=_token(item))
    refused = detailed(N_("The provider refused"), detailed(code, reason))
    # The payment is booked as collected, and after a refused capture its money may never come.
    return replace(report, remark=refused, needs_review=refused if code == "CAPTURE" else None)


def _with_dispute(report: PaymentReport, item: Json, reason: str | None) -> PaymentReport:
    """Add a dispute's event to a report.

    Unless the account has the setting for `originalReference`, the later events carry the payment's reference in place
    of the dispute's. They are passed on as they are, because only the books can tell the two apart.
    """
    event, extra, dispute_id = item["eventCode"], item.get("additionalData") or {}, item["pspReference"]
    amount, currency = from_adyen(item["amount"])
    named = (extra.get(f"{prefix}ReasonCode") for prefix in ("chargeback", "rfi", "nof"))
    code = str(next(filter(None, named), "")).strip() or None
    if event in codes.CHARGEBACK_EVENTS:
        stage, won = codes.CHARGEBACK_EVENTS[event]
        return_code = _return_code(item, code, reason)
        chargeback = ChargebackReport(dispute_id, amount, currency, won, stage, code, reason, return_code)
        report = replace(report, chargebacks=(chargeback,))
    elif event == "NOTIFICATION_OF_CHARGEBACK":
        report = replace(report, remark=detailed(N_("A dispute was opened; no money has moved yet"), reason))
    if _return_code(item, code, reason):
        return report  # a returned debit cannot be contested
    kind = codes.DISPUTE_KINDS.get(event, DisputeKind.CHARGEBACK)
    # Events of the same second are ranked by their usual order.
    stage = _seconds(item) * len(codes.DISPUTE_EVENTS) + list(codes.DISPUTE_EVENTS).index(event)
    deadline, status = _moment(extra.get("defensePeriodEndsAt")), _dispute_status(event, extra)
    dispute = DisputeReport(dispute_id, kind, status, amount, currency, stage, code, reason, deadline)
    return replace(report, disputes=(dispute,))


def _dispute_status(event: str, extra: Json) -> DisputeStatus:
    status = codes.DISPUTE_STATUSES.get(extra.get("disputeStatus") or "", codes.DISPUTE_EVENTS[event])
    if status is DisputeStatus.NEEDS_RESPONSE and extra.get("autoDefended") == "true":
        return DisputeStatus.UNDER_REVIEW
    if status is DisputeStatus.NEEDS_RESPONSE and extra.get("defendable") == "false":
        return DisputeStatus.LOST
    return status


def _return_code(item: Json, code: str | None, reason: str | None) -> str | None:
    """Find the bank's reason code of a returned SEPA debit, which may stand in the reason's text alone."""
    scheme = str((item.get("additionalData") or {}).get("chargebackSchemeCode"))
    is_debit = _token_method(item.get("paymentMethod")) == "sepa_debit" or scheme.startswith("sepa")
    found = _SEPA_REASON.search(f"{code} {reason}") if is_debit else None
    return found[0] if found else None


def _moment(text: object) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _seconds(item: Json) -> int:
    """Give the time of an event as a number, by which events that arrive out of order are ranked."""
    moment = _moment(item.get("eventDate"))
    return int(moment.timestamp()) if moment else 1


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
    """Name the method by which a token is charged. An iDEAL payment leaves a SEPA mandate."""
    method = our_method(variant)
    return "sepa_debit" if method == "ideal" else method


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
        last_digits=extra.get("cardSummary") or str(extra.get("iban") or "")[-4:] or None,
        expires_on=end_of_month(int(month_and_year[2]), int(month_and_year[1])) if month_and_year else None,
        holder=extra.get("cardHolderName"),
        provider_mandate=extra.get("sepadirectdebit.mandateId"),
    )
