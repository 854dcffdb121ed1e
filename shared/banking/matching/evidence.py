"""All that one item tells about who paid and what for."""

import re
from functools import cached_property
from itertools import accumulate, combinations
from typing import Any

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt, Directory
from shared.banking.matching.names import Likeness, likeness
from shared.banking.matching.numbers import Clarity, Known, Mention, Text, digits_of, is_slip
from shared.banking.matching.reasons import Why

_MOST_COMBINED = 10


class Evidence:
    """`item` is a statement item or a row of one. `extract`, found by a user's pattern, stands in for its text."""

    def __init__(self, item: Any, directory: Directory, extract: str | None = None) -> None:
        self.item, self.directory = item, directory
        self.size: int = item.effective_amount or abs(item.amount)
        self.sign = 1 if item.amount > 0 else -1
        self.text = Text(extract or written(item), directory.numbers, announced=extract is not None)
        self.mentions = [
            m for m in self.text.mentions if m.known.kind is not Criterion.ACCOUNT_NO and self.fits(m.known.owner)
        ]
        self.customers = [m for m in self.text.mentions if m.known.kind is Criterion.ACCOUNT_NO]
        if not self.mentions and extract is None and (item.end_to_end_id or item.note):
            self._read_side_texts()
        self.owners: tuple[int, ...] = directory.owners.get(item.iban, ())

    def _read_side_texts(self) -> None:
        """The end-to-end id and the bank's note are full of other numbers, so only ours with its letters counts."""
        side = Text(f"{self.item.end_to_end_id or ''} ; {self.item.note or ''}", self.directory.numbers)
        for mention in side.mentions:
            is_plain = (
                mention.whole and mention.clarity is Clarity.CLEAR and re.search("[A-Za-z]", mention.known.number)
            )
            if is_plain and mention.known.kind is not Criterion.ACCOUNT_NO and self.fits(mention.known.owner):
                beyond = len(self.text.runs) + 1
                self.mentions.append(
                    Mention(mention.known, mention.first + beyond, mention.last + beyond, Clarity.CLEAR)
                )

    def fits(self, debt: Debt) -> bool:
        return debt.sign == self.sign and debt.currency == self.item.currency

    def obstacle(self, debt: Debt) -> Why | None:
        """What keeps a debt from being settled unasked."""
        if debt.dated and debt.dated > self.item.booking_date:
            return Why.TOO_EARLY
        return Why.ASSIGNMENT_KEY if debt.has_key else None

    def open_debts(self, account_id: int) -> list[Debt]:
        return [debt for debt in self.directory.debts.get(account_id, ()) if self.fits(debt) and debt.unpaid]

    @cached_property
    def namesakes(self) -> dict[int, Likeness]:
        return self.directory.named(self.item.name)

    @cached_property
    def payers(self) -> set[int]:
        """Every account that IBAN, name or customer number points at."""
        numbered = (m.known.owner for m in self.customers if m.clarity > Clarity.FAINT)
        return {*self.owners, *self.namesakes, *numbered}

    def signs_of(self, account_id: int) -> list[Why]:
        """What says that this account is the payer."""
        signs = [Why.IBAN] if account_id in self.owners else []
        if alike := likeness(self.item.name, self.directory.names.get(account_id, "")):
            signs.append(Why.NAME if alike is Likeness.SAME else Why.SIMILAR_NAME)
        for mention in self.customers:
            # Digits that are also an invoice's number are no second sign.
            twofold = any(mention.overlaps(m) and m.known.owner.account_id == account_id for m in self.mentions)
            if mention.known.owner == account_id and mention.clarity > Clarity.FAINT and not twofold:
                return [*signs, Why.CUSTOMER_NUMBER]
        return signs

    def deducted(self, account_id: int) -> list[Debt]:
        """The account's open credit notes that the text plainly names. Beside a payout, those are its debits."""
        named = (
            m for m in self.text.mentions if m.known.kind is not Criterion.ACCOUNT_NO and m.clarity > Clarity.FAINT
        )
        return [
            debt
            for debt in dict.fromkeys(m.known.owner for m in named if not any(map(m.overlaps, self.mentions)))
            if (debt.account_id, debt.currency, debt.sign) == (account_id, self.item.currency, -self.sign)
            and debt.unpaid
            and not self.obstacle(debt)
        ]

    def shortened(self, account_id: int, anchors: list[Mention]) -> list[Mention]:
        debts = [debt for debt in self.directory.debts.get(account_id, ()) if self.fits(debt)]
        knowns = [Known(Criterion.STATEMENT_NO, debt.number, debt) for debt in debts if debt.number]
        return list(self.text.shortened(knowns, anchors))

    @cached_property
    def strange_numbers(self) -> list[str]:
        return self.text.strange_numbers()

    def is_mistyped(self, debt: Debt) -> bool:
        """Whether the text has this debt's number but for a slip."""
        typed = [*self.strange_numbers, *(digits_of(m.known.number) for m in self.mentions)]
        meant = digits_of(debt.number or "")
        return any(digits != meant and is_slip(digits, meant) for digits in typed)

    def pays(self, debt: Debt, tolerance: int = 0) -> bool:
        """Whether the amount is that of the debt, or of its next installments."""
        return any(total and abs(total - self.size) <= tolerance for total in accumulate(debt.parts.values()))

    def adding_up(self, debts: list[Debt], tolerance: int, given: list[Debt] | None = None) -> list[list[Debt]]:
        """The choices among `debts` that make up the amount together with those `given`; at most two are sought."""
        given = given or []
        rest = self.size - sum(debt.unpaid for debt in given)
        if not given and (single := [[debt] for debt in debts if self.pays(debt, tolerance)]):
            return single
        if debts and abs(sum(debt.unpaid for debt in debts) - rest) <= tolerance:
            return [given + debts]
        found = []
        for count in range(1, len(debts)) if len(debts) <= _MOST_COMBINED else ():
            for choice in combinations(debts, count):
                if abs(sum(debt.unpaid for debt in choice) - rest) <= tolerance:
                    found.append([*given, *choice])
                    if len(found) > 1:
                        return found
        return found


def written(item: Any) -> str:
    """What the payer wrote. A structured reference is announced, and read also without its frame."""
    reference = item.creditor_reference
    if not reference:
        return str(item.remittance or item.note or "")
    parts = [item.remittance or ""]
    for part in reference.split() if re.fullmatch(r"(\S{5,} ?)+", reference) else [reference]:
        inner = re.sub(r"^RF\d\d ?", "", part, flags=re.IGNORECASE).lstrip("0")
        parts += [f"REF {text}" for text in dict.fromkeys((part, inner))]
    return " ; ".join(parts)
