"""What a careful clerk would do with an item unasked. A wrong settlement is far worse than none.

A number needs the amount or the payer to agree, unless it is unmistakable; a payer needs the amount to single out
what is paid. Whenever the signs point at different customers, the item is left to a person.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from shared.banking.matching.configurations import Criterion, Rule
from shared.banking.matching.directory import Debt, Directory
from shared.banking.matching.evidence import Evidence, written
from shared.banking.matching.names import Likeness, likeness, words
from shared.banking.matching.numbers import Clarity, Mention, digits_of, is_slip
from shared.banking.matching.reasons import Why
from shared.banking.matching.slips import may_be_a_slip
from shared.providers.registry import GATEWAYS

_NUMBERED = (Criterion.STATEMENT_NO, Criterion.PAYMENT_REFERENCE)
_PROVIDERS = re.compile("|".join(kind.payout_sender for kind in GATEWAYS.values()), re.IGNORECASE)
_PROVIDER_IN_TEXT = re.compile("|".join(kind.payout_text for kind in GATEWAYS.values()), re.IGNORECASE)


@dataclass(slots=True)
class Verdict:
    """Settle `debts` in order, or with none put the money on the account, or with no account ignore the item."""

    reasons: list[Why]
    account_id: int | None = None
    debts: list[Debt] = field(default_factory=list)
    credits: list[Debt] = field(default_factory=list)  # netted against what the money leaves of the debts

    @property
    def teaches_iban(self) -> bool:
        """Only two signs besides the IBAN itself confirm whose it is."""
        reasons = set(self.reasons)
        named = reasons & {Why.NUMBER, Why.REFERENCE, Why.CUSTOMER_NUMBER}
        return bool(self.debts and named and reasons & {Why.AMOUNT, Why.NAME, Why.SIMILAR_NAME})


@dataclass(slots=True)
class Case:
    """An item, and what was found against settling it."""

    evidence: Evidence
    doubts: list[Why] = field(default_factory=list)

    def doubt(self, why: Why) -> None:
        if why not in self.doubts:
            self.doubts.append(why)


def is_provider_payout(item: Any) -> bool:
    if item.amount < 0:
        return False
    return bool(_PROVIDERS.fullmatch(item.name) if item.name else _PROVIDER_IN_TEXT.search(written(item)))


def is_ignored_by(rule: Rule, item: Any) -> bool:
    texts = (item.name, item.iban, item.remittance, item.note, item.code)
    pattern = rule.pattern if rule.criterion is Criterion.IGNORE else None
    return pattern is not None and any(pattern.search(text) for text in texts if text)


def decide(case: Case, rules: list[Rule], directory: Directory) -> Verdict | None:
    """The first certain answer of the rules, in their order."""
    item, on_account = case.evidence.item, None
    for rule in rules:
        if rule.criterion is Criterion.IGNORE:
            if is_ignored_by(rule, item):
                return Verdict([Why.RULE])
            continue
        tried = case
        if rule.pattern:
            found = [match[match.lastindex or 0] for match in rule.pattern.finditer(written(item))]
            if not any(found):
                continue
            if rule.criterion in (*_NUMBERED, Criterion.ACCOUNT_NO):
                tried = Case(Evidence(item, directory, " ; ".join(found)), case.doubts)
        verdict = _apply(tried, rule)
        if verdict and (obstacle := next(filter(None, map(case.evidence.obstacle, verdict.debts)), None)):
            case.doubt(obstacle)
        elif verdict and verdict.debts:
            return verdict
        elif verdict and item.amount > 0:
            on_account = on_account or verdict
    return on_account


def _apply(case: Case, rule: Rule) -> Verdict | None:
    tolerance = rule.tolerance(case.evidence.item.currency)
    if rule.criterion in _NUMBERED:
        return _by_number(case, rule.criterion, tolerance)
    # The amount alone only ever makes a proposal.
    return None if rule.criterion is Criterion.AMOUNT else _by_payer(case, rule.criterion, tolerance)


def _by_number(case: Case, kind: Criterion, tolerance: int) -> Verdict | None:
    evidence = case.evidence
    by_account: dict[int, list[Mention]] = defaultdict(list)
    for mention in evidence.mentions:
        by_account[mention.known.owner.account_id].append(mention)
    accounts = [key for key, mentions in by_account.items() if any(m.known.kind is kind for m in mentions)]
    if (
        kind is Criterion.STATEMENT_NO
        and evidence.text.runs
        and all(m.clarity is Clarity.FAINT for m in evidence.mentions)
    ):
        accounts += evidence.payers - set(accounts)  # a payer's own numbers are known by their ends too
    verdicts = [v for key in accounts if (v := _within_account(case, key, by_account[key], tolerance))]
    if len(verdicts) > 1:
        verdicts = [v for v in verdicts if Why.IBAN in v.reasons or Why.CUSTOMER_NUMBER in v.reasons] or [
            v for v in verdicts if Why.NAME in v.reasons
        ]
        if len(verdicts) != 1:
            case.doubt(Why.SEVERAL)
    return verdicts[0] if len(verdicts) == 1 else None


def _debts(mentions: list[Mention]) -> list[Debt]:
    return list(dict.fromkeys(mention.known.owner for mention in sorted(mentions, key=lambda m: m.first)))


def _within_account(case: Case, account_id: int, mentions: list[Mention], tolerance: int) -> Verdict | None:
    evidence, signs = case.evidence, case.evidence.signs_of(account_id)
    plain = [mention for mention in mentions if mention.clarity > Clarity.FAINT]
    debts = [debt for debt in _debts(plain) if debt.unpaid]
    exact = bool(debts) and (
        evidence.pays(debts[0], tolerance)
        if len(debts) == 1
        else abs(sum(debt.unpaid for debt in debts) - evidence.size) <= tolerance
    )
    if not exact:
        mentions = mentions + evidence.shortened(account_id, mentions)
        if netted := _less_credit_notes(case, account_id, signs, mentions):
            return netted
        plain = [mention for mention in mentions if mention.clarity > Clarity.FAINT]
        choices = _choices(evidence, account_id, mentions, plain, tolerance)
        if len(choices) > 1:
            case.doubt(Why.SEVERAL)
            return None
        debts, exact = (choices[0], True) if choices else ([debt for debt in _debts(plain) if debt.unpaid], False)
    used = [mention for mention in mentions if mention.known.owner in debts] if debts else plain
    if not used or not _payer_agrees(case, account_id, signs, used, exact):
        return None
    reasons = [*_number_reasons(used), *signs]
    if exact:
        return Verdict([*reasons, _amount_reason(evidence, debts)], account_id, debts)
    if _names_others(evidence, account_id, used):
        return None
    if not debts:
        case.doubt(Why.PAID)
        # A standing order goes on naming the first invoice, so an open one of this amount may be meant.
        is_stale = any(evidence.pays(debt, tolerance) for debt in evidence.open_debts(account_id))
        return None if is_stale or not signs else Verdict([Why.PAID, *signs], account_id)
    return _inexact(case, Verdict(reasons, account_id, debts), mentions)


def _less_credit_notes(case: Case, account_id: int, signs: list[Why], mentions: list[Mention]) -> Verdict | None:
    """The text names invoices and credit notes of one account, and the amount is their difference to the cent."""
    evidence = case.evidence
    credits, used = evidence.deducted(account_id), [mention for mention in mentions if mention.known.owner.unpaid]
    debts = _debts(used)
    if not credits or sum(debt.unpaid for debt in debts) - sum(credit.unpaid for credit in credits) != evidence.size:
        return None
    if not all(map(evidence.directory.may_be_netted, credits)):
        return None
    return Verdict([*_number_reasons(used), *signs, Why.AMOUNT, Why.CREDIT_NOTE], account_id, debts, credits)


def _choices(
    evidence: Evidence, account_id: int, mentions: list[Mention], plain: list[Mention], tolerance: int
) -> list[list[Debt]]:
    """The ways in which the debts mentioned make up the amount."""
    certain = [debt for debt in _debts(plain) if debt.unpaid]
    possible = [debt for debt in _debts(mentions) if debt.unpaid]
    if len(certain) == 1 and evidence.pays(certain[0], tolerance):
        return [certain]
    others = [debt for debt in possible if debt not in certain]
    if choices := evidence.adding_up(others, tolerance, certain) or evidence.adding_up(possible, tolerance):
        return choices
    for one in mentions:
        for other in mentions:
            if other.last < len(evidence.text.runs) and evidence.text.is_range(one, other):
                low, high = digits_of(one.known.number), digits_of(other.known.number)
                debts = [d for d in evidence.open_debts(account_id) if low <= digits_of(d.number or "") <= high]
                if abs(sum(debt.unpaid for debt in debts) - evidence.size) <= tolerance:
                    return [debts]
    return []


def _payer_agrees(case: Case, account_id: int, signs: list[Why], used: list[Mention], exact: bool) -> bool:
    """Whether the money can be taken as this account's, and not as that of a customer who mistyped a number."""
    evidence = case.evidence
    clearest = max(mention.clarity for mention in used)
    if clearest is Clarity.FAINT and (not exact or _names_others(evidence, account_id, used)):
        return False
    if not signs:
        listed = exact and len(_debts(used)) > 1 and any(m.whole and len(m.known.number) > 4 for m in used)
        if not (listed or (clearest is Clarity.CLEAR and (exact or _number_suffices(evidence, used)))):
            if clearest > Clarity.FAINT and not evidence.payers:
                case.doubt(Why.UNKNOWN_PAYER)
            elif clearest > Clarity.FAINT:
                case.doubt(Why.OTHER_PAYER)
            return False
    if _has_rival(evidence, account_id, signs, used, exact):
        case.doubt(Why.OTHER_PAYER)
        return False
    if may_be_a_slip(evidence, account_id, signs, used, exact):
        case.doubt(Why.LOOKALIKE)
        return False
    return True


def _number_suffices(evidence: Evidence, used: list[Mention]) -> bool:
    """Someone we do not know pays a part, or somewhat more: no slip must explain it, and no chance."""
    debts = _debts(used)
    if evidence.payers or evidence.size > 2 * sum(debt.unpaid for debt in debts):
        return False
    if not all(mention.whole and len(mention.known.number) > 5 for mention in used):
        return False
    index = evidence.directory.numbers
    near = (known for mention in used for known in index.slips_from(digits_of(mention.known.number)))
    return not any(known.kind in _NUMBERED and evidence.pays(known.owner) for known in near)


def _has_rival(evidence: Evidence, account_id: int, signs: list[Why], used: list[Mention], exact: bool) -> bool:
    if Why.CUSTOMER_NUMBER not in signs:
        apart = [m for m in evidence.customers if m.clarity is Clarity.CLEAR and not any(map(m.overlaps, used))]
        if any(not signs or len(evidence.signs_of(mention.known.owner)) > 1 for mention in apart):
            return True
    numbers = [digits_of(mention.known.number) for mention in used]

    def is_near(debt: Debt) -> bool:
        return any(is_slip(number, digits_of(debt.number or ""), 2) for number in numbers)

    def might_mean(rival: int) -> bool:
        return any(evidence.pays(debt) or is_near(debt) for debt in evidence.open_debts(rival))

    owners = () if Why.IBAN in signs or Why.CUSTOMER_NUMBER in signs else evidence.owners
    if any(might_mean(owner) or (not exact and evidence.open_debts(owner)) for owner in owners):
        return True
    if signs and any(likeness(evidence.item.name, evidence.directory.names[owner]) for owner in owners):
        return True
    vague = all(not mention.whole for mention in used)
    if exact and (Why.CUSTOMER_NUMBER in signs or (Why.NAME in signs and not vague)):
        return False
    if Why.IBAN in signs and len(evidence.owners) == 1 and (Why.NAME in signs or Why.SIMILAR_NAME in signs):
        return False
    own = evidence.namesakes.get(account_id, Likeness.NONE)
    for rival, alike in evidence.namesakes.items():
        if rival == account_id:
            continue
        if not signs and (evidence.open_debts(rival) or not exact or alike is Likeness.SAME):
            return True
        if alike > own and might_mean(rival):
            return True
        if alike == own and any(evidence.pays(debt) and is_near(debt) for debt in evidence.open_debts(rival)):
            return True
    return False


def _names_others(evidence: Evidence, account_id: int, used: list[Mention]) -> bool:
    """Whether the text plainly names another customer's invoice as well."""
    own = [m for m in (*used, *evidence.customers) if m.whole and m.known.owner in (account_id, *_debts(used))]
    return any(
        mention.clarity > Clarity.FAINT
        and mention.known.owner.account_id != account_id
        and not any(mention.overlaps(other) for other in own)
        for mention in evidence.mentions
    )


def _inexact(case: Case, verdict: Verdict, mentions: list[Mention]) -> Verdict | None:
    """A part, or too much: certain only if nothing else explains the amount."""
    evidence, debts = case.evidence, verdict.debts
    total = sum(debt.unpaid for debt in debts)
    if evidence.size > total:
        # The shortened ones of a list take what the first leaves.
        debts += [d for d in _debts([m for m in mentions if not m.whole]) if d.unpaid and d not in debts]
        total = sum(debt.unpaid for debt in debts)
    others = [debt for debt in evidence.open_debts(verdict.account_id or 0) if debt not in debts]
    shapes = {len(digits_of(debt.number or "")) for debt in debts}
    named = {digits_of(mention.known.number) for mention in mentions}
    if (
        evidence.size <= total - debts[-1].unpaid
        or (evidence.size < total and any(not debt.unpaid for debt in _debts(mentions)))
        or any(evidence.pays(debt) and evidence.is_mistyped(debt) for debt in others)
        or (evidence.size > total and any(len(n) in shapes and n not in named for n in evidence.strange_numbers))
    ):
        case.doubt(Why.SEVERAL)
        return None
    verdict.reasons.append(Why.PART if evidence.size < total else Why.MORE)
    return verdict


def _number_reasons(mentions: list[Mention]) -> list[Why]:
    best = max(mentions, key=lambda mention: (mention.clarity, mention.whole))
    if best.clarity is Clarity.FAINT and not best.whole:
        return [Why.SHORT_NUMBER]
    return [Why.NUMBER if best.known.kind is Criterion.STATEMENT_NO else Why.REFERENCE]


def _amount_reason(evidence: Evidence, debts: list[Debt]) -> Why:
    is_same = evidence.pays(debts[0]) if len(debts) == 1 else sum(debt.unpaid for debt in debts) == evidence.size
    return Why.AMOUNT if is_same else Why.NEAR_AMOUNT


def _by_payer(case: Case, criterion: Criterion, tolerance: int) -> Verdict | None:
    evidence = case.evidence
    account_id = _sole_payer(case, criterion)
    if account_id is None or _names_an_invoice(evidence, account_id):
        return None
    signs = evidence.signs_of(account_id)
    if criterion is Criterion.ACCOUNT_NO and Why.CUSTOMER_NUMBER not in signs:
        signs.append(Why.CUSTOMER_NUMBER)
    debts = [debt for debt in evidence.open_debts(account_id) if evidence.obstacle(debt) is not Why.TOO_EARLY]
    choices = evidence.adding_up(debts, tolerance)
    if mistyped := [choice for choice in choices if len(choice) == 1 and evidence.is_mistyped(choice[0])]:
        choices, signs = mistyped, [Why.MISTYPED, *signs]
    elif _has_strange_number(evidence, debts, any_shape=criterion is Criterion.NAME):
        return None
    if len(choices) > 1:
        case.doubt(Why.SEVERAL)
        return None
    if choices:
        if criterion is Criterion.NAME and 1 < len(choices[0]) < len(debts):
            return None
        return Verdict([*signs, _amount_reason(evidence, choices[0])], account_id, choices[0])
    if criterion is not Criterion.ACCOUNT_NO or len(signs) < 2:
        return None
    total = sum(debt.unpaid for debt in debts)
    if len(debts) > 1 and evidence.size < total:
        case.doubt(Why.SEVERAL)
        return None
    return Verdict([*signs, Why.PART if evidence.size < total else Why.MORE], account_id, debts)


def _sole_payer(case: Case, criterion: Criterion) -> int | None:
    """The one account that this sign points at, if no other sign speaks against it."""
    evidence = case.evidence
    numbered = {mention.known.owner for mention in evidence.customers if mention.clarity is Clarity.CLEAR}
    same_name = {key for key, alike in evidence.namesakes.items() if alike is Likeness.SAME}
    if criterion is Criterion.ACCOUNT_NO:
        known = {*evidence.owners, *evidence.namesakes}
        accounts = {mention.known.owner for mention in evidence.customers} & known or numbered
        against = [set(evidence.owners), set(evidence.namesakes)]
    elif criterion is Criterion.IBAN:
        accounts = set(evidence.owners)
        accounts = accounts & set(evidence.namesakes) or accounts
        against = [numbered, same_name]
    else:
        accounts, against = same_name, [numbered, set(evidence.owners)]
        # A namesake pays from another account than the one we know, and a bare surname could be anybody's.
        if evidence.item.iban and (accounts - set(evidence.owners)) & evidence.directory.with_iban:
            return None
        if len(words(evidence.item.name or "")) < 2 and len((evidence.item.name or "").split()) < 2:
            return None
    if len(accounts) != 1:
        return None
    is_confirmed = criterion is Criterion.ACCOUNT_NO and accounts <= set(evidence.owners)
    if not is_confirmed and any(others and accounts.isdisjoint(others) for others in against):
        case.doubt(Why.OTHER_PAYER)
        return None
    return int(next(iter(accounts)))


def _names_an_invoice(evidence: Evidence, account_id: int) -> bool:
    """Then the payer has said what the money is for, and only that number may decide."""
    own_number = [mention for mention in evidence.customers if mention.known.owner == account_id]
    return any(
        mention.clarity > Clarity.FAINT and not any(mention.overlaps(other) for other in own_number)
        for mention in (*evidence.mentions, *evidence.shortened(account_id, []))
    )


def _has_strange_number(evidence: Evidence, debts: list[Debt], *, any_shape: bool) -> bool:
    """A number like this customer's invoices have may be of one that we do not have yet."""
    own = {digits_of(mention.known.number) for mention in evidence.customers}
    numbers = [digits for debt in debts if (digits := digits_of(debt.number or ""))]
    return any(
        any_shape or any(len(strange) == len(number) or number in strange for number in numbers)
        for strange in evidence.strange_numbers
        if strange not in own
    )
