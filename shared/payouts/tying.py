"""Tying balance lines to our payments, refunds and chargebacks, and raising a task for each line that does not tie."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import or_, select
from sqlalchemy.orm import selectinload

from shared.core.db import batches, db, release
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.books import open_books
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import MOVED, Payment
from shared.ledger.provider_references import is_unmarked, own_kind
from shared.ledger.refunds import Chargeback, Refund
from shared.payouts.comparing import Finding, compare, on_its_own
from shared.payouts.records import UNDECIDED, BalanceLine, LineProblem, LineStatus
from shared.providers.balances import LineKind
from shared.providers.configuration import all_providers

PROBLEMS = {
    LineProblem.UNKNOWN_TYPE: N_("Tallyport does not know this type of line."),
    LineProblem.UNKNOWN_PAYMENT: N_("Its reference is Tallyport's, but the books have no such payment."),
    LineProblem.NO_PAYMENT: N_("The provider does not say which payment it belongs to."),
    LineProblem.NOT_COLLECTED: N_("The provider has credited this payment, but the books do not have it as collected."),
    LineProblem.NOT_BOOKED: N_("The books do not have this. Its webhook may have been lost."),
    LineProblem.OTHER_AMOUNT: N_("The books have another amount for it."),
    LineProblem.TWICE: N_("The provider has credited this payment before."),
    LineProblem.CONTRADICTED: N_("The books have this refund as rejected."),
}
NOT_BOOKED = TaskKind(
    "line_not_booked",
    N_("Only the provider's report knows of this"),
    N_("%(kind)s of %(amount)s at “%(name)s” on %(day)s is not in the books. Its webhook may have been lost."),
    N_("Check and book it"),
)
NOT_TIED = TaskKind(
    "line_not_tied",
    N_("A provider's line does not tie"),
    N_("%(amount)s at “%(name)s” on %(day)s (%(type)s). %(cause)s"),
    N_("Tie or explain it"),
)
_OF_THE_BOOKS = {
    *(LineKind.PAYMENT, LineKind.PAYMENT_RETURN, LineKind.REFUND, LineKind.REFUND_RETURN),
    *(LineKind.CHARGEBACK, LineKind.CHARGEBACK_RETURN),
}


def belongs_in_the_books(line: BalanceLine) -> bool:
    return line.kind in _OF_THE_BOOKS


def can_be_booked(line: BalanceLine) -> bool:
    """Tell whether an open line says enough to book it."""
    if line.status is not LineStatus.OPEN:
        return False
    if line.problem is LineProblem.UNKNOWN_PAYMENT:
        return line.kind is LineKind.PAYMENT and own_kind(line.reference) is not None
    has_record = line.gross < 0 or bool(line.refund_id or line.chargeback_id)
    return line.problem is LineProblem.NOT_COLLECTED or (line.problem is LineProblem.NOT_BOOKED and has_record)


def tie_lines() -> None:
    """Compare the lines that are new or not yet tied with the books, a batch in each transaction."""
    line = BalanceLine
    now_known = select(Payment.id).where(Payment.provider_payment_id == line.provider_payment_id).exists()
    waiting = db.session.scalars(select(line.id).where(line.status.in_(UNDECIDED))).all()
    ours_after_all = db.session.scalars(select(line.id).filter_by(status=LineStatus.FOREIGN).where(now_known)).all()
    release()
    for batch in batches(sorted({*waiting, *ours_after_all})):
        with open_books() as books:
            named = select(line.provider_payment_id).where(line.id.in_(batch))
            owners = select(Payment.account_id).where(Payment.provider_payment_id.in_(named))
            books.lock(db.session.scalars(owners).all())
            tie_these(batch)


def tie_these(line_ids: Sequence[int]) -> dict[BalanceLine, Finding]:
    """Compare these lines, and the others of their payments, in the caller's transaction."""
    return _Groups(BalanceLine.id.in_(line_ids)).tie()


def follow_lines(books: LedgerChanges) -> None:
    """Compare a payment's lines again when it changes, as when a webhook comes after the provider's report."""
    refunded = (refund.payment for refund in books.changed_refunds.values())
    changed = (payment for payment in (*books.changed_payments.values(), *refunded) if payment.provider_id)
    payments = {p.id: p.provider_payment_id for p in changed if p.provider_payment_id or p.status in MOVED}
    for batch in batches(payments):
        named = BalanceLine.provider_payment_id.in_([payments[key] for key in batch if payments[key]])
        _Groups(or_(named, BalanceLine.payment_id.in_(batch))).tie()


class _Groups:
    """Some lines together with all others of the same payments, and those payments."""

    def __init__(self, condition: Any) -> None:
        lines = db.session.scalars(select(BalanceLine).where(condition)).all()
        self.lines: dict[tuple[str, str], list[BalanceLine]] = defaultdict(list)
        self.payments: dict[tuple[str, str], Payment] = {}
        self.alone = [line for line in lines if line.provider_payment_id is None]
        self.providers = {provider.id: provider for provider in all_providers()} if lines else {}
        if ids := {line.provider_payment_id for line in lines if line.provider_payment_id}:
            for line in db.session.scalars(select(BalanceLine).where(BalanceLine.provider_payment_id.in_(ids))):
                self.lines[self.providers[line.provider_id].kind, line.provider_payment_id or ""].append(line)
            self._find_payments(ids)

    def _find_payments(self, ids: Iterable[str]) -> None:
        """Find each payment by the provider's id, else by a clerk's choice, else by our reference."""

        def payments(condition: Any) -> Sequence[Payment]:
            own = select(Payment).where(condition, Payment.origin_id.is_(None))
            return db.session.scalars(own.options(selectinload(Payment.refunds))).all()

        for payment in payments(Payment.provider_payment_id.in_(ids)):
            if payment.provider_id:
                self.payments[self.providers[payment.provider_id].kind, payment.provider_payment_id or ""] = payment
        unknown = [(key, line) for key, lines in self.lines.items() if key not in self.payments for line in lines]
        if chosen := {line.payment_id: key for key, line in unknown if line.by_hand}:
            self.payments |= {chosen[payment.id]: payment for payment in payments(Payment.id.in_(chosen))}
        if named := {line.reference: key for key, line in unknown if line.reference}:
            for payment in payments(Payment.reference.in_(named)):
                # If the provider has confirmed this payment under another id, the line is a second payment with the
                # same reference, and is not tied to it.
                if payment.status not in MOVED or payment.awaits_proof or not payment.provider_payment_id:
                    self.payments.setdefault(named[payment.reference], payment)

    def tie(self) -> dict[BalanceLine, Finding]:
        findings = {line: self._without_payment(line, False) for line in self.alone}
        owners: dict[BalanceLine, Payment] = {}
        chargebacks = defaultdict(list)
        if self.payments:
            of_payments = Chargeback.payment_id.in_([payment.id for payment in self.payments.values()])
            for chargeback in db.session.scalars(select(Chargeback).where(of_payments).order_by(Chargeback.id)):
                chargebacks[chargeback.payment_id].append(chargeback)
        for key, lines in self.lines.items():
            if payment := self.payments.get(key):
                can_look_up = self.providers[lines[0].provider_id].gateway_type.can_look_up
                findings |= compare(lines, payment, chargebacks[payment.id], can_look_up=can_look_up)
                owners |= dict.fromkeys(lines, payment)
            else:
                is_ours = any(own_kind(line.reference) or is_unmarked(line.reference) for line in lines)
                findings |= {line: self._without_payment(line, is_ours) for line in lines}
        self._write(findings, owners)
        return findings

    def _without_payment(self, line: BalanceLine, is_ours: bool) -> Finding:
        if line.provider_payment_id is None:
            return Finding(LineStatus.OPEN, LineProblem.NO_PAYMENT) if belongs_in_the_books(line) else on_its_own(line)
        if not is_ours:
            return Finding(LineStatus.FOREIGN)
        return Finding(LineStatus.OPEN, LineProblem.UNKNOWN_PAYMENT) if belongs_in_the_books(line) else on_its_own(line)

    def _write(self, findings: dict[BalanceLine, Finding], owners: dict[BalanceLine, Payment]) -> None:
        closed, opened = [], []
        for line, finding in findings.items():
            before, payment, record = (line.status, line.problem), owners.get(line), finding.record
            # An explanation stands until the line ties after all.
            is_explained = line.explanation is not None and finding.status is not LineStatus.TIED
            line.status, line.problem = LineStatus.EXPLAINED if is_explained else finding.status, finding.problem
            line.explanation = line.explanation if is_explained else None
            line.payment_id, line.entity_id = (payment.id, payment.entity_id) if payment else (None, line.entity_id)
            line.refund_id = record.id if isinstance(record, Refund) else None
            line.chargeback_id = record.id if isinstance(record, Chargeback) else None
            if payment and line.status is LineStatus.TIED:
                _note_conversion(line, payment, record)
            if before != (line.status, line.problem):
                closed += [line.id] if before[0] is LineStatus.OPEN else []
                opened += [line] if line.status is LineStatus.OPEN else []
        NOT_BOOKED.close_many(BalanceLine, closed)
        NOT_TIED.close_many(BalanceLine, closed)
        for kind, bookable in ((NOT_BOOKED, True), (NOT_TIED, False)):
            lines = [line for line in opened if can_be_booked(line) == bookable]
            if lines:
                kind.open_many(BalanceLine, {line.id: self._details(line) for line in lines})

    def _details(self, line: BalanceLine) -> dict[str, Any]:
        return {
            "kind": line.kind,
            "type": line.type,
            "amount": line.original if belongs_in_the_books(line) else line.money(line.net),
            "name": self.providers[line.provider_id].name,
            "day": line.date,
            "cause": PROBLEMS[line.problem or LineProblem.UNKNOWN_TYPE],
        }


def _note_conversion(line: BalanceLine, payment: Payment, record: Refund | Chargeback | None) -> None:
    """Take the buyer's amount from the books, where a provider converted it and reports only the result."""
    is_known = record or line.kind in (LineKind.PAYMENT, LineKind.PAYMENT_RETURN)
    if is_known and line.original_currency is None and line.currency != payment.currency:
        line.original_amount, line.original_currency = record.amount if record else payment.size, payment.currency
