"""Mollie's balances, balance transactions and settlements, which only an access token may read."""

import re

from sandbox.simulators.base import Simulator, new_id
from sandbox.simulators.funds import Entry, Funds, Payout
from sandbox.simulators.mollie.account import DOCUMENTATION, MollieAccount, MollieError, Object, link, money

PATHS = ("balances", "settlements")
_TYPES = {
    "payment": "payment",
    "refund": "refund",
    "refund_returned": "returned-refund",
    "chargeback": "chargeback",
    "chargeback_won": "chargeback-reversal",
    "fee": "invoice-compensation",
    "correction": "balance-correction",
    "reserve": "balance-reserve",
    "payout": "outgoing-transfer",
    "payout_returned": "returned-transfer",
}
_SOURCES = {"re": "refundId", "chb": "chargebackId", "stl": "settlementId"}


class MollieFunds(Funds):
    sender, sender_iban, prefix = "Stichting Mollie Payments", "NL02ABNA0123456789", "stl"
    fixed_fee, fee_per_mille, refund_fee, chargeback_fee = 25, 18, 25, 1000

    def __init__(self, simulator: Simulator, account: MollieAccount) -> None:
        super().__init__(simulator)
        self.account = account
        self.access_token = new_id("access")
        self.page_size = 250

    def text_of(self, payout: Payout) -> str:
        return f"REF T{self._reference(payout)}"

    def new_payment_id(self) -> str:
        return new_id("tr")

    def call(self, path: str, given: Object) -> Object:
        for name in given.keys() - {"limit", "from"}:
            raise MollieError(422, f'Non-existent query parameter "{name}" for this API call.', name)
        if path == "balances":
            currencies = sorted({"EUR", *(entry.currency for entry in self.entries)})
            return self._page(path, "balances", [self._balance(currency) for currency in currencies], given)
        if path == "settlements":
            return self._page(path, "settlements", [self._settlement(payout) for payout in self.payouts], given)
        if named := re.fullmatch(r"balances/bal_sandbox(\w+)/transactions", path):
            lines = [self._transaction(entry) for entry in self.entries if entry.currency == named[1]]
            return self._page(path, "balance_transactions", lines, given)
        if named := re.fullmatch(r"settlements/(\w+)/(payments|captures)", path):
            paid = [e for e in self.entries if e.kind == "payment" and e.payout and e.payout.id == named[1]]
            return self._page(path, named[2], [self._payment(e) for e in paid if named[2] == "payments"], given)
        raise MollieError(404, "The resource does not exist.")

    def _page(self, path: str, name: str, oldest_first: list[Object], given: Object) -> Object:
        found, limit = oldest_first[::-1], min(int(given.get("limit", 50)), self.page_size)
        if "from" in given:
            found = found[[item["id"] for item in found].index(given["from"]) :]
        address = f"{self.account.url()}/v2/{path}"
        following = link(f"{address}?from={found[limit]['id']}&limit={limit}") if len(found) > limit else None
        links = {"self": link(address), "previous": None, "next": following, "documentation": DOCUMENTATION}
        return {"count": len(found[:limit]), "_embedded": {name: found[:limit]}, "_links": links}

    def _balance(self, currency: str) -> Object:
        free = sum(entry.net for entry in self.available(currency))
        return {
            "resource": "balance",
            "id": f"bal_sandbox{currency}",
            "mode": "live",
            "createdAt": "2020-01-01T00:00:00+00:00",
            "currency": currency,
            "description": f"Balance in {currency}",
            "status": "active",
            "availableAmount": money(free, currency),
            "pendingAmount": money(self.held(currency) - free, currency),
            "_links": {"self": link(f"{self.account.url()}/v2/balances/bal_sandbox{currency}")},
        }

    def _transaction(self, entry: Entry) -> Object:
        gross, fee = (entry.net, 0) if entry.kind == "fee" else (entry.gross, entry.fee)
        context = {"paymentId": entry.payment_id} if entry.payment_id else {}
        if entry.payment_id:
            context["paymentDescription"] = self._payment(entry)["description"]
        if entry.source_id:
            context[_SOURCES[entry.source_id.partition("_")[0]]] = entry.source_id
        deductions = money(-fee, entry.currency)
        return {
            "resource": "balance-transaction",
            "id": f"baltr_{entry.id}",
            "type": _TYPES[entry.kind],
            "createdAt": entry.at.isoformat(timespec="seconds"),
            "initialAmount": money(gross, entry.currency),
            "resultAmount": money(entry.net, entry.currency),
            **({"deductions": deductions, "deductionDetails": {"fees": deductions}} if fee else {}),
            "context": context,
        }

    def _payment(self, entry: Entry) -> Object:
        if known := self.account.objects.get(entry.payment_id or ""):
            return known | {"mode": "live"}  # the real Mollie settles nothing in test mode
        payment = {"resource": "payment", "id": entry.payment_id, "mode": "live", "status": "paid"}
        payment |= {"profileId": "pfl_shop", "sequenceType": "oneoff", "description": f"Order {entry.reference}"}
        links = {"self": link(self.account.url()), "dashboard": link(self.account.url(), "text/html")}
        at, amount = entry.at.isoformat(timespec="seconds"), money(entry.gross, entry.currency)
        return {**payment, "createdAt": at, "amount": amount, "metadata": {"order": entry.reference}, "_links": links}

    def _reference(self, payout: Payout) -> str:
        return f"1234567.{payout.at:%y%m}.{payout.number:02}"

    def _settlement(self, payout: Payout) -> Object:
        at, address = payout.at.isoformat(timespec="seconds"), f"{self.account.url()}/v2/settlements/{payout.id}"
        return {
            "resource": "settlement",
            "id": payout.id,
            "reference": self._reference(payout),
            "createdAt": at,
            "settledAt": at if payout.at_bank else None,
            "status": "failed" if payout.failed else "paidout" if payout.at_bank else "pending",
            "amount": money(payout.amount, payout.currency),
            "balanceId": f"bal_sandbox{payout.currency}",
            "periods": {},
            "_links": {"self": link(address), "payments": link(f"{address}/payments")},
        }
