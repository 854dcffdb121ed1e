"""Adyen's Settlement details report, as Adyen writes it or a spreadsheet saves it. Its columns are read by name."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money, checked_currency, exponent, to_minor
from shared.providers.balances import BalancePage, Contents, LineKind, LineReport, PayoutReport, PayoutStatus
from shared.providers.gateway import VOIDED
from shared.providers.wire import by_code
from shared.tables.layout import Field, Kind, folded
from shared.tables.reading import BadRows, Problem, Table, read_table
from shared.tables.values import Ambiguous, as_date, as_text, date_orders, decimal_marks

# The types with which a capture is taken back. The books know that as a chargeback under the id VOIDED.
_VOIDING = "settledreversed capturefailed"
_KINDS = by_code(
    {
        LineKind.PAYMENT: "settled",
        LineKind.REFUND: "refunded",
        LineKind.REFUND_RETURN: "refundedreversed refundfailed",
        LineKind.CHARGEBACK: f"chargeback secondchargeback {_VOIDING}",
        LineKind.CHARGEBACK_RETURN: "chargebackreversed",
        LineKind.FEE: "fee misccosts paymentcost invoicededuction",
        LineKind.RESERVE: "depositcorrection reserveadjustment",
        LineKind.CARRIED: "balancetransfer",
        LineKind.PAYOUT: "merchantpayout",
    }
)
_WITH_SOURCE = (LineKind.REFUND, LineKind.REFUND_RETURN, LineKind.CHARGEBACK, LineKind.CHARGEBACK_RETURN)
_FEES = ("Commission", "Markup", "Scheme Fees", "Interchange")
_HOURS = {"BST": 1, "CET": 1, "WEST": 1, "CEST": 2, "EET": 2, "EEST": 3, "EDT": -4, "EST": -5, "PDT": -7, "PST": -8}
_BATCH = re.compile(r"\bbatch (\d{1,9})\b", re.IGNORECASE)
_TRANSFER = re.compile(r"TX\d+XT")
_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?\s*([AP]M)?", re.IGNORECASE)
_FORMATTED_NUMBER = re.compile(r"\d{1,3}([.,'\s]\d{3}){5}([.,]0+)?|\d{16}[.,]0+")
_DAY_NUMBER = re.compile(r"\d{5}[.,](\d+)")  # a spreadsheet's count of days, with the time as its fraction
_LARGEST_EXACT_NUMBER = 10**15  # a spreadsheet keeps 15 digits, and older references have 16


def _batch_number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", digits := re.sub(r"[.,]0{1,2}$|[.,' ](?=\d{3})", "", text)):
        raise Refusal(_("“%(value)s” is not a batch number.", value=text))
    return int(digits)


_FIELDS = (
    Field("account", "Merchant Account", "Merchant Account", required=True),
    Field("type", "Type", required=True),
    Field("day", "Creation Date", kind=Kind.DATE, required=True),
    Field("zone", "TimeZone"),
    Field("payment", "Psp Reference"),
    Field("reference", "Merchant Reference", "Merchant Reference", longest=2000),
    Field("modification", "Modification Reference", longest=2000),
    Field("batch", "Batch Number", check=_batch_number),
    Field("gross_currency", "Gross Currency", check=checked_currency),
    Field("gross_debit", "Gross Debit (GC)", kind=Kind.AMOUNT),
    Field("gross_credit", "Gross Credit (GC)", kind=Kind.AMOUNT),
    Field("rate", "Exchange Rate", kind=Kind.AMOUNT),
    Field("net_currency", "Net Currency", required=True, check=checked_currency),
    Field("net_debit", "Net Debit (NC)", "Net Debit (NC)", Kind.AMOUNT),
    Field("net_credit", "Net Credit (NC)", "Net Credit (NC)", Kind.AMOUNT),
    *(Field(name, f"{name} (NC)", kind=Kind.AMOUNT) for name in _FEES),
)
_OPTIONAL = ("zone", "batch", "rate", *_FEES)


@dataclass(frozen=True)
class _Row:
    account: str
    batch: int
    line: LineReport


def read_report(content: bytes) -> dict[str, BalancePage]:
    """Read a report into one page for each merchant account. If any row is bad, the whole file is refused."""
    table = read_table(content, _FIELDS)
    if missing := [field.label for field in _FIELDS if field.name not in (*table.columns, *_OPTIONAL)]:
        if b"balance_transaction_id" in content[:4096]:
            raise Refusal(_("This is a report from Stripe. It is not needed: Tallyport fetches Stripe's payouts."))
        message = _("This is not a Settlement details report from Adyen, or it lacks the columns: %(missing)s.")
        raise Refusal(message % {"missing": ", ".join(missing)})
    problems: list[Problem] = []
    _assume_adyens_decimal_point(table)
    _refuse_ambiguous_dates(table)
    records, cells, rows = list(table.records(problems)), dict(table.rows), []
    # Without the column, the row of the payout tells the batch.
    payouts = (values for _number, values in records if folded(values["type"]) == "merchantpayout")
    named = {int(found[1]) for values in payouts if (found := _BATCH.search(values["modification"] or ""))}
    for number, values in records:
        raw = {name: cells[number][column] for name, column in table.columns.items()}
        if rounded := [name for name in ("payment", "modification") if _may_be_rounded(raw[name])]:
            message = _("A spreadsheet has rounded this reference. Import the file as Adyen made it.")
            problems.append(table.problem(number, rounded[0], message))
        elif values["batch"] is None and len(named) != 1:
            problems.append(table.problem(number, "type", _("The row has no Batch Number. Add that column at Adyen.")))
        else:
            try:
                batch = min(named) if values["batch"] is None else values["batch"]
                rows.append(_Row(values["account"], batch, _line(values, _moment(values, raw["day"]))))
            except Refusal as refusal:
                problems.append(
                    table.problem(number, "net_debit" if values["net_debit"] else "net_credit", str(refusal))
                )
    if problems:
        raise BadRows(problems)
    accounts = dict.fromkeys(row.account for row in rows)
    return {account: _page([row for row in rows if row.account == account]) for account in accounts}


def _assume_adyens_decimal_point(table: Table) -> None:
    """Decide the decimal mark for the whole file, since a rate such as 1.065 cannot prove it by itself."""
    amounts = [table.columns[f.name] for f in _FIELDS if f.kind is Kind.AMOUNT and f.name in table.columns]
    proven = decimal_marks(cells[column] for _number, cells in table.rows for column in amounts)
    if len(proven) < 2:
        table.options = replace(table.options, decimal=next(iter(proven), "."))


def _refuse_ambiguous_dates(table: Table) -> None:
    days = {cells[table.columns["day"]] for _number, cells in table.rows}
    for cell in () if len(date_orders(days)) == 1 else days:
        try:
            with suppress(Refusal):  # that is reported with its row
                as_date(cell, None)
        except Ambiguous:
            message = _("“%(value)s” can start with the day or the month. Import the file as Adyen made it.")
            raise Refusal(message % {"value": as_text(cell)}) from None


def _may_be_rounded(cell: Any) -> bool:
    if isinstance(cell, str):
        return _FORMATTED_NUMBER.fullmatch(cell.strip()) is not None
    return isinstance(cell, int | float) and abs(cell) >= _LARGEST_EXACT_NUMBER


def _moment(values: dict[str, Any], cell: Any) -> datetime:
    day: date = values["day"]
    at = cell.time() if isinstance(cell, datetime) else time(12)
    if isinstance(cell, str) and (found := _TIME.search(as_text(cell))):
        hour = int(found[1]) % 12 + 12 * (found[4].upper() == "PM") if found[4] else int(found[1])
        at = time(hour, int(found[2]), int(found[3] or 0))
    elif found := _DAY_NUMBER.fullmatch(as_text(cell)):
        at = datetime.fromtimestamp(min(round(float(f"0.{found[1]}") * 86400), 86399), UTC).time()
    zone = timezone(timedelta(hours=_HOURS.get((values["zone"] or "").upper(), 0)))
    return datetime.combine(day, at, zone).astimezone(UTC)


def _line(values: dict[str, Any], at: datetime) -> LineReport:
    def number(name: str) -> Decimal:
        return Decimal(values[name].value) if values[name] else Decimal(0)

    currency, paid_in, code = values["net_currency"], values["gross_currency"], folded(values["type"])
    kind, paid = _KINDS.get(code, LineKind.OTHER), number("gross_credit") - number("gross_debit")
    net = to_minor(number("net_credit") - number("net_debit"), currency)
    fees = _rounded(sum((number(name) for name in _FEES), Decimal(0)), currency)
    original = None
    # Somebody else pays out a payment that is settled externally, so only its fee touches this balance.
    if kind is LineKind.FEE or ("externally" in code and net in (0, -fees)):
        kind, gross = LineKind.FEE, 0
    elif kind not in (LineKind.PAYMENT, *_WITH_SOURCE):
        gross = net
    elif not paid or not paid_in:
        raise Refusal(_("The row has no gross amount and currency."))
    elif paid_in == currency:
        gross = to_minor(paid, currency)
    else:
        original = Money(abs(to_minor(paid, paid_in)), paid_in)
        states_fees = any(values[name] for name in _FEES) or not values["rate"]
        gross = net + fees if states_fees else _rounded(paid * number("rate"), currency)
    modification = " ".join((values["modification"] or "").split()) or None
    source_id = VOIDED if code in _VOIDING.split() else modification if kind in _WITH_SOURCE else None
    return LineReport(
        id=f"{code}|{values['payment']}|{modification}|{currency}|{net}",
        kind=kind,
        type=values["type"],
        at=at,
        currency=currency,
        gross=gross,
        fee=gross - net,
        original=original,
        payment_id=values["payment"],
        source_id=source_id,
        reference=values["reference"],
        description=None if values["payment"] else modification,
    )


def _rounded(amount: Decimal, currency: str) -> int:
    if amount.adjusted() > 15:
        raise Refusal(_("The amount %(amount)s is too large.", amount=amount))
    return to_minor(amount.quantize(Decimal(1).scaleb(-exponent(currency)), ROUND_HALF_UP), currency)


def _page(rows: Sequence[_Row]) -> BalancePage:
    """Give the rows their ids, and find each batch's payout.

    Adyen gives a row no id. Its batch and content make one that stays the same in a file that was sorted, filtered or
    joined with others.
    """
    account, seen = rows[0].account, Counter[str]()
    batches: dict[tuple[int, str], list[LineReport]] = defaultdict(list)
    # Two rows can well be equal. But where the row of a payout is repeated, the file holds that batch several times.
    own_rows = Counter((row.batch, row.line.id) for row in rows if row.line.kind is LineKind.PAYOUT)
    copies = {batch: count for (batch, _content), count in own_rows.most_common()}
    for row in rows:
        key = f"{account}:{row.batch}:{hashlib.sha256(row.line.id.encode()).hexdigest()[:16]}"
        place, copy = divmod(seen[key], copies.get(row.batch, 1))
        seen[key] += 1
        if not copy:
            batches[row.batch, row.line.currency].append(replace(row.line, id=f"{key}:{place + 1}", report=row.batch))
    lines, payouts, contents = [], [], []
    for (batch, _currency), found in batches.items():
        named = [_with_payout_id(line, account, batch) if line.kind is LineKind.PAYOUT else line for line in found]
        own = sorted((line for line in named if line.kind is LineKind.PAYOUT), key=lambda line: (line.gross, line.id))
        lines += named
        payouts += [_payout(line, batch, itemised=line is own[0]) for line in own]
        if own:
            contents.append(Contents(own[0].source_id or "", [line.id for line in named if line is not own[0]]))
    # A whole batch adds up to zero. One that does not is still to be fetched or uploaded in full.
    cut = {batch for (batch, _currency), found in batches.items() if sum(line.gross - line.fee for line in found)}
    whole = sorted({row.batch for row in rows} - cut)
    return BalancePage(lines=lines, payouts=payouts, contents=contents, reports=whole, partial_reports=sorted(cut))


def _with_payout_id(line: LineReport, account: str, batch: int) -> LineReport:
    """Name the payout of a MerchantPayout row. A credit that names an earlier batch is a payout that came back."""
    named, transfer = _BATCH.search(line.description or ""), _TRANSFER.search(line.description or "")
    if line.gross > 0 and named and int(named[1]) < batch:
        line, batch = replace(line, kind=LineKind.PAYOUT_RETURN), int(named[1])
    return replace(line, source_id=f"{account}:{batch}:{line.currency}:{transfer[0] if transfer else abs(line.gross)}")


def _payout(line: LineReport, batch: int, *, itemised: bool) -> PayoutReport:
    transfer = _TRANSFER.search(line.description or "")
    return PayoutReport(
        id=line.source_id or "",
        status=PayoutStatus.PAID,
        at=line.at,
        currency=line.currency,
        amount=-line.gross,
        reference=f"{transfer[0]} batch {batch}" if transfer else f"batch {batch}",
        itemised=itemised,
    )
