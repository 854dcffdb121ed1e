"""Adyen's settlement batches, and the report of each, which only a report user may download."""

import base64
import csv
import io
import re
from zoneinfo import ZoneInfo

from flask import Response, request

from sandbox.simulators.adyen.account import MERCHANT, AdyenAccount, new_reference
from sandbox.simulators.base import Fault, Simulator, new_id
from sandbox.simulators.funds import Entry, Funds, Payout, in_major_units

REPORT_USER = "report@Company.Sandbox"
_COLUMNS = (
    "Company Account,Merchant Account,Psp Reference,Merchant Reference,Payment Method,Creation Date,TimeZone,Type,"
    "Modification Reference,Gross Currency,Gross Debit (GC),Gross Credit (GC),Exchange Rate,Net Currency,"
    "Net Debit (NC),Net Credit (NC),Commission (NC),Markup (NC),Scheme Fees (NC),Interchange (NC),Batch Number"
)
_TYPES = {
    "payment": "Settled",
    "refund": "Refunded",
    "refund_returned": "RefundedReversed",
    "chargeback": "Chargeback",
    "chargeback_won": "ChargebackReversed",
    "fee": "Fee",
    "correction": "ManualCorrected",
    "reserve": "DepositCorrection",
    "carried": "Balancetransfer",
    "payout": "MerchantPayout",
    "payout_returned": "MerchantPayout",
}


class AdyenFunds(Funds):
    sender, sender_iban, prefix = "Adyen N.V.", "NL91ABNA0417164300", "payout"
    fixed_fee, fee_per_mille, refund_fee, chargeback_fee = 11, 12, 11, 750

    def __init__(self, simulator: Simulator, account: AdyenAccount) -> None:
        super().__init__(simulator)
        self.account = account
        self.report_password = new_id("pw")
        self.reports: dict[int, bytes] = {}  # by batch; a test may take one away
        self.batch = 1  # the one that is open
        self.same_references = True  # otherwise reports name refunds and disputes differently from webhooks
        path = "/reports/download/MerchantAccount/<merchant>/<name>"
        simulator.blueprint.add_url_rule(path, "report", self._download)

    def text_of(self, payout: Payout) -> str:
        return f"TX{7_000_000_000 + payout.number}XT batch {payout.number}, {MERCHANT}"

    def new_payment_id(self) -> str:
        return new_reference()

    def next_number(self) -> int:
        return self.batch

    def pay_out(self, currency: str = "EUR", amount: int | None = None, *, arrives: bool = True) -> Payout | None:
        """Close the batch and announce its report. A balance that is not positive is carried to the next batch."""
        with self.simulator.lock:
            if not (due := self.available(currency)):
                return None
            total, payout = sum(entry.net for entry in due), None
            if total > 0:
                payout = super().pay_out(currency, arrives=arrives)
                due.append(self.entries[-1])
            else:
                due += [self.add("carried", -total, currency=currency)] if total else []
                unpaid = Payout("", self.batch, self.simulator.now(), currency, 0)
                for entry in due:
                    entry.payout = unpaid
                if total:
                    self.add("carried", total, currency=currency)
            self._publish(due)
            return payout

    def _publish(self, entries: list[Entry]) -> None:
        writer = csv.DictWriter(text := io.StringIO(), _COLUMNS.split(","))
        writer.writeheader()
        writer.writerows(map(self._row, entries))
        self.reports[self.batch], name = text.getvalue().encode(), f"settlement_detail_report_batch_{self.batch}.csv"
        self.batch += 1
        event = {"eventCode": "REPORT_AVAILABLE", "merchantAccountCode": MERCHANT, "merchantReference": ""}
        event |= {"pspReference": name, "success": "true", "eventDate": self.simulator.now().isoformat("T", "seconds")}
        event["reason"] = f"{self.simulator.url}/reports/download/MerchantAccount/{MERCHANT}/{name}"
        self.account.announce(
            "REPORT_AVAILABLE", {**event, "additionalData": {}, "amount": {"currency": "EUR", "value": 0}}
        )

    def _row(self, entry: Entry) -> dict[str, str]:
        at = entry.at.astimezone(ZoneInfo("Europe/Amsterdam"))
        row = {"Company Account": "Sandbox", "Merchant Account": MERCHANT, "Batch Number": str(self.batch)}
        row |= {"Creation Date": f"{at:%Y-%m-%d %H:%M:%S}", "TimeZone": f"{at:%Z}", "Net Currency": entry.currency}
        row[f"Net {'Debit' if entry.net < 0 else 'Credit'} (NC)"] = in_major_units(abs(entry.net), entry.currency)
        row |= {"Type": self._type(entry), "Modification Reference": self._modification(entry)}
        if entry.payment_id:
            amount, currency = entry.paid or (entry.gross, entry.currency)
            row |= {"Psp Reference": entry.payment_id, "Merchant Reference": entry.reference or ""}
            row |= {
                "Gross Currency": currency,
                "Exchange Rate": str(self.rates.get(currency, 1)),
                "Payment Method": "visa",
            }
            row[f"Gross {'Debit' if amount < 0 else 'Credit'} (GC)"] = in_major_units(abs(amount), currency)
            row["Commission (NC)"] = in_major_units(entry.fee, entry.currency)
        return row

    def _type(self, entry: Entry) -> str:
        if entry.kind.startswith("chargeback") and not entry.source_id:  # a capture that failed, or then succeeded
            return "SettledReversed" if entry.gross < 0 else "Settled"
        first = next(other for other in self.entries if other.source_id == entry.source_id)
        return "SecondChargeback" if entry.kind == "chargeback" and first is not entry else _TYPES[entry.kind]

    def _modification(self, entry: Entry) -> str:
        if entry.kind.startswith("payout"):
            return self.text_of(next(payout for payout in self.payouts if payout.id == entry.source_id))
        if not entry.payment_id:
            return f"Transaction Fees {entry.at:%B %Y}" if entry.kind == "fee" else _TYPES[entry.kind]
        return entry.source_id if entry.source_id and self.same_references else entry.id[:16].upper()

    def _download(self, merchant: str, name: str) -> Response:
        def answer(fault: Fault | None) -> Response:
            login = base64.b64encode(f"{REPORT_USER}:{self.report_password}".encode()).decode()
            by_key = request.headers.get("X-API-Key") == self.report_password
            if not by_key and request.headers.get("Authorization") != f"Basic {login}":
                return Response("Unauthorized", 401)
            if fault is Fault.RATE_LIMIT:
                return Response("Too many requests", 429, {"Retry-After": str(self.simulator.retry_after)})
            if fault not in (None, Fault.DROP_ANSWER):
                return Response("Try again later", 503)
            number = re.fullmatch(r"settlement_detail_report_batch_(\d+)\.csv", name)
            content = self.reports.get(int(number[1])) if number and merchant == MERCHANT else None
            return Response(content, mimetype="text/csv") if content else Response("Not found", 404)

        return self.simulator.serve(answer)
