"""The vocabulary of invoice lists, read from the two TOML files beside this module."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from anyascii import anyascii

from shared.tables.layout import folded

_SMALL_WORDS = frozenset(("de", "du", "des", "d", "la", "l", "di", "del", "della", "of", "the", "der", "van"))
_SAME_WORDS = {
    **dict.fromkeys(("n", "nr", "num", "nro", "number", "nummer", "numero"), "no"),
    **dict.fromkeys(("inc", "inkl", "including", "inclusief", "inklusive"), "incl"),
    **dict.fromkeys(("ex", "exkl", "excluding", "exclusief", "exklusive"), "excl"),
    "amt": "amount",
}


@cache
def _file(name: str) -> dict[str, Any]:
    return tomllib.loads(files("shared.billing.lists").joinpath(f"{name}.toml").read_text("utf-8"))


def _listed(by_language: dict[str, str]) -> list[str]:
    return [word.strip() for words in by_language.values() for word in words.split(",")]


def headings_of(field: str) -> list[str]:
    """Return the headings that a field can have, the clearest first."""
    return _listed(_file("headings")[field])


def is_vague(field: str, heading: str) -> bool:
    """Say whether this heading often stands for something other than the field."""
    return loose(heading) in map(loose, _file("headings")[field].get("vague", "").split(","))


def words_of(topic: str, meaning: str) -> list[str]:
    return _listed(_file("words")[topic][meaning])


@cache
def _meanings(topic: str) -> dict[str, str]:
    return {
        spelling: meaning
        for meaning in _file("words")[topic]
        for word in words_of(topic, meaning)
        for spelling in (folded(word), folded(anyascii(word)))
    }


@lru_cache(maxsize=4096)
def meaning_of(topic: str, text: str) -> str | None:
    """Look a cell's text up in words.toml: the topic "status" and the text "Überfällig" give "open"."""
    meanings = _meanings(topic)
    if (meaning := meanings.get(folded(text))) or topic != "status":
        return meaning
    # "Overdue by 12 days", "Partially settled" and "Paid on 3 May" are understood. "Paid in part" is not.
    words = [folded(word) for word in re.findall(r"[^\W\d]+", text)]
    first = meanings.get(words[0]) if words else None
    dated = bool(re.search(r"\d[./-]\d+[./-]\d", text)) and len(words) <= 2
    return first if first in ("open", "partial") or dated else None


def loose(heading: str) -> str:
    """Reduce a heading to its sorted words, so that "N° de la facture" and "Facture no." are equal."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("[°º]", "o ", heading).replace("#", " no "))
    words = [folded(word) for word in re.findall(r"[^\W_]+", spaced)]
    kept = [word for word in words if word not in _SMALL_WORDS or all(len(other) == 1 for other in words)]
    return " ".join(sorted(_SAME_WORDS.get(word, word) for word in kept))
