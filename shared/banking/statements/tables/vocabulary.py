"""Looking words up in vocabulary.toml."""

import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from anyascii import anyascii

from shared.core.money import is_currency
from shared.tables.layout import folded

_UNIT = re.compile(r"\s*(?:[(\[].*[)\]]|(?:\b(?:in|en|w|v|i)\s+)?(?:[€£$]|\b([A-Z]{3})|\b(?i:euros?)))?[\s\d_:-]*$")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_END_OF_NAME = r"(?=\s*(?:;|$)|\s+[^\s:]+:|[\s,-]+[A-Z]{2}\d\d ?[A-Z\d]{4})"
_ENDS_IN_NAME = re.compile(r"(.{5,}?)s?(?:name|naam|namn|navn)")
# Among the words of a longer heading, these say more than "amount" or "name" beside them.
_TELLING = ("other", "balance", "fee", "bic", "direction", "credit", "debit")
# These are too easily mistaken to be known by a part of a heading.
_WHOLE_ONLY = ("invoice_list", "bank_reference", "batch_id", "instructed", "charges", "net", "any_name", "status")


class Meaning(NamedTuple):
    """What a heading may mean. Of two headings with one meaning, that with the lower rank is the clearer."""

    field: str
    rank: int

    @property
    def is_exact(self) -> bool:
        return self.rank < PARTIAL


PARTIAL = 100  # the rank of a meaning that only a part of the heading has


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def _without_unit(heading: str) -> str:
    """Cut a currency, a remark in brackets or a running number off the end of a heading."""
    return _UNIT.sub(lambda unit: unit[0] if unit[1] and not is_currency(unit[1]) else "", heading, count=1)


def _spellings(entry: str) -> set[str]:
    return {key_of(entry), key_of(anyascii(entry))} if len(entry) > 1 else {key_of(entry)}


def key_of(text: str) -> str:
    """Reduce a text to what counts when words are compared. A bare sign stays as it is."""
    if len(text) == 1 and not text.isascii():  # as a mark, the Greek Π is not the Latin P
        return text.upper()
    return folded(text.replace("#", "")) or text.strip()


@cache
def _headings() -> dict[str, dict[str, int]]:
    index: dict[str, dict[str, int]] = defaultdict(dict)
    for fields in _data()["headings"].values():
        for field, entries in fields.items():
            for rank, entry in enumerate(entries.split(",")):
                for key in _spellings(entry):
                    index[key].setdefault(field, rank)
    own_names = {key_of(field): {field: 0} for fields in _data()["headings"].values() for field in fields}
    return own_names | index


@lru_cache(maxsize=4096)
def meanings_of(heading: str) -> tuple[Meaning, ...]:
    """Return what a heading may mean: as a whole if it is listed, or else by the words in it."""
    if not heading or len(heading) > 80:
        return ()
    for text in (heading, _without_unit(heading), re.sub("(?<=.{5})[sS]$", "", heading)):
        if found := _headings().get(key_of(text)):
            return tuple(Meaning(*pair) for pair in found.items())
    lengths = _contained(heading)
    if "credit" in lengths and "debit" in lengths:
        return (Meaning("direction", PARTIAL),)
    if "other" in lengths:
        return (Meaning("other", PARTIAL),)
    ordered = sorted(lengths, key=lambda field: (field not in _TELLING, -lengths[field]))
    return tuple(Meaning(field, PARTIAL + place) for place, field in enumerate(ordered))


def _contained(heading: str) -> dict[str, int]:
    """Find the listed headings inside a longer one, also as the end of a compound word. Returns their lengths."""
    words = [word.lower() for word in _WORDS.findall(anyascii(heading))][:10]
    keys = {"".join(words[start:end]) for end in range(len(words) + 1) for start in range(end)}
    keys = {key for key in keys if len(key) > 2} | {word[n:] for word in words for n in range(3, len(word) - 4)}
    keys |= {compound[1] for word in words if (compound := _ENDS_IN_NAME.fullmatch(word))}
    lengths: dict[str, int] = {}
    for key in sorted(keys):
        for field in _headings().get(key, ()):
            if field not in _WHOLE_ONLY:
                lengths[field] = max(lengths.get(field, 0), len(key))
    return lengths


def language_of(headings: Iterable[str], among: Container[str] | None = None) -> str | None:
    """Return the language that has the most of these headings, if there is one such language."""
    keys = {key_of(_without_unit(heading)) for heading in headings}
    counts = Counter({language: len(keys & known) for language, known in _keys_by_language().items()})
    ranked = [(language, count) for language, count in counts.most_common() if among is None or language in among]
    (best, most), (_second, fewer) = [*ranked, ("", 0), ("", 0)][:2]
    return best if most > fewer else None


@cache
def _keys_by_language() -> dict[str, set[str]]:
    return {
        language: {key for entries in fields.values() for entry in entries.split(",") for key in _spellings(entry)}
        for language, fields in _data()["headings"].items()
    }


def is_english(heading: str) -> bool:
    return key_of(_without_unit(heading)) in _keys_by_language()["en"]


def is_not_english(heading: str) -> bool:
    """Tell whether the heading is listed, but only for other languages than English."""
    key = key_of(_without_unit(heading))
    return not is_english(heading) and any(key in known for known in _keys_by_language().values())


@cache
def words(section: str, name: str) -> frozenset[str]:
    """Return one list of the vocabulary, with its entries as `key_of` gives them."""
    return frozenset(key for entry in _data()[section][name].split(",") for key in _spellings(entry))


def is_listed(text: str, section: str, name: str) -> bool:
    """Tell whether the text, without a unit or a remark in brackets at its end, is in one list of the vocabulary."""
    return not words(section, name).isdisjoint((key_of(text), key_of(_without_unit(text))))


@cache
def _label_pattern() -> re.Pattern[str]:
    kinds = "|".join(
        f"(?P<{kind}>{'|'.join(words('labels', kind))})" for kind in ("opening", "closing", "turnover", "total")
    )
    return re.compile(rf"(?:{kinds})(?:(?:{'|'.join(words('labels', 'before_date'))})?\d{{6,8}})?")


def label_of(cell: Any) -> str | None:
    """Return opening, closing, turnover or total if the cell is such a label."""
    if not isinstance(cell, str) or not 2 < len(cell := cell.strip()) < 50 or not cell.lstrip("#")[:1].isalpha():
        return None
    if re.search(r"\d", cell) and not re.search(r"\d[./-]\d\d?[./-]\d", cell):
        return None
    found = _label_pattern().fullmatch(key_of(cell))
    return found.lastgroup if found else None


@cache
def name_pattern(role: str) -> re.Pattern[str]:
    """Return the pattern for a labelled name of a payer or payee. The name ends at a label or an IBAN."""
    labels = "|".join(map(re.escape, _data()["labels"][role].split(",")))
    return re.compile(rf"(?<!\w)(?:{labels}): ?([^\d:;]{{2,70}}?){_END_OF_NAME}", re.IGNORECASE)


def currency_signs() -> dict[str, dict[str, str]]:
    """Return, for each sign that is no ISO code, its currencies by language."""
    return dict(_data()["currencies"])
