"""Which column holds what: fields, and the headings that people give them."""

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
    """`headings` are its other names, comma-separated and the clearest first. `check` cleans a text or refuses it."""

    name: str
    label: str
    headings: str = ""
    kind: Kind = Kind.TEXT
    required: bool = False
    check: Callable[[str], Any] | None = None
    longest: int = 255

    @cached_property
    def spellings(self) -> list[str]:
        names = [self.name, *self.headings.split(","), self.label]
        return [spelling for name in names for spelling in (folded(name), folded(anyascii(name))) if spelling]


def folded(text: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", anyascii(text.casefold().translate(_UMLAUTS).replace("#", "no")).lower())


def assign_columns(headings: Sequence[Any], fields: Sequence[Field]) -> dict[str, int]:
    """The column of each field that has one. Of two headings that fit a field, the clearer wins."""
    names = [(folded(str(heading)), folded(_UNIT.sub("", str(heading)))) for heading in headings]
    fits = sorted(
        (field.spellings.index(name), column, field.name)
        for field in fields
        for column, spellings in enumerate(names)
        for name in spellings
        if name in field.spellings
    )
    columns: dict[str, int] = {}
    for _rank, column, name in fits:
        if name not in columns and column not in columns.values():
            columns[name] = column
    return columns


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
