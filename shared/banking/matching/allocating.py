"""How a payer meant one transfer to be shared among the invoices that it names."""

import re
from decimal import Decimal
from itertools import pairwise, zip_longest

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.numbers import Confidence, Mention, Text
from shared.banking.matching.text_parts import PartKind, amount_in
from shared.banking.matching.vocabulary import is_plain_list, speaks_of_a_part, speaks_of_discount
from shared.billing.shortfalls import LARGEST_DISCOUNT_PERCENT, ROUNDING, SMALL_PERCENT
from shared.core.money import exponent
from shared.ledger.discounts import rounded

Sizes = dict[Debt, int]

_MOST_SUMS = 5000
# Figures such as 1 050,00, 1.050 or 99,5 may be amounts, but too doubtfully to rule out a number of ours.
_LOOSE_AMOUNT = re.compile(r"([1-9]\d{0,2}(?:[ .,']\d{3})+(?:[.,]\d\d)?|[1-9]\d*[.,]\d)(?!\d)")


def stated_sizes(evidence: Evidence, mentions: list[Mention]) -> Sizes | None:
    """Return what the payer says goes to each debt mentioned, if that adds up to the transfer in exactly one way."""
    readings = [_structured(evidence), *_beside_numbers(evidence, mentions)]
    return next(filter(None, (_only_way(options, evidence.size) for options in readings if len(options) > 1)), None)


def by_remarks(evidence: Evidence, mentions: list[Mention]) -> Sizes | None:
    """Return the sizes that follow from a remark behind one of several numbers: a percentage off, or "in part"."""
    remarks = _remarks(evidence, mentions)
    less = {debt: rounded(debt.unpaid * _percentage(said) / 100) for debt, said in remarks.items()}
    if len(remarks) > 1 and any(less.values()) and sum(d.unpaid - cut for d, cut in less.items()) == evidence.size:
        return {debt: debt.unpaid - cut for debt, cut in less.items()}
    marked = [debt for debt, said in remarks.items() if speaks_of_a_part(said) or speaks_of_discount(said)]
    missing = sum(debt.unpaid for debt in remarks) - evidence.size
    # A remark behind the last number may be about all of them.
    if len(marked) == 1 and marked[0] is not list(remarks)[-1] and 0 < missing < marked[0].unpaid:
        return {debt: debt.unpaid - (missing if debt in marked else 0) for debt in remarks}
    return None


def _percentage(said: str) -> Decimal:
    found = re.search(r"(?<![\d.,])(\d\d?(?:[.,]\d\d?)?) ?%", said)
    return Decimal(found[1].replace(",", ".")) if found else Decimal(0)


def says_more_than_a_list(evidence: Evidence, mentions: list[Mention]) -> bool:
    """Tell whether the payer says something about one of several debts, so that paying them in order may be wrong."""
    if len(evidence.item.stated_amounts or ()) > 1:
        return True
    earlier = list(_remarks(evidence, mentions).items())[:-1]
    stated = _beside_numbers(evidence, mentions, whole_numbers=False)[0]
    return any(debt.unpaid not in stated[debt] or not is_plain_list(said) for debt, said in earlier)


def _in_the_text(evidence: Evidence, mentions: list[Mention]) -> list[Mention]:
    named = (mention for mention in mentions if mention.known.owner.unpaid and mention.last < len(evidence.text.runs))
    return sorted(named, key=lambda mention: mention.first)


def _remarks(evidence: Evidence, mentions: list[Mention]) -> dict[Debt, str]:
    """Return, for each debt, the text between its number and the next debt's number."""
    text, named = evidence.text, _in_the_text(evidence, mentions)
    remarks: dict[Debt, str] = {}
    for mention, following in zip_longest(named, named[1:]):
        said = text.text[text.runs[mention.last].end() : text.runs[following.first].start() if following else None]
        # The letters that start the next number are not part of the remark.
        head = re.match(r"\D*", following.known.number.upper())[0] if following else ""  # type: ignore[index]
        remarks[mention.known.owner] = remarks.get(mention.known.owner, "") + said.removesuffix(head)
    return remarks


def _structured(evidence: Evidence) -> dict[Debt, set[int]]:
    """Return each debt's amount from the structured remittance, or nothing if it names a document that is not open."""
    sizes: Sizes = {}
    for number, amount in evidence.item.stated_amounts or ():
        found = Text(number, evidence.directory.numbers, announced=True).mentions
        owners = {m.known.owner for m in found if m.known.kind is not Criterion.ACCOUNT_NO}
        debts = [debt for debt in owners if evidence.fits(debt) and debt.unpaid]
        if len(debts) != 1 or amount < 0:
            return {}
        sizes[debts[0]] = sizes.get(debts[0], 0) + amount
    return {debt: {size} for debt, size in sizes.items()}


def _beside_numbers(
    evidence: Evidence, mentions: list[Mention], *, whole_numbers: bool = True
) -> list[dict[Debt, set[int]]]:
    """Return the amounts that each debt may get in two readings: amounts follow their numbers, or they precede them."""
    text, named = evidence.text, _in_the_text(evidence, mentions)
    edges = [(-1, -1), *((m.first, m.last) for m in named), (len(text.runs), len(text.runs))]
    between = [
        {size for place in range(one[1] + 1, other[0]) for size in _sizes_at(evidence, place, whole_numbers)}
        for one, other in pairwise(edges)
    ]
    readings = []
    for sizes in (between[1:], between[:-1]):
        options: dict[Debt, set[int]] = {}
        for mention, stated in zip(named, sizes, strict=True):
            debt = mention.known.owner
            # An amount may also be what was deducted, as in "1042 less 20,00".
            possible = {way for size in stated if size <= debt.unpaid for way in (size, debt.unpaid - size) if way}
            options[debt] = options.get(debt, set()) | possible
        readings.append({debt: sizes or {debt.unpaid} for debt, sizes in options.items()})
    return readings


def _sizes_at(evidence: Evidence, place: int, whole_numbers: bool) -> list[int]:
    """Return the amounts, in minor units, that may start at this run of digits."""
    text = evidence.text
    run, part = text.runs[place], text.parts.get(place)
    if part:
        written = (
            [text.text[part.start : part.end]] if (part.kind, part.start) == (PartKind.AMOUNT, run.start()) else []
        )
    else:
        written = [run[0]] if whole_numbers and run[0][0] != "0" else []
        written += loose.groups() if (loose := _LOOSE_AMOUNT.match(text.text, run.start())) else ()
    values = (amount_in(amount[:24]) for amount in written)
    return [int(value.scaleb(exponent(evidence.item.currency))) for value in values if value]


def _only_way(options: dict[Debt, set[int]], total: int) -> Sizes | None:
    """Pick one size for each debt so that they make up the total. Returns None if no choice does, or several do."""
    ways: dict[int, Sizes | None] = {0: {}}
    for debt, sizes in options.items():
        further: dict[int, Sizes | None] = {}
        for so_far, way in ways.items():
            for size in (size for size in sizes if so_far + size <= total):
                further[so_far + size] = None if way is None or so_far + size in further else way | {debt: size}
        if len(ways := further) > _MOST_SUMS:
            return None
    return ways.get(total)


def less_discount(evidence: Evidence, debts: list[Debt], *, terms_only: bool = False) -> Sizes | None:
    """Return the debts' sizes less a cash discount, if their terms or one percentage explain the transfer."""
    if not debts or evidence.size >= sum(debt.unpaid for debt in debts):
        return None
    readings = [[evidence.discount_on(debt) for debt in debts]]
    if not terms_only:
        most = LARGEST_DISCOUNT_PERCENT if speaks_of_discount(evidence.text.text) else SMALL_PERCENT
        rates = (Decimal(halves) / 200 for halves in range(2, 2 * most + 1))
        readings += ([rounded(debt.unpaid * rate) for debt in debts] for rate in rates)
    for discounts in filter(any, readings):
        sizes = [debt.unpaid - discount for debt, discount in zip(debts, discounts, strict=True)]
        # A discount on the total can differ from the sum of the single ones by a cent for each.
        off = evidence.size - sum(sizes)
        adjustable = [place for place, discount in enumerate(discounts) if discount][: abs(off)]
        if abs(off) <= ROUNDING * len(adjustable):
            for place in adjustable:
                sizes[place] += 1 if off > 0 else -1
            return dict(zip(debts, sizes, strict=True))
    return None


def plain_mentions(mentions: list[Mention]) -> list[Mention]:
    return [mention for mention in mentions if mention.clarity > Confidence.FAINT]
