"""What is decided about a statement item, and what was found against deciding it."""

from dataclasses import dataclass, field

from shared.banking.matching.allocating import Sizes
from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.numbers import Mention
from shared.banking.matching.reasons import MatchReason

NUMBERED = (Criterion.STATEMENT_NO, Criterion.PAYMENT_REFERENCE)
_THIRD_PARTY = (MatchReason.ON_BEHALF, MatchReason.NAME_IN_TEXT, MatchReason.SEVERAL_CUSTOMERS)


@dataclass(slots=True)
class Verdict:
    """What to do with an item.

    Settle `debts` in order. Without debts, put the money on the account. Without an account, ignore the item.
    """

    reasons: list[MatchReason]
    account_id: int | None = None
    debts: list[Debt] = field(default_factory=list)
    credits: list[Debt] = field(default_factory=list)  # netted against what the money leaves of the debts
    sizes: Sizes | None = None  # what goes to each debt, if they are not simply filled in order

    @property
    def teaches_iban(self) -> bool:
        """Tell whether the item's IBAN may be saved as the account's.

        That takes two other signs, and no third party.
        """
        reasons = set(self.reasons)
        if not reasons.isdisjoint(_THIRD_PARTY):
            return False
        named = reasons & {MatchReason.NUMBER, MatchReason.REFERENCE, MatchReason.CUSTOMER_NUMBER}
        return bool(self.debts and named and reasons & {MatchReason.AMOUNT, MatchReason.NAME, MatchReason.SIMILAR_NAME})


@dataclass(slots=True)
class Case:
    """The evidence of one item, and the doubts that matching has found about it."""

    evidence: Evidence
    doubts: list[MatchReason] = field(default_factory=list)

    def doubt(self, why: MatchReason) -> None:
        if why not in self.doubts:
            self.doubts.append(why)


def debts_of(mentions: list[Mention]) -> list[Debt]:
    """Return the debts that these mentions name, each once, in the order of the text."""
    if len(mentions) == 1:
        return [mentions[0].known.owner]
    return list(dict.fromkeys(mention.known.owner for mention in sorted(mentions, key=lambda m: m.first)))


def amount_reason(evidence: Evidence, debts: list[Debt]) -> MatchReason:
    is_same = evidence.pays(debts[0]) if len(debts) == 1 else sum(debt.unpaid for debt in debts) == evidence.size
    if is_same and debts[0].discounts and len(debts) == 1 and debts[0].unpaid != evidence.size:
        return MatchReason.LESS_DISCOUNT
    return MatchReason.AMOUNT if is_same else MatchReason.NEAR_AMOUNT
