"""Ranked proposals for an item that was not settled, each with its reasons."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import select

from shared.banking.matching.allocating import less_discount
from shared.banking.matching.configurations import Criterion, Rule
from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.numbers import Confidence, digits_of
from shared.banking.matching.reasons import MatchReason, stored
from shared.core.db import db
from shared.ledger.payments import MatchingResult, Payment, PaymentStatus

MOST = 5
_MOST_PAYERS = 20
_WIDEST_SCAN = 2000  # minor units of tolerance that are looked up one by one
_PAYER_SIGNS = {MatchReason.IBAN, MatchReason.NAME, MatchReason.SIMILAR_NAME, MatchReason.CUSTOMER_NUMBER}
_NUMBER_SIGNS = {MatchReason.NUMBER, MatchReason.REFERENCE, MatchReason.SHORT_NUMBER, MatchReason.MISTYPED}


class _Proposal(NamedTuple):
    account_id: int
    debts: list[Debt]
    reasons: list[MatchReason]

    @property
    def score(self) -> int:
        return sum(reason.weight for reason in self.reasons)

    def as_stored(self) -> dict[str, Any]:
        entries = [entry_id for debt in self.debts for entry_id, size in debt.parts.items() if size]
        return {"account": self.account_id, "entries": entries, "reasons": stored(self.reasons)}


def propose(evidence: Evidence, rules: list[Rule]) -> tuple[MatchingResult, list[dict[str, Any]]]:
    """Rank the proposals for an item. Each names an account and its entries to settle in order.

    A proposal without entries is to put the money on that account.
    """
    tolerances = [rule.tolerance(evidence.item.currency) for rule in rules if rule.criterion is Criterion.AMOUNT]
    tolerance = max(tolerances, default=0)
    payers = sorted(evidence.payers, key=lambda key: (-sum(why.weight for why in evidence.signs_of(key)), key))
    named = [mention.known.owner.account_id for mention in evidence.mentions]
    proposals = [
        p for key in dict.fromkeys(named + payers[:_MOST_PAYERS]) for p in _of_account(evidence, key, tolerance)
    ]
    if not payers:
        proposals += [
            _weighed(evidence, [debt], {debt: MatchReason.MISTYPED}, tolerance) for debt in _a_slip_away(evidence)
        ]
    if tolerances:
        seen = {debt for proposal in proposals for debt in proposal.debts}
        others = (debt for debt in _of_amount(evidence, tolerance) if debt not in seen)
        proposals += [_weighed(evidence, [debt], {}, tolerance) for debt in islice(others, MOST)]
    proposals = sorted((p for p in proposals if p.score > 0), key=lambda proposal: -proposal.score)[:MOST]
    return _result(proposals, payers), [proposal.as_stored() for proposal in proposals]


def _of_account(evidence: Evidence, account_id: int, tolerance: int) -> Iterator[_Proposal]:
    mentions = [mention for mention in evidence.mentions if mention.known.owner.account_id == account_id]
    signs = evidence.signs_of(account_id)
    if signs or any(mention.clarity > Confidence.FAINT for mention in mentions):
        mentions += evidence.shortened(account_id, mentions)
    named: dict[Debt, MatchReason] = {}
    for mention in sorted(mentions, key=lambda mention: -mention.clarity):
        whole = MatchReason.NUMBER if mention.known.kind is Criterion.STATEMENT_NO else MatchReason.REFERENCE
        named.setdefault(mention.known.owner, whole if mention.clarity > Confidence.FAINT else MatchReason.SHORT_NUMBER)
    quoted = [debt for debt in named if debt.unpaid]
    debts = evidence.open_debts(account_id) if signs else quoted
    groups = [[debt] for debt in debts] + [quoted] + evidence.adding_up(debts, tolerance)
    for group in {frozenset(group): group for group in groups if group}.values():
        yield _weighed(evidence, group, named, tolerance)
    if signs and not debts:
        yield _Proposal(account_id, [], [*signs, MatchReason.PAID] if named else signs)


def _a_slip_away(evidence: Evidence) -> list[Debt]:
    """Return the debts of this amount whose number is one typing error away from the one written."""
    named = [mention.known for mention in evidence.mentions if mention.clarity is Confidence.CLEAR][:MOST]
    near = (other for known in named for other in evidence.directory.numbers.slips_from(digits_of(known.number)))
    debts = {other.owner for other in near if other.kind is not Criterion.ACCOUNT_NO}
    debts -= {mention.known.owner for mention in evidence.mentions}
    return sorted((debt for debt in debts if evidence.fits(debt) and evidence.pays(debt)), key=lambda d: min(d.parts))


def _of_amount(evidence: Evidence, tolerance: int) -> Iterator[Debt]:
    by_size = evidence.directory.near_size(evidence.size, tolerance)
    if tolerance <= _WIDEST_SCAN:
        sizes = list(range(evidence.size - tolerance, evidence.size + tolerance + 1))
    else:
        sizes = [size for size in by_size if abs(size - evidence.size) <= tolerance]
    for size in sorted(sizes, key=lambda size: abs(size - evidence.size)):
        debts = by_size.get(size, [])
        while debts and not debts[-1].unpaid:
            debts.pop()
        yield from (d for d in reversed(debts) if d.unpaid == size and evidence.fits(d) and not evidence.obstacle(d))


def _weighed(evidence: Evidence, debts: list[Debt], named: dict[Debt, MatchReason], tolerance: int) -> _Proposal:
    account_id, total = debts[0].account_id, sum(debt.unpaid for debt in debts)
    signs = evidence.signs_of(account_id)
    reasons = [max((named[d] for d in debts), key=lambda why: why.weight)] if all(d in named for d in debts) else []
    if not reasons and signs and len(debts) == 1 and evidence.is_mistyped(debts[0]):
        reasons.append(MatchReason.MISTYPED)
    is_quoted = bool(reasons)
    reasons += signs
    if total == evidence.size or (len(debts) == 1 and evidence.pays(debts[0])):
        reasons.append(MatchReason.AMOUNT)
    elif (signs or is_quoted) and less_discount(evidence, debts):
        reasons.append(MatchReason.LESS_DISCOUNT)
    elif abs(total - evidence.size) <= tolerance:
        reasons.append(MatchReason.NEAR_AMOUNT)
    else:
        reasons.append(MatchReason.PART if evidence.size < total else MatchReason.MORE)
    if not signs and evidence.payers:
        reasons.append(MatchReason.OTHER_PAYER)
    elif not signs and is_quoted:
        reasons.append(MatchReason.UNKNOWN_PAYER)
    reasons += dict.fromkeys(filter(None, map(evidence.obstacle, debts)))
    return _Proposal(account_id, debts, reasons)


def _result(proposals: list[_Proposal], payers: list[int]) -> MatchingResult:
    if proposals and proposals[0].debts and (len(proposals) == 1 or proposals[0].score > proposals[1].score):
        reasons = set(proposals[0].reasons)
        if reasons & _NUMBER_SIGNS or (reasons & _PAYER_SIGNS and MatchReason.AMOUNT in reasons):
            return MatchingResult.ENTRY_MATCHED
    return MatchingResult.ACCOUNT_MATCHED if len(payers) == 1 else MatchingResult.UNMATCHED


def propose_returned(item: Any) -> list[dict[str, Any]]:
    """Propose the payments of the same other party and amount, of which this item may be the return."""
    if not item.iban:
        return []
    size, sign = item.effective_amount or abs(item.amount), 1 if item.amount > 0 else -1
    payments = db.session.scalars(
        select(Payment.id)
        .filter_by(counterparty_iban=item.iban, entity_id=item.entity_id, currency=item.currency)
        .where(Payment.initial_amount == sign * size, Payment.date <= item.booking_date, Payment.origin_id.is_(None))
        .where(Payment.status.in_((PaymentStatus.COLLECTED, PaymentStatus.FINAL)))
        .order_by(Payment.date.desc(), Payment.id.desc())
        .limit(MOST)
    )
    return [
        {"payment": payment_id, "reasons": stored([MatchReason.IBAN, MatchReason.AMOUNT])} for payment_id in payments
    ]
