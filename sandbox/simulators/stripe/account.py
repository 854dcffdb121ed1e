"""One merchant's account at Stripe: its objects, and what buyers, banks and the dashboard do to them."""

import json
from collections.abc import Callable
from datetime import datetime
from typing import Any

from sandbox.simulators.base import Movement, new_id

Object = dict[str, Any]

_MINIMUM = {"eur": 50, "usd": 50, "chf": 50, "gbp": 30, "dkk": 250, "sek": 300, "nok": 300, "pln": 200, "jpy": 50}


class StripeError(Exception):
    def __init__(self, status: int, message: str, type: str = "invalid_request_error", **details: Any) -> None:
        self.answer = (status, json.dumps({"error": {"type": type, "message": message, **details}}))


def in_stripe_units(amount: int, intent: Object) -> int:
    return {"isk": amount * 100, "mga": amount // 100}.get(intent["currency"], amount)


class StripeAccount:
    def __init__(
        self, now: Callable[[], datetime], books: list[Movement], announce: Callable[[str, bytes], None]
    ) -> None:
        self.now = now
        self.books = books
        self.announce = announce
        self.objects: dict[str, Object] = {}
        self.declines: dict[str, str] = {}  # payment method: the decline code that charges on it get
        self.thin_events = False  # events then only name their object

    def make(self, kind: str, prefix: str, **fields: Any) -> Object:
        made = {
            "id": new_id(prefix),
            "object": kind,
            "created": int(self.now().timestamp()),
            "livemode": False,
            **fields,
        }
        self.objects[made["id"]] = made
        return made

    def find(self, kind: str, object_id: str | None, param: str = "id") -> Object:
        found = self.objects.get(object_id or "")
        if found is None or found["object"] != kind:
            raise StripeError(
                404 if param == "id" else 400, f"No such {kind}: '{object_id}'", code="resource_missing", param=param
            )
        return found

    def all(self, kind: str, **wanted: Any) -> list[Object]:
        """List the objects of a kind that have the wanted values, newest first."""
        found = (item for item in reversed(self.objects.values()) if item["object"] == kind)
        return [item for item in found if all(item.get(name) == value for name, value in wanted.items())]

    def event(self, event_type: str, subject: Object) -> None:
        if self.thin_events:
            related = {"id": subject["id"], "type": subject["object"]}
            related["url"] = f"/v1/{subject['object'].replace('.', '/')}s/{subject['id']}"
            thin = {"id": new_id("evt"), "object": "v2.core.event", "type": f"v1.{event_type}", "livemode": False}
            thin |= {"created": self.now().isoformat(), "related_object": related}
            self.announce(f"v1.{event_type}", json.dumps(thin).encode())
            return
        event = {"id": new_id("evt"), "object": "event", "type": event_type, "created": int(self.now().timestamp())}
        event |= {"livemode": False, "pending_webhooks": 1, "data": {"object": subject}}
        self.announce(event_type, json.dumps(event, indent=2).encode())

    def check_amount(self, amount: int, currency: str) -> None:
        if amount < _MINIMUM.get(currency, 1):
            raise StripeError(400, "The amount is below the minimum.", code="amount_too_small", param="amount")
        if amount > 99_999_999:
            raise StripeError(400, "The amount is above the maximum.", code="amount_too_large", param="amount")
        if currency == "isk" and amount % 100:
            raise StripeError(400, "ISK amounts must end in 00.", code="invalid_amount", param="amount")
        if currency in ("bhd", "jod", "kwd", "omr", "tnd") and amount % 10:
            raise StripeError(400, "This amount must end in 0.", code="invalid_amount", param="amount")

    def new_payment_method(self, method: str, customer: str | None = None) -> Object:
        details = {
            "card": {
                "brand": "visa",
                "funding": "credit",
                "last4": "4242",
                "exp_month": 12,
                "exp_year": self.now().year + 3,
            },
            "sepa_debit": {"last4": "3000"},
        }
        return self.make(
            "payment_method",
            "pm",
            type=method,
            customer=customer,
            billing_details={"name": None},
            **{method: details.get(method, {})},
        )

    def new_intent(self, amount: int, currency: str, methods: list[str], given: Object) -> Object:
        self.check_amount(amount, currency)
        intent = self.make(
            "payment_intent",
            "pi",
            **{name: given.get(name) for name in ("customer", "description", "payment_method", "setup_future_usage")},
            amount=amount,
            amount_received=0,
            currency=currency,
            metadata=given.get("metadata", {}),
            payment_method_types=methods,
            capture_method="automatic",
            confirmation_method="automatic",
            last_payment_error=None,
            latest_charge=None,
            status="requires_payment_method",
        )
        intent["client_secret"] = f"{intent['id']}_{new_id('secret')}"
        return intent

    def confirm(self, intent: Object, decline: str | None) -> None:
        """A buyer enters their details, on Stripe's page or in an embedded form."""
        if intent["status"] != "requires_payment_method":
            message = f"This PaymentIntent has a status of {intent['status']}."
            raise StripeError(400, message, code="payment_intent_unexpected_state")
        self.attempt(intent, self.new_payment_method(intent["payment_method_types"][0]), decline)

    def cancel(self, intent: Object) -> None:
        if intent["status"] not in ("requires_payment_method", "requires_confirmation", "requires_action"):
            raise StripeError(400, "This PaymentIntent cannot be canceled.", code="payment_intent_unexpected_state")
        intent["status"] = "canceled"
        intent.pop("next_action", None)
        self.event("payment_intent.canceled", intent)

    def attempt(self, intent: Object, payment_method: Object, decline: str | None) -> None:
        if decline:
            self.refuse(intent, decline)
            return
        intent.update(payment_method=payment_method["id"], last_payment_error=None, status="processing")
        if intent["setup_future_usage"] and intent["customer"]:
            payment_method["customer"] = intent["customer"]
            self.event("payment_method.attached", payment_method)
        intent["latest_charge"] = self.make(
            "charge",
            "ch",
            **{name: intent[name] for name in ("amount", "currency", "metadata")},
            **dict.fromkeys(("captured", "disputed", "paid", "refunded"), False),
            payment_intent=intent["id"],
            amount_captured=0,
            amount_refunded=0,
            billing_details={},
            status="pending",
        )["id"]
        if payment_method["type"] == "sepa_debit":
            self.event("payment_intent.processing", intent)
        else:
            self.succeed(intent)

    def refuse(self, intent: Object, code: str) -> None:
        error = {"type": "card_error", "code": "card_declined", "decline_code": code, "message": f"Declined: {code}."}
        if intent["payment_method_types"] == ["sepa_debit"]:
            error = {"type": "invalid_request_error", "code": code, "message": f"The debit failed: {code}."}
        intent.update(status="requires_payment_method", last_payment_error=error, payment_method=None)
        self.event("payment_intent.payment_failed", intent)

    def succeed(self, intent: Object) -> None:
        charge = self.objects[intent["latest_charge"]]
        charge.update(status="succeeded", paid=True, captured=True, amount_captured=intent["amount"])
        intent.update(status="succeeded", amount_received=intent["amount"])
        self.book("payment", intent, intent["amount"])
        self.event("payment_intent.succeeded", intent)

    def book(self, kind: str, intent: Object, amount: int, source_id: str | None = None) -> None:
        iso = {"isk": amount // 100, "mga": amount * 100}.get(intent["currency"], amount)
        reference = next(iter(intent["metadata"].values()), None)
        self.books.append(
            Movement(kind, intent["id"], reference, iso, intent["currency"].upper(), self.now(), source_id)
        )

    def pay_session(self, session: Object, decline: str | None) -> None:
        if session["status"] != "open":
            raise StripeError(400, "This checkout is no longer open.")
        if session["payment_intent"] is None:
            given, methods = {**session["_intent"], "customer": session["customer"]}, session["payment_method_types"]
            made = self.new_intent(session["amount_total"], session["currency"], methods, given)
            session["payment_intent"] = made["id"]
        self.confirm(intent := self.objects[session["payment_intent"]], decline)
        if not decline:
            session.update(status="complete", payment_status="paid" if intent["status"] == "succeeded" else "unpaid")
            self.event("checkout.session.completed", public(session))

    def expire_session(self, session: Object) -> None:
        if session["status"] != "open":
            raise StripeError(400, "Only Checkout Sessions with a status of open can be expired.")
        session["status"] = "expired"
        if intent := self.objects.get(session["payment_intent"] or ""):
            self.cancel(intent)
        self.event("checkout.session.expired", public(session))

    def finish_debit(self, intent: Object, decline: str | None) -> None:
        if intent["status"] != "processing":
            raise StripeError(400, "This payment is not processing.")
        self.refuse(intent, decline) if decline else self.succeed(intent)
        for session in self.all("checkout.session", payment_intent=intent["id"]):
            session["payment_status"] = "unpaid" if decline else "paid"
            self.event(f"checkout.session.async_payment_{'failed' if decline else 'succeeded'}", public(session))

    def refund(self, intent: Object, amount: int, metadata: Object, status: str) -> Object:
        refunds = self.all("refund", payment_intent=intent["id"])
        left = intent["amount_received"] - sum(
            r["amount"] for r in refunds if r["status"] not in ("failed", "canceled")
        )
        statuses = [dispute["status"] for dispute in self.all("dispute", payment_intent=intent["id"])]
        if any(status != "won" and not status.startswith("warning_") for status in statuses):
            raise StripeError(400, "This charge has been charged back.", code="charge_disputed")
        if not 0 < amount <= left:
            code = "amount_too_large" if left else "charge_already_refunded"
            raise StripeError(400, "The refund is greater than what is left of the charge.", code=code, param="amount")
        about = {"payment_intent": intent["id"], "charge": intent["latest_charge"], "currency": intent["currency"]}
        refund = self.make("refund", "re", amount=amount, metadata=metadata, status="pending", reason=None, **about)
        self.move_refund(refund, status, "refund.created")
        return refund

    def move_refund(self, refund: Object, status: str, event: str = "refund.updated") -> None:
        was_paid, refund["status"] = refund["status"] == "succeeded", status
        if was_paid != (status == "succeeded"):
            kind, sign = ("refund_returned", 1) if was_paid else ("refund", -1)
            self.book(kind, self.objects[refund["payment_intent"]], sign * refund["amount"], refund["id"])
        if status == "failed":
            refund["failure_reason"], event = "expired_or_canceled_card", "refund.failed"
        self.event(event, refund)

    def dispute(
        self,
        intent: Object,
        amount: int,
        status: str = "needs_response",
        reason: str = "fraudulent",
        deadline: datetime | None = None,
    ) -> Object:
        """Open a dispute. An inquiry, whose status starts with `warning_`, takes no money."""
        self.objects[intent["latest_charge"]]["disputed"] = True
        about = {"payment_intent": intent["id"], "charge": intent["latest_charge"], "currency": intent["currency"]}
        about |= {"balance_transactions": [], "evidence": {}, "is_charge_refundable": False, "metadata": {}}
        about["evidence_details"] = {"has_evidence": False, "past_due": False, "submission_count": 0}
        about["evidence_details"]["due_by"] = int(deadline.timestamp()) if deadline else None
        dispute = self.make("dispute", "du", amount=amount, status=status, reason=reason, **about)
        self.event("charge.dispute.created", dispute)
        if not status.startswith("warning_"):
            self._move_disputed_money(dispute, -amount)
        return dispute

    def move_dispute(self, dispute: Object, status: str) -> None:
        """Give a dispute another status, and move its money if that changes who holds it."""
        was_taken = sum(line["amount"] for line in dispute["balance_transactions"]) < 0
        dispute["status"], is_taken = status, status != "won" and not status.startswith("warning_")
        self.event(f"charge.dispute.{'closed' if status in ('won', 'lost', 'warning_closed') else 'updated'}", dispute)
        if is_taken != was_taken:
            self._move_disputed_money(dispute, -dispute["amount"] if is_taken else dispute["amount"])

    def win_dispute(self, dispute: Object) -> None:
        self.move_dispute(dispute, "won")

    def _move_disputed_money(self, dispute: Object, amount: int) -> None:
        now = int(self.now().timestamp())
        line = {"id": new_id("txn"), "object": "balance_transaction", "type": "adjustment", "status": "available"}
        line |= {"currency": dispute["currency"], "reporting_category": "dispute"}
        figures = {"amount": amount, "net": amount, "fee": 0, "fee_details": [], "created": now, "available_on": now}
        dispute["balance_transactions"].append(line | figures)
        kind = "chargeback_won" if amount > 0 else "chargeback"
        self.book(kind, self.objects[dispute["payment_intent"]], amount, dispute["id"])
        self.event(f"charge.dispute.funds_{'reinstated' if amount > 0 else 'withdrawn'}", dispute)


def public(item: Object) -> Object:
    return {name: value for name, value in item.items() if not name.startswith("_")}
