"""What the words of a remittance text mean. The words themselves are in vocabulary.toml."""

import re
import tomllib
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple


class Label(Enum):
    """What the word before some digits says that they are."""

    INVOICE = auto()
    CUSTOMER = auto()
    OTHER = auto()  # someone else's number: a meter, a contract, a tax number
    PERIOD = auto()
    AMOUNT = auto()
    NEUTRAL = auto()  # no word, or one such as "payment"
    UNKNOWN = auto()  # a word that the vocabulary lacks


class Introduction(NamedTuple):
    label: Label
    excludes: bool = False  # as in "all except invoice 17"


_DATA = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_NUMBER, _FILLERS = frozenset(_DATA["number"].split()), frozenset(_DATA["fillers"].split())
_LABELS = {word: Label[name.upper()] for name, words in _DATA["labels"].items() for word in words.split()}
_EXCLUDING, _STREETS = (frozenset(_DATA["words"][name].split()) for name in ("excluding", "street"))
_STREET_ENDS = tuple(word for word in _STREETS if len(word) > 3 or word in ("STR", "WEG", "VEJ"))
_NUMBER_AT_END = re.compile(rf"(.+?)(?:{'|'.join(word for word in _NUMBER if len(word) > 4)}|NR|NRO)")
_WORD = re.compile(r"[A-Z]+")
_SHORTEST_IN_COMPOUND = 5
_VAGUE = frozenset(_DATA["words"]["vague"].split())
_LEADING_UP = (Label.INVOICE, Label.NEUTRAL)  # the words after "not" in "not for invoice 17"

_DATED = _DATA["words"]["dated"].split()
DATED = "|".join(_DATED)
_PHRASES = {
    name: re.compile("|".join(phrase.replace(" ", r"\W*") for phrase in phrases))
    for name, phrases in _DATA["phrases"].items()
}


@lru_cache(maxsize=4096)
def introduction(before: str) -> Introduction:
    """Read the words between a number and the digits before it, which are given in capitals."""
    words = _WORD.findall(before)
    label = _label(words, before) if words and re.search(r"[A-Z][ .:#/_(=-]*$", before) else Label.NEUTRAL
    if label in (Label.NEUTRAL, Label.UNKNOWN) and before.rstrip().endswith("#"):
        label = Label.INVOICE
    while words and (words[-1] in _NUMBER or len(words[-1]) < 4 or _known(words[-1]) in _LEADING_UP):
        if words[-1] in _EXCLUDING:
            break
        words.pop()
    return Introduction(label, bool(words) and words[-1] in _EXCLUDING)


def _label(words: list[str], before: str) -> Label:
    *earlier, word = words
    if word in _NUMBER or word == "REF":
        while earlier and (earlier[-1] in _FILLERS or earlier[-1] in _NUMBER):
            earlier.pop()
        if not earlier:
            return Label.INVOICE
        label = _LABELS.get(f"{earlier[-1]}-{word}") or _known(earlier[-1])
        if label in (Label.INVOICE, Label.CUSTOMER, Label.OTHER):
            return label
        # "Betriebs-Nr." names some other number, where "Zahlung Nr." does not.
        is_compound = word != "REF" and re.search(rf"{earlier[-1]}\.?-{word}\W*$", before)
        return Label.OTHER if is_compound and label is not Label.NEUTRAL else Label.INVOICE
    if label := _known(word):
        return label
    if compound := _NUMBER_AT_END.fullmatch(word):
        label = _LABELS.get(f"{compound[1]}-NR") or _known(compound[1])
        return label if label in (Label.INVOICE, Label.CUSTOMER, Label.NEUTRAL) else Label.OTHER
    return Label.UNKNOWN


def _known(word: str) -> Label | None:
    """Return the label that a word is or ends in, also in the plural or with the S that joins a compound."""
    if word in _LABELS:
        return _LABELS[word]
    stems = [word, *(word.removesuffix(end) for end in ("S", "N", "EN") if word.endswith(end) and len(word) > 4)]
    ends = (stem[start:] for start in range(len(word)) for stem in stems)
    return next(
        (_LABELS[end] for end in ends if end in _LABELS and (end in stems or len(end) >= _SHORTEST_IN_COMPOUND)), None
    )


def names_a_street(text: str) -> bool:
    return any(word in _STREETS or word.endswith(_STREET_ENDS) for word in _WORD.findall(text))


def speaks_of_refund(text: str) -> bool:
    return bool(_PHRASES["refund"].search(text))


def speaks_of_credit(text: str) -> bool:
    return bool(_PHRASES["credit"].search(_PHRASES["transfer"].sub(" ", text)))


def speaks_of_deposit(text: str) -> bool:
    return bool(_PHRASES["deposit"].search(_PHRASES["paying_in"].sub(" ", text)))


def speaks_of_discount(text: str) -> bool:
    return bool(_PHRASES["discount"].search(text))


def speaks_of_reversal(text: str) -> bool:
    return bool(_PHRASES["reversal"].search(text))


def speaks_of_a_part(text: str) -> bool:
    return bool(_PHRASES["in_part"].search(text))


def is_about_something_else(text: str) -> bool:
    """Whether the text has words of its own, and calls its numbers only "no." or "ref." but never an invoice."""
    words = [word for word in _WORD.findall(text) if word not in _NUMBER and word not in _VAGUE]
    return not is_plain_list(text) and all(_label([word], word) is not Label.INVOICE for word in words)


def is_plain_list(text: str) -> bool:
    """Tell whether the words between some numbers only join, label or date them."""
    return all(
        len(word) < 3 or word in _NUMBER or word in _DATED or _label([word], word) in (Label.INVOICE, Label.NEUTRAL)
        for word in _WORD.findall(text)
    )
