"""Stripe's balance transactions and payouts."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

from shared.core.money import Money
from shared.providers.account import Check
from shared.providers.balances import (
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
from shared.providers.gateway import Done, Outcome, Pending
from shared.providers.gateways.stripe_terms import REFERENCE, UNITS, id_of
from shared.providers.wire import Json, Unsuccessful, by_code

# By reporting category. Stripe adds to these, and a line of an unknown one is shown for a clerk to explain.
_KINDS = by_code(
    {
        LineKind.PAYMENT: "charge",
        LineKind.PAYMENT_RETURN: "charge_failure",
        LineKind.REFUND: "refund",
        LineKind.REFUND_RETURN: "refund_failure",
        LineKind.CHARGEBACK: "dispute",
        LineKind.CHARGEBACK_RETURN: "dispute_reversal",
        LineKind.FEE: "fee tax network_cost",
        LineKind.RESERVE: "risk_reserved_funds payout_minimum_balance_hold payout_minimum_balance_release",
        LineKind.PAYOUT: "payout",
        LineKind.PAYOUT_RETURN: "payout_reversal",
    }
)
_STATUSES = {"paid": PayoutStatus.PAID, "failed": PayoutStatus.FAILED, "canceled": PayoutStatus.FAILED}
_WITH_SOURCES = {"expand": ["data.source"]}
_LINES_OVERLAP_SECONDS = 6 * 3600  # for a line that shows up in the list later than its time says
_PAYOUTS_OVERLAP_SECONDS = 14 * 24 * 3600  # a paid payout can still fail, and its trace id comes late


class StripeBalance:
    def __init__(self, api: Any, answer: Callable[[Callable[[], Outcome[Any]]], Outcome[Any]]) -> None:
        """`api` is the SDK's client, and `answer` turns the SDK's exceptions into outcomes."""
        self._api, self._answer = api, answer

    def check(self) -> list[Check]:
        one = {"limit": 1}
        return [
            permission_check("Balance: read", lambda: self._ask(self._api.balance_transactions.list, one)),
            permission_check("Payouts: read", lambda: self._ask(self._api.payouts.list, one)),
        ]

    def fetch(self, request: FetchRequest) -> Iterator[BalancePage]:
        since = int(request.since.timestamp())
        yield from self._lines(max(since, request.bookmark.get("lines", 0) - _LINES_OVERLAP_SECONDS))
        start = max(since, request.bookmark.get("payouts", 0) - _PAYOUTS_OVERLAP_SECONDS)
        yield from self._payouts(start, request.complete)
        balance, held = self._ask(self._api.balance.retrieve, {}), dict[str, int]()
        for part in (*balance["available"], *balance["pending"]):
            currency = part["currency"].upper()
            held[currency] = held.get(currency, 0) + UNITS.from_wire(part["amount"], currency)
        yield BalancePage(held=[Money(amount, currency) for currency, amount in held.items()])

    def _lines(self, start: int) -> Iterator[BalancePage]:
        """Yield the balance lines that were created from `start` on, a time by Stripe's clock.

        Stripe lists the newest first, so the bookmark moves only after the last page.
        """
        newest = 0
        for page in self._pages(self._api.balance_transactions, {"created": {"gte": start}, **_WITH_SOURCES}):
            newest = max([newest, *(line["created"] for line in page)])
            yield BalancePage(lines=[line_report(line) for line in page])
        if newest:
            yield BalancePage(bookmark={"lines": newest})

    def _payouts(self, start: int, complete: frozenset[str]) -> Iterator[BalancePage]:
        payouts = [payout for page in self._pages(self._api.payouts, {"created": {"gte": start}}) for payout in page]
        yield BalancePage(payouts=[payout_report(payout) for payout in reversed(payouts)])
        for payout in reversed(payouts):
            if payout.get("reconciliation_status") == "completed" and payout["id"] not in complete:
                pages = self._pages(self._api.balance_transactions, {"payout": payout["id"], **_WITH_SOURCES})
                # These include lines from before the first day that is fetched, and the payout's own line.
                lines = [line_report(line) for page in pages for line in page]
                paid_out = [line.id for line in lines if line.source_id != payout["id"]]
                yield BalancePage(lines=lines, contents=[Contents(payout["id"], paid_out)])
        if payouts:
            unfinished = [
                payout["created"]
                for payout in payouts
                if payout["status"] not in _STATUSES or payout.get("reconciliation_status") == "in_progress"
            ]
            yield BalancePage(bookmark={"payouts": min([payouts[0]["created"], *unfinished])})

    def _pages(self, service: Any, query: Json) -> Iterator[list[Json]]:
        cursor: Json = {}
        while True:
            page = self._ask(service.list, {"limit": 100, **query, **cursor})
            yield page["data"]
            if not page["has_more"]:
                return
            cursor = {"starting_after": page["data"][-1]["id"]}

    def _ask(self, call: Callable[[Json], Any], query: Json) -> Json:
        return patiently(partial(self._ask_once, call, query))

    def _ask_once(self, call: Callable[[Json], Any], query: Json) -> Json:
        outcome = self._answer(lambda: Done(call(query).to_dict()))
        if not isinstance(outcome, Done | Pending):
            raise Unsuccessful(outcome)
        return dict(outcome.value)


def line_report(line: Json) -> LineReport:
    currency, category = line["currency"].upper(), line.get("reporting_category") or line["type"]
    gross, fee = UNITS.from_wire(line["amount"], currency), UNITS.from_wire(line["fee"], currency)
    kind = _KINDS.get(category, LineKind.OTHER)
    if kind in (LineKind.CHARGEBACK, LineKind.CHARGEBACK_RETURN):
        kind = LineKind.CHARGEBACK if gross < 0 else LineKind.CHARGEBACK_RETURN
    if kind is LineKind.FEE or not gross:
        kind, gross, fee = LineKind.FEE, 0, fee - gross
    source_id = id_of(line.get("source"))
    source: Json = line["source"] if isinstance(line.get("source"), dict) else {}
    is_charge = source.get("object") == "charge" or kind is LineKind.PAYMENT
    paid_in = str(source.get("currency") or currency).upper()
    return LineReport(
        id=line["id"],
        kind=kind,
        type=category,
        at=datetime.fromtimestamp(line["created"], UTC),
        currency=currency,
        gross=gross,
        fee=fee,
        original=Money(abs(UNITS.from_wire(source["amount"], paid_in)), paid_in) if paid_in != currency else None,
        # Another system may make charges without a PaymentIntent.
        payment_id=id_of(source.get("payment_intent")) or (source_id if is_charge else id_of(source.get("charge"))),
        source_id=None if is_charge else source_id,
        reference=(source.get("metadata") or {}).get(REFERENCE),
        description=line.get("description"),
    )


def payout_report(payout: Json) -> PayoutReport:
    currency = payout["currency"].upper()
    return PayoutReport(
        id=payout["id"],
        status=_STATUSES.get(payout["status"], PayoutStatus.PENDING),
        at=datetime.fromtimestamp(payout["created"], UTC),
        currency=currency,
        amount=UNITS.from_wire(payout["amount"], currency),
        arrives_on=datetime.fromtimestamp(payout["arrival_date"], UTC).date(),
        reference=(payout.get("trace_id") or {}).get("value"),
        failure=payout.get("failure_message") or payout.get("failure_code"),
        itemised=payout["automatic"] and payout.get("reconciliation_status") != "not_applicable",
    )
