"""Comparing one payment's balance lines with what the books hold of it. Nothing here reads or writes the database.

The result depends only on the lines and the books as they are now, so it does not matter what arrived first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from shared.collection.reported_returns import FROM_REPORT
from shared.ledger.payments import GIVEN_UP, MOVED, Payment
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundStatus
from shared.payouts.records import BalanceLine, LineProblem, LineStatus
from shared.providers.balances import LineKind
from shared.providers.gateway import VOIDED

_CAME_BACK = (RefundStatus.FAILED, RefundStatus.REVERSED, RefundStatus.CANCELED)


@dataclass(frozen=True)
class Finding:
    status: LineStatus
    problem: LineProblem | None = None
    record: Refund | Chargeback | None = None
    moves: int = 0  # how often the money of the line's refund or dispute has moved


Findings = Iterator[tuple[BalanceLine, Finding]]


def _open(problem: LineProblem, record: Refund | Chargeback | None = None, moves: int = 0) -> Finding:
    return Finding(LineStatus.OPEN, problem, record, moves)


def on_its_own(line: BalanceLine) -> Finding:
    """Judge a line that needs no counterpart in the books."""
    return _open(LineProblem.UNKNOWN_TYPE) if line.kind is LineKind.OTHER else Finding(LineStatus.TIED)


@dataclass(eq=False)
class _Series:
    """The lines of one refund or dispute: its money leaves, may come back, and may leave again."""

    source_id: str | None
    out: list[BalanceLine] = field(default_factory=list)
    back: list[BalanceLine] = field(default_factory=list)
    record: Refund | Chargeback | None = None

    @property
    def is_gone(self) -> bool:
        return len(self.out) > len(self.back)

    @property
    def last(self) -> BalanceLine:
        return (self.out if self.is_gone else self.back)[-1]

    @property
    def lines(self) -> list[BalanceLine]:
        return self.out + self.back


def compare(
    lines: Sequence[BalanceLine], payment: Payment, chargebacks: Sequence[Chargeback], *, can_look_up: bool
) -> dict[BalanceLine, Finding]:
    """Judge each line. A provider that can be asked is trusted to give a refund or dispute the same id everywhere."""
    ordered = sorted(lines, key=lambda line: (line.occurred_at, line.id))

    def of(*kinds: LineKind) -> list[BalanceLine]:
        return [line for line in ordered if line.kind in kinds]

    findings = {line: on_its_own(line) for line in ordered}
    credits, failures, moved = of(LineKind.PAYMENT), of(LineKind.PAYMENT_RETURN), payment.status in MOVED
    # Attempts that were credited and then failed cancel out.
    failed = max(0, min(len(failures), len(credits) - moved))
    credits, failures = credits[failed:], failures[failed:] if moved else []
    if credits:
        findings[credits[0]] = _credit(credits[0], payment, can_look_up)
    taken = of(LineKind.CHARGEBACK, LineKind.CHARGEBACK_RETURN)
    if any(line.source_id == VOIDED for line in taken):
        taken += credits[1:]  # a capture that succeeded after it had failed
    else:
        findings |= dict.fromkeys(credits[1:], _open(LineProblem.TWICE))
    for series in _paired(of(LineKind.REFUND, LineKind.REFUND_RETURN), payment.refunds, can_look_up):
        findings |= _judged(series, can_look_up)
    for series in _paired([*taken, *failures], chargebacks, can_look_up):
        findings |= _judged(series, can_look_up)
    return findings


def _credit(line: BalanceLine, payment: Payment, can_look_up: bool) -> Finding:
    if payment.status in MOVED:
        fits = has_amount(line, payment.size, payment.currency)
        return Finding(LineStatus.TIED) if fits else _open(LineProblem.OTHER_AMOUNT)
    awaits_its_return = payment.status in GIVEN_UP and line.status is LineStatus.UNDER_WAY
    is_ahead = can_look_up and (payment.processing or awaits_its_return)
    return Finding(LineStatus.UNDER_WAY) if is_ahead else _open(LineProblem.NOT_COLLECTED)


def has_amount(line: BalanceLine, size: int, currency: str) -> bool:
    """Tell whether a line is of this amount. A converted line without its original amount matches any amount."""
    if line.original_currency is None and line.currency != currency:
        return True
    return line.original == (size, currency)


def _id_of(record: Refund | Chargeback) -> str | None:
    return record.provider_refund_id if isinstance(record, Refund) else record.external_id.removesuffix(FROM_REPORT)


def _is_gone(record: Refund | Chargeback) -> bool:
    return record.status in (RefundStatus.REFUNDED, ChargebackStatus.CHARGED_BACK)


def _paired(
    lines: Sequence[BalanceLine], records: Sequence[Refund] | Sequence[Chargeback], can_look_up: bool
) -> list[_Series]:
    """Group lines into series and give each its record: by the provider's id, and else by the amount."""
    all_series = _grouped(lines)
    free: list[Refund | Chargeback] = [*records]

    def take(series: _Series, record: Refund | Chargeback | None) -> None:
        if record:
            series.record = record
            free.remove(record)

    for series in all_series:
        ids = {series.source_id, *(line.source_id for line in series.lines)} - {None}
        take(series, next((record for record in free if _id_of(record) in ids), None))
    # First those whose state agrees too, so that of two equal refunds the one that failed gets the right lines.
    for strictly in (True, False):
        for series in all_series:
            if series.record is None and not (can_look_up and series.source_id):
                take(series, next((record for record in free if _may_be(series, record, strictly)), None))
    return all_series


def _grouped(lines: Sequence[BalanceLine]) -> list[_Series]:
    all_series: list[_Series] = []
    for line in sorted(lines, key=lambda line: line.gross > 0):
        source_id = VOIDED if line.kind is LineKind.PAYMENT else line.source_id
        series = next((other for other in all_series if source_id and other.source_id == source_id), None)
        if series is None and line.gross > 0:
            gone = (other for other in all_series if other.is_gone and other.last.original == line.original)
            series = next(gone, None)
        if series is None:
            all_series.append(series := _Series(source_id))
        (series.back if line.gross > 0 else series.out).append(line)
    # A second chargeback may come under an id of its own. It continues the dispute that was won.
    for series in [one for one in all_series if one.is_gone and one.last.kind is LineKind.CHARGEBACK]:
        won = (other for other in all_series if other.out and not other.is_gone)
        earlier = (other for other in won if other.last.occurred_at <= series.out[0].occurred_at)
        if first := next((other for other in earlier if _continues(other, series)), None):
            first.out += series.out
            first.back += series.back
            all_series.remove(series)
    return all_series


def _continues(won: _Series, series: _Series) -> bool:
    return series.out[0].type != won.out[0].type and series.last.original == won.last.original


def _may_be(series: _Series, record: Refund | Chargeback, strictly: bool) -> bool:
    if not has_amount(series.last, record.amount, record.currency) or VOIDED in (series.source_id, _id_of(record)):
        return False
    if isinstance(record, Refund):
        came_back = record.status in _CAME_BACK and record.provider_refund_id is not None
        if not (came_back or record.status in (RefundStatus.REFUNDED, RefundStatus.PENDING)):
            return False
    return not strictly or _is_gone(record) == series.is_gone


def _judged(series: _Series, can_look_up: bool) -> Findings:
    """Compare the lines of one refund or dispute with its record in the books.

    Only the last line can be missing from the books, because the ones before it cancel out.
    """
    record, moves = series.record, len(series.lines)
    earlier = last = Finding(LineStatus.TIED, record=record)
    missing = _open(LineProblem.NOT_BOOKED, record, moves)
    if record is None:
        last = last if len(series.out) == len(series.back) else missing
    elif not has_amount(series.last, record.amount, record.currency):
        earlier = last = _open(LineProblem.OTHER_AMOUNT, record)
    elif isinstance(record, Refund):
        if record.under_way:
            earlier = Finding(LineStatus.UNDER_WAY, record=record)
            last = earlier if can_look_up and series.is_gone else missing
        elif _is_gone(record) and not series.is_gone:
            last = missing
        elif record.status is RefundStatus.REJECTED and series.is_gone:
            last = _open(LineProblem.CONTRADICTED, record)
    elif _is_gone(record) != series.is_gone:
        # Reports lag behind webhooks, so the books may well be further on than the lines.
        stage = 0 if record.external_id == VOIDED else record.stage
        if max(moves, 2 * bool(series.back)) > max(stage, 1 if _is_gone(record) else 2):
            last = missing
    for line in series.lines:
        yield line, last if line is series.last else earlier
