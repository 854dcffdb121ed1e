"""All that one statement item tells about who paid and what for."""

import re
from functools import cached_property
from itertools import accumulate, combinations
from typing import Any

from shared.banking.matching.collective import listed_by
from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt, Directory
from shared.banking.matching.names import NameSimilarity, likeness, stands_in
from shared.banking.matching.numbers import Confidence, KnownNumber, Mention, Text, digits_of, is_slip
from shared.banking.matching.reasons import MatchReason
from shared.banking.matching.references import numbers_inside, references_in, variable_symbols
from shared.banking.matching.text_parts import looks_like_a_date, plain
from shared.billing.shortfalls import ROUNDING
from shared.ledger.discounts import GRACE, best_on

_MOST_COMBINED = 10
_LONGEST_TEXT = 20_000  # an advice of a thousand invoices fits


class Evidence:
    """What a statement item shows about its payer and its invoices.

    `item` is the record or its plain row. `extract`, which a user's pattern found, replaces the item's text.
    """

    def __init__(self, item: Any, directory: Directory, extract: str | None = None) -> None:
        self.item, self.directory = item, directory
        self.size: int = item.effective_amount or abs(item.amount)
        self.sign = 1 if item.amount > 0 else -1
        text = (extract or written(item))[:_LONGEST_TEXT]
        self.text = Text(text, directory.numbers, announced=extract is not None, day=item.booking_date)
        self.mentions = self._of_debts(self.text)
        self.customers = [m for m in self.text.mentions if m.known.kind is Criterion.ACCOUNT_NO]
        self.listed = [line for line in listed_by(text, directory) if self.fits(line.debt)]
        if self.listed:
            self._read_collective_reference()
        elif extract is None:
            if item.creditor_reference or not any(m.clarity is Confidence.CLEAR for m in self.mentions):
                self._read_references()
            if not self.mentions and (item.end_to_end_id or item.note):
                self._read_side_texts()
        # The name of the customer for whom a central cashier or a parent company pays, if the bank gives one.
        self.on_behalf_of: str | None = None
        if item.ultimate_name and not likeness(item.name, item.ultimate_name) and directory.named(item.ultimate_name):
            self.on_behalf_of = item.ultimate_name
        self.look_up_iban()

    def look_up_iban(self) -> None:
        """Find the accounts that pay from the item's IBAN.

        The IBAN is disregarded if the money was sent for someone else.
        """
        self.owners: tuple[int, ...] = () if self.on_behalf_of else self.directory.owners.get(self.item.iban, ())

    @property
    def payer_name(self) -> str | None:
        return self.on_behalf_of or self.item.name or None

    def _of_debts(self, text: Text) -> list[Mention]:
        return [m for m in text.mentions if m.known.kind is not Criterion.ACCOUNT_NO and self.fits(m.known.owner)]

    def _add(self, mention: Mention) -> None:
        """Add a mention that was found outside the remittance text, placing it after all others."""
        if not any(m.known.owner is mention.known.owner and m.clarity >= mention.clarity for m in self.mentions):
            mention.first = mention.last = max([len(self.text.runs), *(m.last for m in self.mentions)]) + 1
            self.mentions.append(mention)

    def _read_collective_reference(self) -> None:
        """Take a reminder's reference for the debts that it lists, unless the payer names some of them."""
        debts = [line.debt for line in self.listed]
        self.mentions = [m for m in self.mentions if m.known.owner in debts and m.clarity is Confidence.CLEAR]
        self.customers = []  # the reference's groups of digits may look like customer numbers
        for debt in () if self.mentions else debts:
            self._add(Mention(KnownNumber(Criterion.STATEMENT_NO, debt.number or "", debt), 0, 0, Confidence.CLEAR))

    def _read_references(self) -> None:
        """Look for our numbers inside structured references, and in a variable symbol in the end-to-end id."""
        item = self.item
        references = dict.fromkeys(_each_reference(item.creditor_reference) + references_in(self.text.text))
        for numbers in (*map(numbers_inside, references), variable_symbols(plain(item.end_to_end_id or ""))):
            readings = (self._of_debts(Text(number, self.directory.numbers, announced=True)) for number in numbers)
            for mention in next(filter(None, readings), ()):
                self._add(mention)

    def _read_side_texts(self) -> None:
        """Look for our numbers in the end-to-end id and the bank's note, which are full of other numbers.

        A number of ours counts there if it has its letters. Digits alone count only in the end-to-end id, as the whole
        id or behind a label, and only with the exact amount.
        """
        for side in filter(None, (self.item.end_to_end_id, self.item.note)):
            text = Text(side[:_LONGEST_TEXT], self.directory.numbers, day=self.item.booking_date)
            for mention in self._of_debts(text):
                if mention.lettered and mention.clarity is Confidence.CLEAR:
                    self._add(mention)
                elif not mention.lettered and side is self.item.end_to_end_id and self.pays(mention.known.owner):
                    digits = digits_of(mention.known.number)
                    if not mention.labelled and (len(digits) < 5 or looks_like_a_date(digits, text.day)):
                        mention.clarity = Confidence.FAINT
                    if mention.labelled or text.is_only(mention.first, mention.last):
                        self._add(mention)

    def fits(self, debt: Debt) -> bool:
        return debt.sign == self.sign and debt.currency == self.item.currency

    def obstacle(self, debt: Debt) -> MatchReason | None:
        """Return the reason why this item must not settle a debt automatically, or None."""
        if debt.dated and debt.dated > self.item.booking_date:
            return MatchReason.TOO_EARLY
        return MatchReason.ASSIGNMENT_KEY if debt.has_key else None

    def open_debts(self, account_id: int) -> list[Debt]:
        """Return the account's open debts that this money could settle, without those that the text excludes."""
        excluded = [known.owner for known in self.text.excluded]
        return [d for d in self.directory.debts_of(account_id) if self.fits(d) and d.unpaid and d not in excluded]

    @cached_property
    def namesakes(self) -> dict[int, NameSimilarity]:
        return self.directory.named(self.payer_name)

    @cached_property
    def payers(self) -> set[int]:
        """Every account that IBAN, name or customer number points at."""
        numbered = (m.known.owner for m in self.customers if m.clarity > Confidence.FAINT)
        return {*self.owners, *self.namesakes, *numbered}

    def signs_of(self, account_id: int) -> list[MatchReason]:
        """Return the signs that this account is the payer: its IBAN, name or customer number."""
        signs = [MatchReason.IBAN] if account_id in self.owners else []
        name = self.directory.names.get(account_id, "")
        if alike := likeness(self.payer_name, name):
            signs.append(MatchReason.NAME if alike is NameSimilarity.SAME else MatchReason.SIMILAR_NAME)
            if self.on_behalf_of:
                signs.append(MatchReason.ON_BEHALF)
        elif not signs and stands_in(name, self.text.text):
            signs.append(MatchReason.NAME_IN_TEXT)
        for mention in self.customers:
            # Digits that are also an invoice's number do not count a second time as the customer number.
            twofold = any(mention.overlaps(m) and m.known.owner.account_id == account_id for m in self.mentions)
            if mention.known.owner == account_id and mention.clarity > Confidence.FAINT and not twofold:
                return [*signs, MatchReason.CUSTOMER_NUMBER]
        return signs

    def deducted(self, account_id: int) -> list[Debt]:
        """Return the account's open credit notes that the text plainly names. For a payout, return its open debits."""
        named = (
            m for m in self.text.mentions if m.known.kind is not Criterion.ACCOUNT_NO and m.clarity > Confidence.FAINT
        )
        return [
            debt
            for debt in dict.fromkeys(m.known.owner for m in named if not any(map(m.overlaps, self.mentions)))
            if (debt.account_id, debt.currency, debt.sign) == (account_id, self.item.currency, -self.sign)
            and debt.unpaid
            and not self.obstacle(debt)
        ]

    def shortened(self, account_id: int, anchors: list[Mention]) -> list[Mention]:
        debts = [debt for debt in self.directory.debts_of(account_id) if self.fits(debt)]
        knowns = [KnownNumber(Criterion.STATEMENT_NO, debt.number, debt) for debt in debts if debt.number]
        return list(self.text.shortened(knowns, anchors))

    @cached_property
    def strange_numbers(self) -> list[str]:
        return self.text.strange_numbers()

    def is_mistyped(self, debt: Debt) -> bool:
        """Tell whether the text has this debt's number with one typing error."""
        typed = [*self.strange_numbers, *(digits_of(m.known.number) for m in self.mentions)]
        meant = digits_of(debt.number or "")
        return any(digits != meant and is_slip(digits, meant) for digits in typed)

    def pays(self, debt: Debt, tolerance: int = 0) -> bool:
        """Tell whether the amount is that of the debt, of its next installments, or of the debt less its discount."""
        discount = self.discount_on(debt) if debt.discounts else 0
        if discount and abs(debt.unpaid - discount - self.size) <= ROUNDING:
            return True
        if len(debt.parts) == 1:
            return bool(unpaid := debt.unpaid) and abs(unpaid - self.size) <= tolerance
        return any(total and abs(total - self.size) <= tolerance for total in accumulate(debt.parts.values()))

    def discount_on(self, debt: Debt) -> int:
        """Return the cash discount that the debt's terms allow on the day of the booking."""
        discount = best_on(self.item.booking_date - GRACE, debt.discounts)
        return discount.size if discount and discount.size < debt.unpaid else 0

    def adding_up(self, debts: list[Debt], tolerance: int, given: list[Debt] | None = None) -> list[list[Debt]]:
        """Return the choices among `debts` that make up the amount together with those `given`.

        At most two are sought.
        """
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
    """Return what the payer wrote. A structured reference gets a label, and is repeated without its RF frame."""
    reference = item.creditor_reference
    if not reference:
        return str(item.remittance or item.note or "")
    parts = [item.remittance or ""]
    for part in _each_reference(reference):
        inner = re.sub(r"^RF\d\d ?", "", part, flags=re.IGNORECASE).lstrip("0")
        parts += [f"REF {text}" for text in dict.fromkeys((part, inner))]
    return " ; ".join(parts)


def _each_reference(references: str | None) -> list[str]:
    """Split several structured references, but not a single one that is written in groups."""
    groups = (references or "").split()
    are_several = all(len(group) >= 5 for group in groups) and any(len(group) > 5 for group in groups[1:])
    return groups if are_several or len(groups) < 2 else [" ".join(groups)]
