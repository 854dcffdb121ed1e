"""Finding our numbers in what people write.

People change the case, the separators and the prefix, and banks break lines, but the digits stay. So numbers are
looked up by their digits alone, always between the ends of whole runs of digits. A number that has its letters
counts at once. For digits alone, the text is first read into typed parts, and the label before them is weighed.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from itertools import accumulate
from string import ascii_uppercase
from typing import Any, NamedTuple

from rapidfuzz.distance import OSA

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.text_parts import (
    Part,
    PartKind,
    is_in_a_date,
    looks_like_a_date,
    plain,
    read_parts,
    words_before,
)
from shared.banking.matching.vocabulary import DATED, Label, introduction, is_plain_list

_RUN = re.compile(r"[0-9]+")
_WORD = re.compile(r"[A-Z]+")
_NOT_DIGIT = re.compile(r"[^0-9]")
_NOT_ALNUM = re.compile(r"[^0-9A-Z]")
_FOREIGN_PREFIX = re.compile(r"(?<![A-Z])[A-Z]{1,4}[-/_]?$")
_GLUED_PREFIX = re.compile(r"(?<![A-Z])[A-Z]{1,2}$")
_GLUED_SUFFIX = re.compile(r"[A-Z]{1,2}(?![A-Z])")
_DATE_FOLLOWS = re.compile(rf" (?:{DATED})\.? ?[0-3]?\d[./-][01]?\d[./-]")
_YEAR = re.compile(r"20[1-4]\d")
_LIST_GAP = re.compile(r"(?:[ ,;+&/.-]|UND|AND|EN|ET|U|E|Y|I|BIS|TO|NR)*")
_RANGE_GAP = re.compile(r" *(?:-|BIS|TO|T/M|A|AU|AL) *[A-Z]{0,4}[ -]?")
_RUNS_ON = re.compile(r"[-/._]|[-/_][A-Z]{1,4}[-/_]?")
_LONGEST_GAP = 12
_OURS = (Label.INVOICE, Label.CUSTOMER)
# "Invoice 12/11/2026" names an invoice although it looks like a date. These parts are never our numbers, whatever their
# label.
_NEVER_OURS = (PartKind.IBAN, PartKind.AMOUNT, PartKind.PERCENT, PartKind.TIME)


class KnownNumber(NamedTuple):
    """A number of ours. `owner` is the debt that has it or, for a customer number, the id of the account."""

    kind: Criterion
    number: str
    owner: Any


class Confidence(IntEnum):
    FAINT = 1  # counts only if payer and amount agree
    FAIR = 2  # counts if the payer agrees
    CLEAR = 3  # counts if payer or amount agree


@dataclass(slots=True)
class Mention:
    known: KnownNumber
    first: int  # the runs of digits that it covers
    last: int
    clarity: Confidence
    whole: bool = True
    lettered: bool = True  # written with the letters that the number has, and not as digits alone
    labelled: bool = True  # its letters or a word such as "invoice" say that it is meant as a number of ours

    def overlaps(self, other: "Mention") -> bool:
        return self.first <= other.last and other.first <= self.last


def digits_of(number: str) -> str:
    return _NOT_DIGIT.sub("", number)


def shape_of(number: str) -> str:
    """Replace each digit of a number with {}, so that other digits can be formatted into the same shape."""
    return re.sub("[0-9]", "{}", re.sub("[{}]", "", number))


def is_slip(typed: str, meant: str, most: int = 1) -> bool:
    """Tell whether digits differ only as they do when one is mistyped or two are swapped."""
    return len(typed) == len(meant) > 3 and OSA.distance(typed, meant, score_cutoff=most) <= most


def slips_of(digits: str) -> set[str]:
    """Return the numbers that differ from this in one digit, or by two that are swapped."""
    around = [(digits[:place], digits[place + 1 :]) for place in range(len(digits))]
    others = {f"{front}{digit}{back}" for front, back in around for digit in "0123456789"}
    others |= {digits[: i - 1] + digits[i] + digits[i - 1] + digits[i + 1 :] for i in range(1, len(digits))}
    return others - {digits}


def resized_from(digits: str) -> set[str]:
    """Return the numbers that give this one if a digit is dropped, or typed twice."""
    longer = {f"{digits[:i]}{digit}{digits[i:]}" for i in range(len(digits) + 1) for digit in "0123456789"}
    return longer | {digits[:i] + digits[i + 1 :] for i in range(1, len(digits)) if digits[i] == digits[i - 1]}


class NumberIndex:
    def __init__(self) -> None:
        self.by_digits: dict[str, tuple[KnownNumber, ...]] = {}
        self.by_letters: dict[str, KnownNumber] = {}  # the invoice numbers that have no digit
        self.longest = 0

    def add(self, known: KnownNumber) -> None:
        if digits := digits_of(known.number):
            others = self.by_digits.get(digits, ())
            # A reference that very many entries share identifies none of them, so only the first 50 are kept.
            if len(others) < 50:
                self.by_digits[digits] = (*others, known)
            self.longest = max(self.longest, len(digits))
        elif known.kind is Criterion.STATEMENT_NO and len(letters := _NOT_ALNUM.sub("", plain(known.number))) > 5:
            self.by_letters[letters] = known

    def prepare(self, wanted: Iterable[str]) -> None:
        """Make sure that `by_digits` has the numbers with these digits. This index has them all from the start."""

    def slips_from(self, digits: str) -> Iterator[KnownNumber]:
        self.prepare(slips := slips_of(digits))
        return (known for other in slips for known in self.by_digits.get(other, ()))


class Text:
    """A remittance text, and the numbers of ours in it.

    In a text that is `announced`, every number is meant as one of ours. `day` is that of the booking.
    """

    def __init__(self, text: str, index: NumberIndex, *, announced: bool = False, day: date | None = None) -> None:
        self.text = plain(text)
        self.runs = list(_RUN.finditer(self.text))
        self.announced, self.day = announced, day
        self.excluded: list[KnownNumber] = []  # named as not being paid
        self._parts: dict[int, Part] | None = None
        self.mentions = self._without_shadowed(list(self._mentions(index)))
        if index.by_letters:
            self.mentions += self._without_digits(index)

    def _mentions(self, index: NumberIndex) -> Iterator[Mention]:
        spans = list(self._spans(index.longest))
        index.prepare(digits for _first, _last, digits in spans)
        for first, last, digits in spans:
            for known in index.by_digits.get(digits, ()):
                if mention := self._mention(known, first, last, digits):
                    yield mention

    def _spans(self, longest: int) -> Iterator[tuple[int, int, str]]:
        """Yield the first run, the last run and the digits of every stretch of runs that could be one number."""
        runs = self.runs
        for first in range(len(runs)):
            digits = ""
            for last in range(first, len(runs)):
                digits += runs[last][0]
                if len(digits) > longest or (last > first and len(self._gap(last)) > _LONGEST_GAP):
                    break
                yield first, last, digits

    def _gap(self, place: int) -> str:
        """Return the text between this run of digits and the one before it."""
        return self.text[self.runs[place - 1].end() : self.runs[place].start()]

    @property
    def parts(self) -> dict[int, Part]:
        """For each run of digits that is a date, an amount or the like, the typed part that it belongs to."""
        if self._parts is None:
            parts = [] if self.announced else read_parts(self.text, self.day)[::-1]
            self._parts = {i: p for p in parts for i, run in enumerate(self.runs) if p.start <= run.start() < p.end}
        return self._parts

    @property
    def incidental(self) -> set[int]:
        """The runs of digits that are something other than a number of ours."""
        return set(self.parts)

    def _mention(self, known: KnownNumber, first: int, last: int, digits: str) -> Mention | None:
        number = plain(known.number)
        compact = _NOT_ALNUM.sub("", number)
        head, _digits, tail = compact.partition(body := compact.strip(ascii_uppercase))
        start, end = self.runs[first].start(), self.runs[last].end()
        written = digits if first == last else _NOT_ALNUM.sub("", self.text[start:end])
        if written not in (body, digits) or (broken := self._breaks(number, first, last)) is None:
            return None
        front = self._letters(head, start, -1) if head else start
        back = self._letters(tail, end, 1) if tail else end
        whole = written == body and front is not None and back is not None
        before = self.text[self.runs[first - 1].end() if first else 0 : start if front is None else front][-40:]
        label, excludes = introduction(before)
        mention = Mention(known, first, last, Confidence.CLEAR, whole, whole and bool(head or tail or body != digits))
        if not mention.lettered:
            if not self._weigh_digits(mention, digits, before, bool(broken)):
                return None
        elif len(digits) < 6 and label not in _OURS and _GLUED_PREFIX.search(before):
            mention.clarity = Confidence.FAINT
        elif label is Label.OTHER and known.kind is Criterion.STATEMENT_NO and len(head) < 2:
            mention.clarity = Confidence.FAIR
        if excludes:
            self.excluded.append(known)
            return None
        if _GLUED_SUFFIX.match(self.text, end if back is None else back):
            mention.clarity = min(mention.clarity, Confidence.FAIR)
        return mention

    def _weigh_digits(self, mention: Mention, digits: str, before: str, broken: bool) -> bool:
        """Set how clear a mention without letters is. Returns False if its digits are something else."""
        first, last, kind = mention.first, mention.last, mention.known.kind
        label = self.label_of(first, last, before)
        mention.labelled = label in _OURS or self.announced
        if label is (Label.INVOICE if kind is Criterion.ACCOUNT_NO else Label.CUSTOMER):
            return False
        if self._is_something_else(first, last, label):
            # A shop's payment reference is often the number of the order.
            is_order = label is Label.OTHER and kind is Criterion.PAYMENT_REFERENCE and mention.whole
            mention.clarity = Confidence.FAINT
            return is_order
        if mention.labelled or self.is_only(first, last):
            is_plain = len(digits) >= 6 or (mention.whole and not broken)
            mention.clarity = Confidence.CLEAR if is_plain else Confidence.FAIR
        elif (
            _FOREIGN_PREFIX.search(before)
            or len(digits) < 4
            or looks_like_a_date(digits, self.day)
            or _YEAR.fullmatch(digits)
        ):
            mention.clarity = Confidence.FAINT
        elif (
            len(digits) < 8 and (broken or label is not Label.NEUTRAL or (len(digits) < 6 and not mention.whole))
        ) or (len(digits) < 8 and not is_plain_list(self.text)):
            mention.clarity = Confidence.FAIR
        return True

    def _is_something_else(self, first: int, last: int, label: Label) -> bool:
        if first == last and label in _OURS and self.text[self.runs[last].end() :][:1] in ("", ";"):
            return False
        if label not in _OURS and is_in_a_date(self.text, self.runs[last].start()):
            return True
        parts = [self.parts[place] for place in range(first, last + 1) if place in self.parts]
        if label in _OURS or (parts and parts[0].kind is PartKind.MONTH and self.is_only(first, last)):
            return any(part.kind in _NEVER_OURS for part in parts)
        return bool(parts)

    def label_of(self, first: int, last: int, before: str | None = None) -> Label:
        """Return what the text says that these runs of digits are.

        The numbers of a list share the label of its first.
        """
        if self.announced:
            return Label.NEUTRAL
        label = introduction(words_before(self.text, self.runs[first].start()) if before is None else before).label
        if label in (Label.NEUTRAL, Label.UNKNOWN) and _DATE_FOLLOWS.match(self.text, self.runs[last].end()):
            return Label.INVOICE
        if label is Label.AMOUNT and first not in self.parts:  # the currency belongs to an amount before it
            label = Label.NEUTRAL
        if label is Label.NEUTRAL and first and first not in self.parts:
            while first and _LIST_GAP.fullmatch(self._gap(first)):
                first -= 1
            if introduction(words_before(self.text, self.runs[first].start())).label is Label.INVOICE:
                return Label.INVOICE
        return label

    def is_only(self, first: int, last: int) -> bool:
        """Tell whether the text holds nothing but these runs of digits."""
        return not (self.text[: self.runs[first].start()] + self.text[self.runs[last].end() :]).strip(" .*+")

    def _without_digits(self, index: NumberIndex) -> list[Mention]:
        words, beyond = _WORD.findall(self.text), len(self.runs)
        joined = (letters for first in range(len(words)) for letters in accumulate(words[first : first + 4]))
        found = dict.fromkeys(index.by_letters[letters] for letters in joined if letters in index.by_letters)
        return [Mention(known, place, place, Confidence.CLEAR) for place, known in enumerate(found, beyond)]

    def _breaks(self, number: str, first: int, last: int) -> int | None:
        """Count the breaks that the text has in the digits and the number has not.

        Returns None if they are not line wraps.
        """
        if first == last:
            return 0
        own = set(accumulate(map(len, _RUN.findall(number))))
        breaks = length = 0
        for place in range(first + 1, last + 1):
            length += len(self.runs[place - 1][0])
            gap = self._gap(place)
            if length not in own:
                if gap.strip() and (gap not in ("-", "/", ".") or max(own) < 7):
                    return None
                breaks += 1
            elif "," in gap and "," not in number:
                return None
        return breaks if breaks <= 1 or max(own) >= 10 else None

    def _letters(self, letters: str, position: int, step: int) -> int | None:
        """Return where these letters end if they stand next to the position in this direction, or else None."""
        text, place = self.text, position if step > 0 else position - 1
        for letter in letters[::step]:
            skipped = 0
            while 0 <= place < len(text) and not text[place].isalnum() and skipped < 3:
                place, skipped = place + step, skipped + 1
            if not 0 <= place < len(text) or text[place] != letter:
                return None
            place += step
        return place if step > 0 else place + 1

    def _without_shadowed(self, mentions: list[Mention]) -> list[Mention]:
        """Drop the mentions that only share digits with a number written in full, and doubt those that run on."""
        if len(mentions) > 1:
            mentions = [m for m in mentions if not any(_hides(other, m) for other in mentions if other is not m)]
        covered = {place for m in mentions if m.clarity > Confidence.FAINT for place in range(m.first, m.last + 1)}
        for mention in mentions if len(covered) < len(self.runs) else ():
            for neighbour, place in ((mention.first - 1, mention.first), (mention.last + 1, mention.last + 1)):
                if 0 <= neighbour < len(self.runs) and neighbour not in covered:
                    gap = self._gap(place)
                    if _RUNS_ON.fullmatch(gap) and neighbour not in self.parts and not self._is_full_date(neighbour):
                        mention.clarity = Confidence.FAINT
                    elif gap == " " and not _YEAR.fullmatch(self.runs[neighbour][0]) and neighbour not in self.parts:
                        mention.clarity = min(mention.clarity, Confidence.FAIR)
        return mentions

    def _is_full_date(self, place: int) -> bool:
        return len(self.runs[place][0]) == 8 and looks_like_a_date(self.runs[place][0], self.day)

    def spellings(self, shapes: list[str]) -> Iterator[str]:
        """Yield the ways in which a number that the index lacks would be stored, if it has one of these shapes."""
        yield from re.findall(r"[\w/.-]*\d(?:[\w/.-]*\w)?", self.text)
        for first in range(len(self.runs)):
            for digits in accumulate(run[0] for run in self.runs[first : first + 4]):
                yield from (shape.format(*digits) for shape in shapes if shape.count("{}") == len(digits))

    def loose_numbers(self) -> Iterator[tuple[int, int]]:
        """Yield the first and last run of each number that is neither a date, amount or the like, nor plainly ours."""
        taken = {place for m in self.mentions if m.clarity > Confidence.FAINT for place in range(m.first, m.last + 1)}
        for place, part in self.parts.items():
            if part.kind in _NEVER_OURS or introduction(words_before(self.text, part.start)).label is not Label.INVOICE:
                taken.add(place)
        first = None
        for place in range(len(self.runs) + 1):
            joined = first is not None and place < len(self.runs) and place not in taken and self._joins(place)
            if first is not None and not joined:
                yield first, place - 1
                first = None
            if first is None and place < len(self.runs) and place not in taken:
                first = place

    def _joins(self, place: int) -> bool:
        gap = self._gap(place)
        return gap in ("-", "/", ".", "_") or (gap == " " and bool(_YEAR.fullmatch(self.runs[place - 1][0])))

    def strange_numbers(self, *, labelled: bool = False) -> list[str]:
        """Return the digits of unrecognised numbers that could be an invoice's, or only of those `labelled` as one."""
        found = []
        for first, last in self.loose_numbers():
            digits, label = "".join(run[0] for run in self.runs[first : last + 1]), self.label_of(first, last)
            before = words_before(self.text, self.runs[first].start())
            if introduction(before).excludes or label is Label.CUSTOMER:
                continue
            if label is Label.INVOICE:
                found.append(digits)
            elif len(digits) > 2 and not _YEAR.fullmatch(digits):
                stands_out = self.announced or self.is_only(first, last) or _FOREIGN_PREFIX.search(before)
                if stands_out or not (labelled or looks_like_a_date(digits, self.day)):
                    found.append(digits)
        return found

    def shortened(self, knowns: list[KnownNumber], anchors: list[Mention]) -> Iterator[Mention]:
        """Yield mentions of one customer's numbers that are cut short: without zeros or year, or after one in full."""
        runs_of = [(known, _RUN.findall(known.number)) for known in knowns if known not in self.excluded]
        for first, last in self.loose_numbers():
            written, label = [run[0] for run in self.runs[first : last + 1]], self.label_of(first, last)
            is_meant = label is Label.INVOICE or self.announced or self.is_only(first, last)
            if introduction(words_before(self.text, self.runs[first].start())).excludes:
                continue
            if is_meant or (label is not Label.CUSTOMER and len("".join(written)) > 2):
                clarity = Confidence.FAIR if is_meant else Confidence.FAINT
                for known, own in runs_of:
                    without_year = own[:-1] if is_meant and own and _YEAR.fullmatch(own[-1]) else own
                    if _is_end_of(written, own) or _is_end_of(written, without_year):
                        yield Mention(known, first, last, clarity, whole=False, lettered=False, labelled=is_meant)
        for anchor in anchors:
            yield from self._listed_after(anchor, knowns)

    def _listed_after(self, anchor: Mention, knowns: list[KnownNumber]) -> Iterator[Mention]:
        stem = digits_of(anchor.known.number)
        numbers = [(known, digits_of(known.number)) for known in knowns if known.owner is not anchor.known.owner]
        for place in range(anchor.last + 1, len(self.runs)):
            if place in self.parts or not _LIST_GAP.fullmatch(self._gap(place)):
                return
            end = self.runs[place][0]
            exact = [known for known, digits in numbers if digits == stem[: -len(end)] + end]
            ending = [known for known, digits in numbers if len(end) > 1 and digits.endswith(end)]
            for known in exact or ending:
                yield Mention(known, place, place, Confidence.FAINT, whole=False, lettered=False)

    def is_range(self, one: Mention, other: Mention) -> bool:
        return one.last + 1 == other.first and bool(_RANGE_GAP.fullmatch(self._gap(other.first)))


def _hides(one: Mention, other: Mention) -> bool:
    """Tell whether `other` is only some of the digits of `one`, as the year 2026 is of RE-2026-0041."""
    if not (one.first <= other.first and other.last <= one.last) or one.clarity < other.clarity:
        return False
    if one.lettered and not other.lettered:
        return True
    return not other.whole and one.whole if (one.first, one.last) == (other.first, other.last) else not other.whole


def _is_end_of(written: list[str], own: list[str]) -> bool:
    return len(written) <= len(own) and all(map(_is_same_part, reversed(written), reversed(own)))


def _is_same_part(written: str, own: str) -> bool:
    return written.lstrip("0") == own.lstrip("0") or (bool(_YEAR.fullmatch(own)) and written == own[2:])
