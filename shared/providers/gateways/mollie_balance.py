"""Mollie's balance transactions and settlements. Only an access token may read them, not an API key."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any
from urllib.parse import parse_qs, quote, urlsplit

from shared.core.db import batches
from shared.core.money import Money, to_minor
from shared.providers.account import Check
from shared.providers.balances import (
    PART,
    BalancePage,
    Contents,
    FetchRequest,
    LineKind,
    LineReport,
    PayoutReport,
    PayoutStatus,
    patiently,
    permission_check,
)
from shared.providers.gateways.mollie_terms import reference_of, refusal
from shared.providers.wire import Json, JsonApi, by_code

# Mollie's list of types is open, and a line of an unknown one is shown for a clerk to explain.
_KINDS = by_code(
    {
        LineKind.PAYMENT: "payment capture",
        LineKind.PAYMENT_RETURN: "failed-payment",
        LineKind.REFUND: "refund",
        LineKind.REFUND_RETURN: "returned-refund",
        LineKind.CHARGEBACK: "chargeback unauthorized-direct-debit",
        LineKind.CHARGEBACK_RETURN: "chargeback-reversal",
        LineKind.FEE: "payment-fee failed-payment-fee reimbursement-fee balance-charge-fee fee-prepayment managed-fee"
        " returned-managed-fee invoice-compensation invoice-rounding-compensation",
        LineKind.RESERVE: "balance-reserve balance-reserve-return rolling-reserve-hold rolling-reserve-release"
        " held-rolling-reserve released-rolling-reserve capture-rolling-reserve-release cash-collateral-issuance"
        " cash-collateral-release",
        LineKind.PAYOUT: "outgoing-transfer outgoing-custom-amount-transfer",
        LineKind.PAYOUT_RETURN: "returned-transfer canceled-transfer canceled-outgoing-transfer",
    }
)
_STATUSES = {"paidout": PayoutStatus.PAID, "failed": PayoutStatus.FAILED}


class MollieBalance:
    def __init__(self, base: str, token: str) -> None:
        self._api = JsonApi(f"{base}/v2", {"Authorization": f"Bearer {token}"}, refusal, provider="mollie")

    def check(self) -> list[Check]:
        return [
            permission_check("balances.read", partial(self._api.call, "GET", "balances", limit=1)),
            permission_check("settlements.read", partial(self._api.call, "GET", "settlements", limit=1)),
        ]

    def fetch(self, request: FetchRequest) -> Iterator[BalancePage]:
        # Settlements are listed first, so that the lines which are read next include all of theirs.
        settlements = list(self._settlements(request.since))
        balances = list(self._list("balances"))
        for balance in balances:
            yield from self._lines(balance["id"], request)
        yield BalancePage(payouts=[payout_report(settlement) for settlement in reversed(settlements)])
        for settlement in reversed(settlements):
            if settlement["id"] not in request.complete:
                yield BalancePage(contents=[self._contents(settlement["id"])])
        held = dict[str, int]()
        for balance in balances:
            total = _minor(balance["availableAmount"]) + _minor(balance["pendingAmount"])
            held[balance["currency"]] = held.get(balance["currency"], 0) + total
        yield BalancePage(held=[Money(amount, currency) for currency, amount in held.items()])

    def _settlements(self, since: datetime) -> Iterator[Json]:
        for settlement in self._list("settlements"):
            if settlement["status"] == "open":
                continue
            if datetime.fromisoformat(settlement["createdAt"]) < since:
                return
            yield settlement

    def _lines(self, balance_id: str, request: FetchRequest) -> Iterator[BalancePage]:
        """Read the lines, newest first, back to the newest one of the last fetch. Mollie cannot filter them by date.

        The first fetch reads back to the last payout before its first day, at which the balance was last emptied.
        """
        new = []
        for line in self._list(f"balances/{quote(balance_id, safe='')}/transactions", "balance_transactions"):
            if line["id"] == request.bookmark.get(balance_id):
                break
            if _KINDS.get(line["type"]) is LineKind.PAYOUT and _time(line) < request.since:
                break
            new.append(line)
        for batch in batches(reversed(new)):
            lines = [report for line in batch for report in line_reports(line)]
            yield BalancePage(lines=lines, bookmark={balance_id: batch[-1]["id"]})

    def _contents(self, settlement_id: str) -> Contents:
        path = f"settlements/{quote(settlement_id, safe='')}"
        captured: dict[str, str | None] = {capture["paymentId"]: None for capture in self._list(f"{path}/captures")}
        paid = {payment["id"]: reference_of(payment) for payment in self._list(f"{path}/payments")}
        return Contents(settlement_id, payments=captured | paid)

    def _list(self, path: str, name: str | None = None) -> Iterator[Json]:
        """List objects, newest first. Only the cursor of a link is used, so the token goes nowhere else."""
        cursor: dict[str, Any] = {}
        while True:
            page = patiently(partial(self._api.call, "GET", path, limit=250, **cursor))
            yield from page["_embedded"][name or path.rpartition("/")[2]]
            if not page["_links"].get("next"):
                return
            cursor = {"from": parse_qs(urlsplit(page["_links"]["next"]["href"]).query)["from"][0]}


def _minor(amount: Json | None) -> int:
    return to_minor(amount["value"], amount["currency"]) if amount else 0


def _time(item: Json) -> datetime:
    return datetime.fromisoformat(item["createdAt"])


def line_reports(line: Json) -> list[LineReport]:
    """Read a transaction. What Mollie withheld as a reserve or for a loan is no fee, and gets its own line."""
    kind, context = _KINDS.get(line["type"], LineKind.OTHER), line.get("context") or {}
    gross, net, details = _minor(line["initialAmount"]), _minor(line["resultAmount"]), line.get("deductionDetails")
    withheld = {name: _minor((details or {}).get(name)) for name in ("reservations", "repayments")}
    fee = gross - net + sum(withheld.values())
    if kind is LineKind.FEE or not gross:
        kind, gross, fee = LineKind.FEE, 0, fee - gross
    ids = (context.get(name) for name in ("refundId", "chargebackId", "settlementId", "transferId"))
    report = LineReport(
        id=line["id"],
        kind=kind,
        type=line["type"],
        at=_time(line),
        currency=line["resultAmount"]["currency"],
        gross=gross,
        fee=fee,
        payment_id=context.get("paymentId"),
        source_id=next(filter(None, ids), None),
        description=context.get("paymentDescription"),
    )
    kinds = {"reservations": LineKind.RESERVE, "repayments": LineKind.OTHER}
    parts = [
        replace(report, id=f"{report.id}{PART}{name}", kind=kinds[name], type=name, gross=amount, fee=0)
        for name, amount in withheld.items()
        if amount
    ]
    return [report, *parts]


def payout_report(settlement: Json) -> PayoutReport:
    settled_at = settlement.get("settledAt")
    return PayoutReport(
        id=settlement["id"],
        status=_STATUSES.get(settlement["status"], PayoutStatus.PENDING),
        at=_time(settlement),
        currency=settlement["amount"]["currency"],
        amount=_minor(settlement["amount"]),
        arrives_on=datetime.fromisoformat(settled_at).date() if settled_at else None,
        reference=settlement.get("reference"),
    )
