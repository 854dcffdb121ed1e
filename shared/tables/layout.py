"""Which column holds what: fields, and the headings that people give them."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

from anyascii import anyascii

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_UNIT = re.compile(
    r"\s*(?:[(\[].*[)\]]|(?:\bin\s+)?(?:€|£|\b(?:EUR|CHF|GBP|USD|PLN|SEK|NOK|DKK|CZK|HUF)))\s*$", re.IGNORECASE
)


class Kind(Enum):
    TEXT = auto()
    DATE = auto()
    AMOUNT = auto()


@dataclass(frozen=True)
class Field:
    """One fact that a table can hold in a column.

    `headings` are the field's other names, comma-separated and the clearest first. `check` cleans a text or refuses it.
    """

    name: str
    label: str
    headings: str = ""
    kind: Kind = Kind.TEXT
    required: bool = False
    check: Callable[[str], Any] | None = None
    longest: int = 255

    @cached_property
    def spellings(self) -> list[str]:
        headings = self.headings.split(",")
        # The field's own name comes first, unless the headings give it another place.
        own = [] if folded(self.name) in map(folded, headings) else [self.name]
        names = [*own, *headings, self.label]
        return [spelling for name in names for spelling in (folded(name), folded(anyascii(name))) if spelling]

    @cached_property
    def ranks(self) -> dict[str, int]:
        return {spelling: rank for rank, spelling in reversed(list(enumerate(self.spellings)))}


def folded(text: str) -> str:
    """Return the text without case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", anyascii(text.casefold().translate(_UMLAUTS).replace("#", "no")).lower())


def without_unit(heading: str) -> str:
    """Drop a closing bracket or currency: "Amount (EUR)" and "Amount in €" give "Amount"."""
    return _UNIT.sub("", heading)


def assign_columns(headings: Sequence[Any], fields: Sequence[Field]) -> dict[str, int]:
    """Return the column of each field that has one. Of two headings that fit a field, the clearer wins."""
    names = [(folded(str(heading)), folded(without_unit(str(heading)))) for heading in headings]
    fits = sorted(
        (field.ranks[name], column, field.name)
        for field in fields
        for column, spellings in enumerate(names)
        for name in spellings
        if name in field.ranks
    )
    columns: dict[str, int] = {}
    for _rank, column, name in fits:
        if name not in columns and column not in columns.values():
            columns[name] = column
    return columns


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def fingerprint(headings: Sequence[str]) -> str:
    """Return a key for a row of headings. It is the same in whichever code page the file was read."""
    plain = [re.sub(r"[^\x00-\x7f]", "?", "".join(heading.split())).lower() for heading in headings]
    return hashlib.sha256("\n".join(plain).encode()).hexdigest()
