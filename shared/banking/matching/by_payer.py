"""Settling an item that names no invoice, by who paid it and by its amount."""

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.names import NameSimilarity, words
from shared.banking.matching.numbers import Confidence, digits_of
from shared.banking.matching.reasons import MatchReason
from shared.banking.matching.verdicts import Case, Verdict, amount_reason
from shared.banking.matching.vocabulary import speaks_of_deposit

_MOST_TO_CHOOSE_BY_NAME = 5  # with more open invoices, some choice of them adds up to nearly any amount


def by_payer(case: Case, criterion: Criterion, tolerance: int) -> Verdict | None:
    evidence = case.evidence
    account_id = _sole_payer(case, criterion)
    if account_id is None or _names_an_invoice(evidence, account_id):
        return None
    if evidence.sign > 0 and evidence.item.remittance and speaks_of_deposit(evidence.text.text):
        case.doubt(MatchReason.DEPOSIT)
        return None
    signs = evidence.signs_of(account_id)
    if criterion is Criterion.ACCOUNT_NO and MatchReason.CUSTOMER_NUMBER not in signs:
        signs.append(MatchReason.CUSTOMER_NUMBER)
    debts = [debt for debt in evidence.open_debts(account_id) if evidence.obstacle(debt) is not MatchReason.TOO_EARLY]
    choices = evidence.adding_up(debts, tolerance)
    if mistyped := [choice for choice in choices if len(choice) == 1 and evidence.is_mistyped(choice[0])]:
        choices, signs = mistyped, [MatchReason.MISTYPED, *signs]
    elif _has_strange_number(evidence, debts, any_shape=criterion is Criterion.NAME):
        return None
    if len(choices) > 1:
        case.doubt(MatchReason.SEVERAL)
        return None
    if choices:
        if criterion is Criterion.NAME and 1 < len(choices[0]) < len(debts) > _MOST_TO_CHOOSE_BY_NAME:
            return None
        return Verdict([*signs, amount_reason(evidence, choices[0])], account_id, choices[0])
    if criterion is not Criterion.ACCOUNT_NO or len(signs) < 2:
        return None
    total = sum(debt.unpaid for debt in debts)
    if len(debts) > 1 and evidence.size < total:
        case.doubt(MatchReason.SEVERAL)
        return None
    return Verdict([*signs, MatchReason.PART if evidence.size < total else MatchReason.MORE], account_id, debts)


def _sole_payer(case: Case, criterion: Criterion) -> int | None:
    """Return the one account that this criterion points at, if no other sign of the payer speaks against it."""
    evidence = case.evidence
    numbered = {mention.known.owner for mention in evidence.customers if mention.clarity is Confidence.CLEAR}
    same_name = {key for key, alike in evidence.namesakes.items() if alike is NameSimilarity.SAME}
    if criterion is Criterion.ACCOUNT_NO:
        known = {*evidence.owners, *evidence.namesakes}
        accounts = {mention.known.owner for mention in evidence.customers} & known or numbered
        against = [set(evidence.owners), set(evidence.namesakes)]
    elif criterion is Criterion.IBAN:
        accounts = set(evidence.owners)
        accounts = accounts & set(evidence.namesakes) or accounts
        against = [numbered, same_name]
    else:
        accounts, against = same_name or _by_initials(evidence), [numbered, set(evidence.owners)]
        # A payer with the customer's name but not their known IBAN may be a namesake, and a bare surname could be
        # anybody's.
        has_own_iban = evidence.item.iban and not evidence.on_behalf_of
        if has_own_iban and (accounts - set(evidence.owners)) & evidence.directory.with_iban:
            return None
        if len(words(evidence.payer_name or "")) < 2 and len((evidence.payer_name or "").split()) < 2:
            return None
    if len(accounts) != 1:
        return None
    is_confirmed = criterion is Criterion.ACCOUNT_NO and accounts <= set(evidence.owners)
    if not is_confirmed and any(others and accounts.isdisjoint(others) for others in against):
        case.doubt(MatchReason.OTHER_PAYER)
        return None
    return int(next(iter(accounts)))


def _by_initials(evidence: Evidence) -> set[int]:
    """Return the only customer whose name is like the payer's, if the bank has merely cut first names to initials."""
    said = words(evidence.payer_name or "")
    if len(evidence.namesakes) != 1 or all(len(word) > 1 for word in said):
        return set()
    return {key for key in evidence.namesakes if len(words(evidence.directory.names[key])) == len(said)}


def _names_an_invoice(evidence: Evidence, account_id: int) -> bool:
    """Tell whether the text names an invoice. If it does, only that number may decide what the money is for."""
    own_number = [mention for mention in evidence.customers if mention.known.owner == account_id]
    return any(
        mention.clarity > Confidence.FAINT and not any(mention.overlaps(other) for other in own_number)
        for mention in (*evidence.mentions, *evidence.shortened(account_id, []))
    )


def _has_strange_number(evidence: Evidence, debts: list[Debt], *, any_shape: bool) -> bool:
    """Tell whether the text has a number that may be of an invoice that has not been imported yet."""
    own = {digits_of(mention.known.number) for mention in evidence.customers}
    numbers = [digits for debt in debts if (digits := digits_of(debt.number or ""))]
    labelled = evidence.text.strange_numbers(labelled=True)

    def is_like_ours(strange: str) -> bool:
        if strange in labelled:
            return any_shape or any(len(strange) == len(number) or number in strange for number in numbers)
        return any((len(strange), strange[0]) == (len(number), number[0]) or number in strange for number in numbers)

    return any(is_like_ours(strange) for strange in evidence.strange_numbers if strange not in own)
