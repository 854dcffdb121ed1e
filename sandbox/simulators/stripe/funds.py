"""Stripe's balance, balance transactions and payouts."""

from collections.abc import Callable
from datetime import timedelta

from sandbox.simulators.base import Simulator, new_id
from sandbox.simulators.funds import Entry, Funds, Payout
from sandbox.simulators.stripe.account import Object, StripeAccount, StripeError, in_stripe_units, public

# The type and the reporting category of each kind of entry.
_TYPES = {
    "payment": ("charge", "charge"),
    "refund": ("refund", "refund"),
    "refund_returned": ("refund_failure", "refund_failure"),
    "chargeback": ("adjustment", "dispute"),
    "chargeback_won": ("adjustment", "dispute_reversal"),
    "fee": ("stripe_fee", "fee"),
    "correction": ("adjustment", "other_adjustment"),
    "reserve": ("reserved_funds", "risk_reserved_funds"),
    "payout": ("payout", "payout"),
    "payout_returned": ("payout_failure", "payout_reversal"),
}


def _units(amount: int, currency: str) -> int:
    return in_stripe_units(amount, {"currency": currency.lower()})


class StripeFunds(Funds):
    sender, sender_iban, prefix = "Stripe Payments Europe Ltd", "IE29AIBK93115212345678", "po"

    def __init__(self, simulator: Simulator, account: StripeAccount) -> None:
        super().__init__(simulator)
        self.account = account
        self.page_size = 100
        self.reconciles = True  # otherwise Stripe is still working out what its payouts contain
        self.routes: list[tuple[str, Callable[..., Object]]] = [
            ("GET balance", self.retrieve_balance),
            ("GET balance_transactions", self.list_transactions),
            ("GET payouts", self.list_payouts),
        ]

    def text_of(self, payout: Payout) -> str:
        return "STRIPE"

    def new_payment_id(self) -> str:
        return new_id("pi")

    def retrieve_balance(self, given: Object) -> Object:
        available, pending = [], []
        for currency in sorted({entry.currency for entry in self.entries}):
            free = sum(entry.net for entry in self.available(currency))
            available.append({"currency": currency.lower(), "amount": _units(free, currency)})
            pending.append({"currency": currency.lower(), "amount": _units(self.held(currency) - free, currency)})
        return {"object": "balance", "livemode": False, "available": available, "pending": pending}

    def list_transactions(self, given: Object) -> Object:
        entries = self.entries
        if wanted := given.pop("payout", None):
            if not any(payout.id == wanted and payout.automatic for payout in self.payouts):
                raise StripeError(400, "Balance transaction history can only be filtered on automatic transfers.")
            entries = [entry for entry in entries if entry.payout and entry.payout.id == wanted and self.reconciles]
        expanded = "data.source" in given.pop("expand", {}).values()
        return self._page("balance_transactions", [self._transaction(entry, expanded) for entry in entries], given)

    def list_payouts(self, given: Object) -> Object:
        return self._page("payouts", [self._payout(payout) for payout in self.payouts], given)

    def _page(self, path: str, oldest_first: list[Object], given: Object) -> Object:
        for name in given.keys() - {"limit", "starting_after", "created"}:
            raise StripeError(400, f"Received unknown parameter: {name}", code="parameter_unknown", param=name)
        found = [
            item for item in reversed(oldest_first) if item["created"] >= int(given.get("created", {}).get("gte", 0))
        ]
        if "starting_after" in given:
            found = found[[item["id"] for item in found].index(given["starting_after"]) + 1 :]
        limit = min(int(given.get("limit", 10)), self.page_size)
        return {"object": "list", "url": f"/v1/{path}", "has_more": len(found) > limit, "data": found[:limit]}

    def _transaction(self, entry: Entry, expanded: bool) -> Object:
        (kind, category), source, currency = _TYPES[entry.kind], self._source(entry), entry.currency.lower()
        # A fee that belongs to no payment is a negative amount, and has no fee itself.
        amount, fee = (
            _units(n, currency) for n in ((entry.net, 0) if entry.kind == "fee" else (entry.gross, entry.fee))
        )
        return {
            "id": f"txn_{entry.id}",
            "object": "balance_transaction",
            "type": kind,
            "reporting_category": category,
            "created": int(entry.at.timestamp()),
            "available_on": int((entry.at + self.delay).timestamp()),
            "status": "available",
            "currency": currency,
            "amount": amount,
            "fee": fee,
            "net": amount - fee,
            "fee_details": [{"amount": fee, "currency": currency, "type": "stripe_fee"}] if fee else [],
            "exchange_rate": float(self.rates[entry.paid[1]]) if entry.paid else None,
            "description": "Billing - Usage Fee" if entry.kind == "fee" else (source or {}).get("description"),
            "source": source if expanded or source is None else source["id"],
        }

    def _source(self, entry: Entry) -> Object | None:
        if entry.kind.startswith("payout"):
            return self._payout(next(payout for payout in self.payouts if payout.id == entry.source_id))
        if entry.source_id:
            return public(self.account.objects[entry.source_id])
        if intent := self.account.objects.get(entry.payment_id or ""):
            return public(self.account.objects[intent["latest_charge"]]) | {"description": intent["description"]}
        if entry.payment_id is None:
            return None
        charge = {"id": f"ch_{entry.id}", "object": "charge", "payment_intent": entry.payment_id, "status": "succeeded"}
        charge |= {"description": f"Order {entry.reference}", "currency": entry.currency.lower()}
        return charge | {"amount": entry.gross, "metadata": {"order": entry.reference}}

    def _payout(self, payout: Payout) -> Object:
        progress = "completed" if self.reconciles else "in_progress"
        return {
            "id": payout.id,
            "object": "payout",
            "livemode": False,
            "amount": _units(payout.amount, payout.currency),
            "currency": payout.currency.lower(),
            "created": int(payout.at.timestamp()),
            "arrival_date": int((payout.at + timedelta(0 if payout.at_bank else 2)).timestamp()),
            "automatic": payout.automatic,
            "reconciliation_status": progress if payout.automatic else "not_applicable",
            "status": "failed" if payout.failed else "paid" if payout.at_bank else "in_transit",
            "failure_code": "account_closed" if payout.failed else None,
            "failure_message": "The bank account has been closed." if payout.failed else None,
            "description": "STRIPE PAYOUT",
            "method": "standard",
            "source_type": "card",
            "type": "bank_account",
        }
