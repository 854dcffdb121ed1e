"""Deciding what an item pays, where a careful clerk would not need to ask anyone.

A wrong settlement is far worse than none. An invoice number counts only if the amount or the payer agrees, or if it is
unmistakable. A known payer counts only if the amount singles out what is paid. Whenever the signs point at different
customers, the item is left to a person.
"""

from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Any

from shared.banking.matching.allocating import (
    Sizes,
    by_remarks,
    less_discount,
    plain_mentions,
    says_more_than_a_list,
    stated_sizes,
)
from shared.banking.matching.by_payer import by_payer
from shared.banking.matching.collective import late_charges_on
from shared.banking.matching.configurations import Criterion, Rule
from shared.banking.matching.directory import Debt, Directory
from shared.banking.matching.evidence import Evidence, written
from shared.banking.matching.names import NameSimilarity
from shared.banking.matching.numbers import Confidence, Mention, digits_of, is_slip
from shared.banking.matching.payer_checks import may_be_a_refund, names_others, payer_agrees
from shared.banking.matching.reasons import MatchReason
from shared.banking.matching.verdicts import NUMBERED, Case, Verdict, amount_reason, debts_of
from shared.providers.registry import is_payout


def is_provider_payout(item: Any) -> bool:
    if item.amount < 0:
        return False
    return is_payout(item.name, written(item))


def is_ignored_by(rule: Rule, item: Any) -> bool:
    texts = (item.name, item.iban, item.remittance, item.note, item.code)
    pattern = rule.pattern if rule.criterion is Criterion.IGNORE else None
    return pattern is not None and any(pattern.search(text) for text in texts if text)


def decide(case: Case, rules: list[Rule], directory: Directory) -> Verdict | None:
    """Try the rules in their order, and return the first certain answer."""
    item, on_account = case.evidence.item, None
    if not all(mention.labelled for mention in case.evidence.mentions):
        _drop_stray_digits(case.evidence)
    for rule in rules:
        if rule.criterion is Criterion.IGNORE:
            if is_ignored_by(rule, item):
                return Verdict([MatchReason.RULE])
            continue
        tried = case
        if rule.pattern:
            found = [match[match.lastindex or 0] for match in rule.pattern.finditer(written(item))]
            if not any(found):
                continue
            if rule.criterion in (*NUMBERED, Criterion.ACCOUNT_NO):
                tried = Case(Evidence(item, directory, " ; ".join(found)), case.doubts)
        verdict = _apply(tried, rule)
        if verdict and (obstacle := next(filter(None, map(case.evidence.obstacle, verdict.debts)), None)):
            case.doubt(obstacle)
        elif verdict and verdict.debts:
            return verdict
        elif verdict and item.amount > 0:
            on_account = on_account or verdict
    return on_account


def _drop_stray_digits(evidence: Evidence) -> None:
    """Drop unlabelled digits that look like an invoice number, if a known payer's amount fits other invoices."""
    mentions, text = evidence.mentions, evidence.text
    if any(m.labelled or m.last >= len(text.runs) or text.is_only(m.first, m.last) for m in mentions):
        return
    named = [debt for debt in debts_of(mentions) if debt.unpaid]
    if evidence.adding_up(named, 0) or less_discount(evidence, named) or stated_sizes(evidence, mentions):
        return
    known = {*evidence.owners, *(key for key, alike in evidence.namesakes.items() if alike is NameSimilarity.SAME)}
    choices = evidence.adding_up(evidence.open_debts(*known), 0) if len(known) == 1 else []
    if len(choices) == 1 and set(choices[0]).isdisjoint(named):
        evidence.mentions = []


def _apply(case: Case, rule: Rule) -> Verdict | None:
    tolerance = rule.tolerance(case.evidence.item.currency)
    if rule.criterion in NUMBERED:
        return _by_reminder(case.evidence) or _by_number(case, rule.criterion, tolerance)
    # The amount alone only ever makes a proposal.
    return None if rule.criterion is Criterion.AMOUNT else by_payer(case, rule.criterion, tolerance)


def _by_reminder(evidence: Evidence) -> Verdict | None:
    """Settle what a reminder's reference lists, invoices before charges, unless it is unclear which invoice is paid."""
    lines = [line for line in evidence.listed if line.unpaid]
    invoices = [line.unpaid for line in lines if not line.is_charge]
    if not lines or (len(invoices) > 1 and evidence.size < sum(invoices)):
        return None
    left, sizes = evidence.size, {}
    for line in lines:
        if size := min(left, line.unpaid):
            sizes[line.debt], left = size, left - size
    if later := _charges_paid_too(evidence, [line.debt for line in evidence.listed], left):
        sizes, left = sizes | {debt: debt.unpaid for debt in later}, 0
    is_exact = bool(later) or evidence.size in (sum(invoices), sum(line.unpaid for line in lines))
    amount = MatchReason.AMOUNT if is_exact else MatchReason.MORE if left else MatchReason.PART
    account_id = lines[0].debt.account_id
    return Verdict(
        [MatchReason.REFERENCE, *evidence.signs_of(account_id), amount], account_id, list(sizes), sizes=sizes
    )


def _by_number(case: Case, kind: Criterion, tolerance: int) -> Verdict | None:
    evidence = case.evidence
    by_account: dict[int, list[Mention]] = defaultdict(list)
    for mention in evidence.mentions:
        by_account[mention.known.owner.account_id].append(mention)
    accounts = [key for key, mentions in by_account.items() if any(m.known.kind is kind for m in mentions)]
    if (
        kind is Criterion.STATEMENT_NO
        and evidence.text.runs
        and all(m.clarity is Confidence.FAINT for m in evidence.mentions)
    ):
        # a known payer's invoices are also recognised by the end of their number
        accounts += evidence.payers - set(accounts)
    if len(by_account) > 1 and (verdict := _for_several_customers(case)):
        return verdict
    verdicts = [v for key in accounts if (v := _within_account(case, key, by_account[key], tolerance))]
    if len(verdicts) > 1:
        verdicts = [
            v for v in verdicts if MatchReason.IBAN in v.reasons or MatchReason.CUSTOMER_NUMBER in v.reasons
        ] or [v for v in verdicts if MatchReason.NAME in v.reasons]
        if len(verdicts) != 1:
            case.doubt(MatchReason.SEVERAL)
    return verdicts[0] if len(verdicts) == 1 else None


def _for_several_customers(case: Case) -> Verdict | None:
    """Settle several customers' invoices with one transfer, if it names all in full and the total is exact."""
    evidence = case.evidence
    used = [mention for mention in plain_mentions(evidence.mentions) if mention.whole]
    debts = debts_of(used)
    if len({debt.account_id for debt in debts}) < 2 or not all(debt.unpaid for debt in debts):
        return None
    if any(one.overlaps(other) for one, other in pairwise(used) if one.known.owner is not other.known.owner):
        return None
    is_whole = sum(debt.unpaid for debt in debts) == evidence.size
    sizes = None if is_whole else stated_sizes(evidence, used) or less_discount(evidence, debts)
    if not (is_whole or sizes) or (not evidence.payers and may_be_a_refund(case, used)):
        return None
    # One customer's list with a mistyped number names a stranger's invoice, which may well have the same amount.
    for account_id in {debt.account_id for debt in debts} | evidence.payers:
        own = [debt for debt in evidence.open_debts(account_id) if debt not in debts]
        if any(_could_be_meant(meant, debt) for meant in own for debt in debts if debt.account_id != account_id):
            case.doubt(MatchReason.LOOKALIKE)
            return None
    reasons = [*_number_reasons(used), MatchReason.AMOUNT, MatchReason.SEVERAL_CUSTOMERS]
    return Verdict(reasons, debts[0].account_id, debts, sizes=sizes)


def _could_be_meant(meant: Debt, named: Debt) -> bool:
    return meant.unpaid == named.unpaid and is_slip(digits_of(named.number or ""), digits_of(meant.number or ""), 2)


def _within_account(case: Case, account_id: int, mentions: list[Mention], tolerance: int) -> Verdict | None:
    evidence, signs = case.evidence, case.evidence.signs_of(account_id)
    plain = [mention for mention in mentions if mention.clarity > Confidence.FAINT]
    debts = [debt for debt in debts_of(plain) if debt.unpaid]
    exact = bool(debts) and (
        evidence.pays(debts[0], tolerance)
        if len(debts) == 1
        else abs(sum(debt.unpaid for debt in debts) - evidence.size) <= tolerance
    )
    beyond = evidence.size - sum(debt.unpaid for debt in debts)
    if not exact and (charges := _charges_paid_too(evidence, debts_of(plain), beyond)):
        reasons = [*_number_reasons(plain), *signs, MatchReason.AMOUNT]
        is_payer = payer_agrees(case, account_id, signs, plain, True)
        return Verdict(reasons, account_id, [*debts, *charges]) if is_payer else None
    sizes, why = (None, MatchReason.AMOUNT) if exact else _as_the_payer_says(evidence, account_id, signs, mentions)
    if sizes:
        debts, exact = list(sizes), True
    if not exact:
        mentions = mentions + evidence.shortened(account_id, mentions)
        if netted := _less_credit_notes(case, account_id, signs, mentions):
            return netted
        plain = [mention for mention in mentions if mention.clarity > Confidence.FAINT]
        choices = _choices(evidence, account_id, mentions, plain, tolerance)
        if len(choices) > 1:
            case.doubt(MatchReason.SEVERAL)
            return None
        debts, exact = (choices[0], True) if choices else ([debt for debt in debts_of(plain) if debt.unpaid], False)
    used = [mention for mention in mentions if mention.known.owner in debts] if debts else plain
    if not used or not payer_agrees(case, account_id, signs, used, exact):
        return None
    reasons = [*_number_reasons(used), *signs]
    if exact:
        return Verdict([*reasons, why if sizes else amount_reason(evidence, debts)], account_id, debts, sizes=sizes)
    if names_others(evidence, account_id, used):
        return None
    if not debts:
        case.doubt(MatchReason.PAID)
        # A standing order goes on naming the first invoice, so an open one of this amount may be meant.
        is_stale = any(evidence.pays(debt, tolerance) for debt in evidence.open_debts(account_id))
        return None if is_stale or not signs else Verdict([MatchReason.PAID, *signs], account_id)
    return _inexact(case, Verdict(reasons, account_id, debts), mentions)


def _charges_paid_too(evidence: Evidence, named: list[Debt], beyond: int) -> list[Debt]:
    """Return the fees and interest on the named invoices that make up exactly what is paid beyond them.

    The later ones may be missing, since the payer may be answering an earlier reminder.
    """
    if not named or beyond <= 0:
        return []
    charges = [d for d in late_charges_on(named, evidence.directory) if evidence.fits(d) and not evidence.obstacle(d)]
    sums = list(accumulate(debt.unpaid for debt in charges))
    return charges[: sums.index(beyond) + 1] if beyond in sums else []


def _as_the_payer_says(
    evidence: Evidence, account_id: int, signs: list[MatchReason], mentions: list[Mention]
) -> tuple[Sizes | None, MatchReason]:
    """Explain an amount that is not the total of the invoices named: by amounts stated for each, or by a discount."""
    plain = plain_mentions(mentions)
    for named in (plain, mentions) if len(plain) < len(mentions) else (plain,):
        sizes = stated_sizes(evidence, named)
        if sizes and set(sizes) <= set(debts_of(mentions)):
            return sizes, MatchReason.STATED_AMOUNTS
        debts = [debt for debt in debts_of(named) if debt.unpaid]
        # Nearly any amount is some invoice's less a few percent. So without discount terms, the payer must be
        # recognised.
        sizes = less_discount(evidence, debts, terms_only=not signs and len(debts) == 1)
        if sizes and not _is_anothers_amount(evidence, account_id, debts):
            return sizes, MatchReason.LESS_DISCOUNT
    if signs and (sizes := by_remarks(evidence, plain)):
        return sizes, MatchReason.STATED_AMOUNTS
    return None, MatchReason.AMOUNT


def _is_anothers_amount(evidence: Evidence, account_id: int, debts: list[Debt]) -> bool:
    """Tell whether another invoice of the account, or the named ones less a named credit note, explains the amount."""
    others = (debt for debt in evidence.open_debts(account_id) if debt not in debts)
    return any(map(evidence.pays, others)) or bool(evidence.deducted(account_id))


def _less_credit_notes(
    case: Case, account_id: int, signs: list[MatchReason], mentions: list[Mention]
) -> Verdict | None:
    """Settle invoices less credit notes, if the text names them all and the amount is their difference."""
    evidence = case.evidence
    credits, used = evidence.deducted(account_id), [mention for mention in mentions if mention.known.owner.unpaid]
    debts = debts_of(used)
    if not credits or sum(debt.unpaid for debt in debts) - sum(credit.unpaid for credit in credits) != evidence.size:
        return None
    if not all(map(evidence.directory.may_be_netted, credits)):
        return None
    return Verdict(
        [*_number_reasons(used), *signs, MatchReason.AMOUNT, MatchReason.CREDIT_NOTE], account_id, debts, credits
    )


def _choices(
    evidence: Evidence, account_id: int, mentions: list[Mention], plain: list[Mention], tolerance: int
) -> list[list[Debt]]:
    """Return the ways in which the debts mentioned make up the amount."""
    certain = [debt for debt in debts_of(plain) if debt.unpaid]
    possible = [debt for debt in debts_of(mentions) if debt.unpaid]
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


def _inexact(case: Case, verdict: Verdict, mentions: list[Mention]) -> Verdict | None:
    """Accept a part payment or an overpayment, unless something else could explain the amount."""
    evidence, debts = case.evidence, verdict.debts
    total = sum(debt.unpaid for debt in debts)
    if evidence.size > total:
        # The invoices that the list names only by a shortened number take the money that the others leave.
        debts += [d for d in debts_of([m for m in mentions if not m.whole]) if d.unpaid and d not in debts]
        total = sum(debt.unpaid for debt in debts)
    others = [debt for debt in evidence.open_debts(verdict.account_id or 0) if debt not in debts]
    listed = [debt for debt in debts_of(mentions) if debt.unpaid]
    if len(listed) > 1 and (sizes := less_discount(evidence, listed)):
        return Verdict([*verdict.reasons, MatchReason.LESS_DISCOUNT], verdict.account_id, listed, sizes=sizes)
    in_full = [mention for mention in mentions if mention.whole or mention.labelled]
    if evidence.size < sum(debt.unpaid for debt in listed) and says_more_than_a_list(evidence, in_full):
        case.doubt(MatchReason.STATED_OTHERWISE)
        return None
    shapes = {len(digits_of(debt.number or "")) for debt in debts}
    named = {digits_of(mention.known.number) for mention in mentions}
    if (
        evidence.size <= total - debts[-1].unpaid
        or (evidence.size < total and any(not debt.unpaid for debt in debts_of(mentions)))
        or any(evidence.pays(debt) and evidence.is_mistyped(debt) for debt in others)
        or (evidence.size > total and any(len(n) in shapes and n not in named for n in evidence.strange_numbers))
    ):
        case.doubt(MatchReason.SEVERAL)
        return None
    verdict.reasons.append(MatchReason.PART if evidence.size < total else MatchReason.MORE)
    return verdict


def _number_reasons(mentions: list[Mention]) -> list[MatchReason]:
    best = max(mentions, key=lambda mention: (mention.clarity, mention.whole))
    if best.clarity is Confidence.FAINT and not best.whole:
        return [MatchReason.SHORT_NUMBER]
    return [MatchReason.NUMBER if best.known.kind is Criterion.STATEMENT_NO else MatchReason.REFERENCE]
