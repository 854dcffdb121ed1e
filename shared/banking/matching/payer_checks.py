"""Whether the payer of an item can be the customer whose invoice it names."""

from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.matching.numbers import Confidence, Mention, digits_of, is_slip
from shared.banking.matching.reasons import MatchReason
from shared.banking.matching.references import has_check_digits
from shared.banking.matching.text_parts import plain as in_capitals
from shared.banking.matching.typos import may_be_a_slip
from shared.banking.matching.verdicts import NUMBERED, Case, debts_of
from shared.banking.matching.vocabulary import is_about_something_else, speaks_of_credit, speaks_of_refund


def payer_agrees(case: Case, account_id: int, signs: list[MatchReason], used: list[Mention], exact: bool) -> bool:
    """Tell whether the money can be taken as this account's, and not as that of a customer who mistyped a number."""
    evidence = case.evidence
    clearest = max(mention.clarity for mention in used)
    if clearest is Confidence.FAINT and (not exact or names_others(evidence, account_id, used)):
        return False
    if not signs:
        if may_be_a_refund(case, used):
            return False
        listed = exact and len(debts_of(used)) > 1 and any(m.whole and len(m.known.number) > 4 for m in used)
        is_clear = clearest is Confidence.CLEAR and not _may_be_their_own(evidence, used)
        if not (listed or (is_clear and (exact or _number_suffices(evidence, used)))):
            if clearest > Confidence.FAINT and not evidence.payers:
                case.doubt(MatchReason.UNKNOWN_PAYER)
            elif clearest > Confidence.FAINT:
                case.doubt(MatchReason.OTHER_PAYER)
            return False
    if _has_rival(evidence, account_id, signs, used, exact):
        case.doubt(MatchReason.OTHER_PAYER)
        return False
    if may_be_a_slip(evidence, account_id, signs, used, exact):
        case.doubt(MatchReason.LOOKALIKE)
        return False
    return True


def may_be_a_refund(case: Case, used: list[Mention]) -> bool:
    """Tell whether a stranger pays us back, under a number of their own that one of our invoices happens to have."""
    evidence, text = case.evidence, case.evidence.text.text
    if evidence.sign < 0 or any(has_check_digits(mention.known.number) for mention in used):
        return False
    is_refund = speaks_of_refund(f"{text} {in_capitals(evidence.item.name or '')}")
    if is_refund or (speaks_of_credit(text) and not any(mention.lettered for mention in used)):
        case.doubt(MatchReason.REFUND_TO_US)
        return True
    return False


def _may_be_their_own(evidence: Evidence, used: list[Mention]) -> bool:
    """Whether a stranger's few digits are only called a number or reference, in a text about something else."""
    text = evidence.text
    if text.announced or evidence.item.creditor_reference or not evidence.payer_name:
        return False
    are_short = all(not m.lettered and m.last < len(text.runs) and len(digits_of(m.known.number)) < 8 for m in used)
    return are_short and is_about_something_else(text.text)


def _number_suffices(evidence: Evidence, used: list[Mention]) -> bool:
    """Tell whether the number alone is proof when a stranger pays a part, or somewhat more.

    It must have letters or check digits, and no invoice of that amount may be one slip away.
    """
    debts = debts_of(used)
    if evidence.payers or evidence.size > 2 * sum(debt.unpaid for debt in debts):
        return False
    if not all(m.whole and len(m.known.number) > 5 and (m.lettered or has_check_digits(m.known.number)) for m in used):
        return False
    index = evidence.directory.numbers
    near = (known for mention in used for known in index.slips_from(digits_of(mention.known.number)))
    return not any(known.kind in NUMBERED and evidence.pays(known.owner) for known in near)


def _has_rival(evidence: Evidence, account_id: int, signs: list[MatchReason], used: list[Mention], exact: bool) -> bool:
    """Tell whether IBAN, name or customer number point at another customer who may have meant an invoice of their
    own.
    """
    if evidence.customers and MatchReason.CUSTOMER_NUMBER not in signs:
        apart = [m for m in evidence.customers if m.clarity is Confidence.CLEAR and not any(map(m.overlaps, used))]
        if any(not signs or len(evidence.signs_of(mention.known.owner)) > 1 for mention in apart):
            return True
    if exact and all(mention.whole for mention in used):
        if MatchReason.NAME in signs and (not evidence.owners or MatchReason.IBAN in signs):
            return False
        if MatchReason.NAME_IN_TEXT in signs and all(mention.clarity is Confidence.CLEAR for mention in used):
            return False
    numbers = [digits_of(mention.known.number) for mention in used]

    def is_near(debt: Debt) -> bool:
        return any(is_slip(number, digits_of(debt.number or ""), 2) for number in numbers)

    def might_mean(rival: int) -> bool:
        return any(evidence.pays(debt) or is_near(debt) for debt in evidence.open_debts(rival))

    owners = () if MatchReason.IBAN in signs or MatchReason.CUSTOMER_NUMBER in signs else evidence.owners
    if any(might_mean(owner) or (not exact and evidence.open_debts(owner)) for owner in owners):
        return True
    if signs and any(likeness(evidence.payer_name, evidence.directory.names[owner]) for owner in owners):
        return True
    vague = all(not mention.whole for mention in used)
    if exact and (MatchReason.CUSTOMER_NUMBER in signs or (MatchReason.NAME in signs and not vague)):
        return False
    if (
        MatchReason.IBAN in signs
        and len(evidence.owners) == 1
        and (MatchReason.NAME in signs or MatchReason.SIMILAR_NAME in signs)
    ):
        return False
    own = evidence.namesakes.get(account_id, NameSimilarity.NONE)
    for rival, alike in evidence.namesakes.items():
        if rival == account_id:
            continue
        if not signs and (evidence.open_debts(rival) or not exact or alike is NameSimilarity.SAME):
            return True
        if alike > own and might_mean(rival):
            return True
        if alike == own and any(evidence.pays(debt) and is_near(debt) for debt in evidence.open_debts(rival)):
            return True
    return False


def names_others(evidence: Evidence, account_id: int, used: list[Mention]) -> bool:
    """Tell whether the text plainly names another customer's invoice as well."""
    own = [m for m in (*used, *evidence.customers) if m.whole and m.known.owner in (account_id, *debts_of(used))]
    return any(
        mention.clarity > Confidence.FAINT
        and mention.known.owner.account_id != account_id
        and not any(mention.overlaps(other) for other in own)
        for mention in evidence.mentions
    )
