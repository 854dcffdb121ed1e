"""Finding our numbers in what people write.

People change the case, the separators and the prefix, and banks break lines, but the digits stay. So numbers are
looked up by their digits alone, always between the ends of whole runs of digits, and what stands around them then
decides how clear the mention is.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

from anyascii import anyascii
from rapidfuzz.distance import OSA

from shared.banking.matching.configurations import Criterion

_RUN = re.compile(r"[0-9]+")
_NOT_DIGIT = re.compile(r"[^0-9]")
_NOT_ALNUM = re.compile(r"[^0-9A-Z]")
_PARTS = re.compile(r"([A-Z]*)(.*?)([A-Z]*)")
_NO = r"[ .:#/-]*(?:(?:NR|NO|NUMMERN?|NUMBERS?|NUM|N|ID)[ .:#/-]*)?"
_INVOICE_WORD = re.compile(
    r"(?:RECHNUNG(?:EN|S)?|RECHN|RECH|INVOICES?|FA[CK]TUU?R(?:A|AS|E|ES|EN)?|FATTURA|BELEG|REFEREN[ZC]E?|"
    rf"(?<![A-Z])(?:RE|RG|RN|R|INV|FACT|FA|REF|BILL|NOTA|NR|NO|KENMERK)|#){_NO}$"
)
_CUSTOMER_WORD = re.compile(
    r"(?:KUNDEN?|CUSTOMER|DEBITOR(?:EN)?|DEBITEUR(?:EN)?|CLIENTE?|KLANT(?:EN)?|MITGLIEDS?|MEMBER|ACCOUNT|"
    rf"(?<![A-Z])(?:KD|KND|KN|K|CUST|DEB|ACCT?)){_NO}$"
)
_OTHER_WORD = re.compile(
    r"(?:BESTELL(?:UNG)?|AUFTRAGS?|VERTRAGS?|ORDER|CONTRACT|LIEFERSCHEIN|ANGEBOTS?|STEUER|POLI[CZ]\w+|TICKET|"
    rf"(?<![A-Z])(?:PO|TEL|PLZ|TAN|KW|RATE|TEIL|PART|ZIMMER|WHG)){_NO}$"
)
_FOREIGN_PREFIX = re.compile(r"(?<![A-Z])[A-Z]{1,4}[-/_]?$")
# Dates, times, amounts and IBANs.
_INCIDENTAL = re.compile(
    r"(?<![0-9])(?:[0-3]?\d([./])[01]?\d\1(?:20)?\d\d|20\d\d-[01]\d-[0-3]\d|[0-3]\d\.[01]\d\.|[01]?\d[./]20[1-4]\d"
    r"|\d\d?:\d\d|\d[\d.,]* ?(?:EUR|CHF|USD|GBP|%)|(?<=EUR )\d[\d.,]*)(?![0-9])|\b[A-Z]{2}\d\d[A-Z]{0,4}\d{10,26}\b"
)
_YEAR = re.compile(r"20[1-4]\d")
_LIST_GAP = re.compile(r"(?:[ ,;+&/.-]|UND|AND|EN|ET|U|BIS|TO|NR)*")
_RANGE_GAP = re.compile(r" *(?:-|BIS|TO|T/M) *[A-Z]{0,4}[ -]?")
_LOOK_BACK = 28
_LONGEST_GAP = 12


class Known(NamedTuple):
    """A number of ours. `owner` is a debt, or an account's id."""

    kind: Criterion
    number: str
    owner: Any


class Clarity(IntEnum):
    FAINT = 1  # counts only if payer and amount agree
    FAIR = 2  # counts if the payer agrees
    CLEAR = 3  # counts if payer or amount agree


@dataclass(slots=True)
class Mention:
    known: Known
    first: int  # the runs of digits that it covers
    last: int
    clarity: Clarity
    whole: bool = True

    def overlaps(self, other: "Mention") -> bool:
        return self.first <= other.last and other.first <= self.last


def digits_of(number: str) -> str:
    return _NOT_DIGIT.sub("", number)


def shape_of(number: str) -> str:
    """The number with {} for each digit."""
    return re.sub("[0-9]", "{}", re.sub("[{}]", "", number))


def is_slip(typed: str, meant: str, most: int = 1) -> bool:
    """Whether digits differ only as they do when one is mistyped or two are swapped."""
    return len(typed) == len(meant) > 3 and OSA.distance(typed, meant, score_cutoff=most) <= most


def slips_of(digits: str) -> set[str]:
    """The numbers that differ from this in one digit, or by two that are swapped."""
    around = [(digits[:place], digits[place + 1 :]) for place in range(len(digits))]
    others = {f"{front}{digit}{back}" for front, back in around for digit in "0123456789"}
    others |= {digits[: i - 1] + digits[i] + digits[i - 1] + digits[i + 1 :] for i in range(1, len(digits))}
    return others - {digits}


def resized_from(digits: str) -> set[str]:
    """The numbers that give this one if a digit is dropped, or typed twice."""
    longer = {f"{digits[:i]}{digit}{digits[i:]}" for i in range(len(digits) + 1) for digit in "0123456789"}
    return longer | {digits[:i] + digits[i + 1 :] for i in range(1, len(digits)) if digits[i] == digits[i - 1]}


class NumberIndex:
    def __init__(self) -> None:
        self.by_digits: dict[str, tuple[Known, ...]] = {}
        self.longest = 0

    def add(self, known: Known) -> None:
        if digits := digits_of(known.number):
            others = self.by_digits.get(digits, ())
            # A reference that very many entries share tells none of them apart.
            if len(others) < 50:
                self.by_digits[digits] = (*others, known)
            self.longest = max(self.longest, len(digits))

    def slips_from(self, digits: str) -> Iterator[Known]:
        return (known for other in slips_of(digits) for known in self.by_digits.get(other, ()))


class Text:
    """A remittance text, and the numbers of ours in it. In one that is `announced`, every number is meant as one."""

    def __init__(self, text: str, index: NumberIndex, *, announced: bool = False) -> None:
        self.text = (text if text.isascii() else anyascii(text)).upper()
        self.runs = list(_RUN.finditer(self.text))
        self.announced = announced
        self._incidental: set[int] | None = None
        self.mentions = self._without_shadowed(list(self._mentions(index)))

    def _mentions(self, index: NumberIndex) -> Iterator[Mention]:
        runs = self.runs
        for first in range(len(runs)):
            digits = ""
            for last in range(first, len(runs)):
                digits += runs[last][0]
                if len(digits) > index.longest or (last > first and len(self._gap(last)) > _LONGEST_GAP):
                    break
                for known in index.by_digits.get(digits, ()):
                    if mention := self._mention(known, first, last, digits):
                        yield mention

    def _gap(self, place: int) -> str:
        """What stands between this run and the one before."""
        return self.text[self.runs[place - 1].end() : self.runs[place].start()]

    def _before(self, position: int) -> str:
        return self.text[max(0, position - _LOOK_BACK) : position]

    @property
    def incidental(self) -> set[int]:
        if self._incidental is None:
            spans = [found.span() for found in _INCIDENTAL.finditer(self.text)]
            self._incidental = {i for i, run in enumerate(self.runs) if any(a <= run.start() < b for a, b in spans)}
        return self._incidental

    def _mention(self, known: Known, first: int, last: int, digits: str) -> Mention | None:
        number = anyascii(known.number).upper()
        head, body, tail = _PARTS.fullmatch(_NOT_ALNUM.sub("", number)).groups()  # type: ignore[union-attr]
        start, end = self.runs[first].start(), self.runs[last].end()
        written = _NOT_ALNUM.sub("", self.text[start:end])
        if written not in (body, digits) or (broken := self._breaks(number, first, last)) is None:
            return None
        front = self._letters(head, start, -1) if head else start
        back = self._letters(tail, end, 1) if tail else end
        whole = written == body and front is not None and back is not None
        lettered = whole and bool(head or tail or body != digits)
        before = self._before(start if front is None else front)
        is_account = known.kind is Criterion.ACCOUNT_NO
        if lettered:
            clarity = Clarity.CLEAR
            if re.search(r"(?<![A-Z])[A-Z]{1,2}$", before) and not _is_announcing(before) and len(digits) < 6:
                clarity = Clarity.FAINT
        else:
            meaning = self._meaning(before, first, last)
            if meaning not in (None, "any", "account" if is_account else "invoice"):
                return None
            if meaning is None and not self.incidental.isdisjoint(range(first, last + 1)):
                return None
            if meaning is None and _FOREIGN_PREFIX.search(before):
                clarity = Clarity.FAINT
            elif len(digits) >= 6 and not (broken and meaning is None and len(digits) < 8):
                clarity = Clarity.CLEAR
            elif meaning:
                clarity = Clarity.CLEAR if whole and not broken else Clarity.FAIR
            else:
                clarity = Clarity.FAIR if len(digits) > 3 and not _YEAR.fullmatch(digits) else Clarity.FAINT
        if re.match(r"[A-Z]{1,2}(?![A-Z])", self.text[end if back is None else back :]):
            clarity = min(clarity, Clarity.FAIR)
        return Mention(known, first, last, clarity, whole)

    def _meaning(self, before: str, first: int, last: int) -> str | None:
        """What the word before a number says it is."""
        if self.announced:
            return "any"
        if _CUSTOMER_WORD.search(before):
            return "account"
        if _OTHER_WORD.search(before):
            return "other"
        if _INVOICE_WORD.search(before):
            return "invoice"
        return (
            "any" if not (self.text[: self.runs[first].start()] + self.text[self.runs[last].end() :]).strip() else None
        )

    def _breaks(self, number: str, first: int, last: int) -> int | None:
        """How often the text breaks the digits where the number does not. None if that is no line wrap."""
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
        """Where these letters end, if they stand next to the position in this direction."""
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
        """A number written out hides those that merely share digits with it; one that runs on is in doubt."""
        if len(mentions) > 1:
            mentions = [m for m in mentions if not any(_hides(other, m) for other in mentions if other is not m)]
        covered = {place for m in mentions if m.clarity > Clarity.FAINT for place in range(m.first, m.last + 1)}
        for mention in mentions if len(covered) < len(self.runs) else ():
            for neighbour, place in ((mention.first - 1, mention.first), (mention.last + 1, mention.last + 1)):
                if 0 <= neighbour < len(self.runs) and neighbour not in covered and neighbour not in self.incidental:
                    gap = self._gap(place)
                    if re.fullmatch(r"[-/._]|[-/_][A-Z]{1,4}[-/_]?", gap):
                        mention.clarity = Clarity.FAINT
                    elif gap == " " and not _YEAR.fullmatch(self.runs[neighbour][0]):
                        mention.clarity = min(mention.clarity, Clarity.FAIR)
        return mentions

    def spellings(self, shapes: list[str]) -> Iterator[str]:
        """How a number that the index does not have would be stored, if it has one of these shapes."""
        yield from re.findall(r"[\w/.-]*\d(?:[\w/.-]*\w)?", self.text)
        for first in range(len(self.runs)):
            for digits in accumulate(run[0] for run in self.runs[first : first + 4]):
                yield from (shape.format(*digits) for shape in shapes if shape.count("{}") == len(digits))

    def loose_numbers(self) -> Iterator[tuple[int, int]]:
        """The first and last run of each number that is no date, no amount and not plainly one of ours."""
        taken = self.incidental | {
            place for m in self.mentions if m.clarity > Clarity.FAINT for place in range(m.first, m.last + 1)
        }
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

    def strange_numbers(self) -> list[str]:
        """The digits of the loose numbers that could be an invoice's."""
        found = []
        for first, last in self.loose_numbers():
            digits = "".join(run[0] for run in self.runs[first : last + 1])
            meaning = self._meaning(self._before(self.runs[first].start()), first, last)
            if meaning == "invoice" or (meaning != "account" and len(digits) > 2 and not _YEAR.fullmatch(digits)):
                found.append(digits)
        return found

    def shortened(self, knowns: list[Known], anchors: list[Mention]) -> Iterator[Mention]:
        """Those of one customer's numbers that are given by their end: without zeros, or after one in full."""
        runs_of = [(known, _RUN.findall(known.number)) for known in knowns]
        for first, last in self.loose_numbers():
            written = [run[0] for run in self.runs[first : last + 1]]
            meaning = self._meaning(self._before(self.runs[first].start()), first, last)
            if meaning not in ("account", "other") and (meaning or len("".join(written)) > 2):
                for known, own in runs_of:
                    if len(written) <= len(own) and all(map(_is_same_part, reversed(written), reversed(own))):
                        yield Mention(known, first, last, Clarity.FAIR if meaning else Clarity.FAINT, whole=False)
        for anchor in anchors:
            yield from self._listed_after(anchor, knowns)

    def _listed_after(self, anchor: Mention, knowns: list[Known]) -> Iterator[Mention]:
        stem = digits_of(anchor.known.number)
        numbers = [(known, digits_of(known.number)) for known in knowns if known.owner is not anchor.known.owner]
        for place in range(anchor.last + 1, len(self.runs)):
            if place in self.incidental or not _LIST_GAP.fullmatch(self._gap(place)):
                return
            end = self.runs[place][0]
            exact = [known for known, digits in numbers if digits == stem[: -len(end)] + end]
            ending = [known for known, digits in numbers if len(end) > 1 and digits.endswith(end)]
            for known in exact or ending:
                yield Mention(known, place, place, Clarity.FAINT, whole=False)

    def is_range(self, one: Mention, other: Mention) -> bool:
        return one.last + 1 == other.first and bool(_RANGE_GAP.fullmatch(self._gap(other.first)))


def _is_announcing(before: str) -> bool:
    return bool(_INVOICE_WORD.search(before) or _CUSTOMER_WORD.search(before))


def _hides(one: Mention, other: Mention) -> bool:
    if not (one.first <= other.first and other.last <= one.last) or one.clarity < other.clarity:
        return False
    return not other.whole and one.whole if (one.first, one.last) == (other.first, other.last) else not other.whole


def _is_same_part(written: str, own: str) -> bool:
    return written.lstrip("0") == own.lstrip("0") or (bool(_YEAR.fullmatch(own)) and written == own[2:])
