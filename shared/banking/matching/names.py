"""Whether the name on a transfer is a customer's."""

import re
from enum import IntEnum
from functools import lru_cache

from anyascii import anyascii
from rapidfuzz.distance import OSA

# Legal forms, titles and joining words do not distinguish one name from another.
_NOISE_WORDS = (
    "gmbh mbh ag kg ohg gbr ug se kgaa ek ev eg co cie haftungsbeschrankt ltd limited plc llc llp inc corp bv nv "
    "vof sa sas sarl srl spa sl oy ab as aps sp zoo sro kft herr herrn frau firma fa dr prof mr mrs ms mme dhr "
    "mevr und and et en oder the"
)
_NOISE = frozenset(_NOISE_WORDS.split())
_WRITTEN_OUT = re.compile(r"(?<=[aou])e")
_DOTTED = re.compile(r"\b(e\. ?[kvg]|[bn]\.v|s\.a(\.[sr])?(\.l)?|s\.r\.[lo]|s\.p\.a|sp\. ?z ?o\. ?o)\b\.?")
_WORD = re.compile(r"[a-z]+|[0-9]+")
_SHORTEST_CUT = 22  # no bank cuts a name shorter than this


class NameSimilarity(IntEnum):
    NONE = 0
    SIMILAR = 1
    SAME = 2


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Return a name's distinguishing words, in the order written. Müller, MUELLER and Muller give the same word."""
    plain = _DOTTED.sub(" ", _WRITTEN_OUT.sub("", anyascii(name).lower()).replace("'", ""))
    found = _WORD.findall(plain)
    return tuple(word for word in found if word not in _NOISE) or tuple(found)


def likeness(payer: str | None, customer: str) -> NameSimilarity:
    """Compare two names. They are similar if initials, a typo, a cut or added words explain the difference.

    A shared surname is not enough.
    """
    if not payer:
        return NameSimilarity.NONE
    ours, theirs = words(customer), words(payer)
    if not ours or not theirs:
        return NameSimilarity.NONE
    if ours == theirs or sorted(ours) == sorted(theirs) or "".join(ours) == "".join(theirs):
        return NameSimilarity.SAME
    if len(payer) >= _SHORTEST_CUT and not theirs[-1].isdecimal() and "".join(ours).startswith("".join(theirs)):
        return NameSimilarity.SIMILAR
    fewer, more = sorted((ours, theirs), key=len)
    return NameSimilarity.SIMILAR if _is_within(fewer, more) else NameSimilarity.NONE


def stands_in(customer: str, text: str) -> bool:
    """Tell whether a text holds a customer's whole name. A name of one short word could be there by chance."""
    name, said = words(customer), words(text)
    if len(name) < 2 and len("".join(name)) < 6:
        return False
    return any(sorted(said[start : start + len(name)]) == sorted(name) for start in range(len(said)))


def _is_within(fewer: tuple[str, ...], more: tuple[str, ...]) -> bool:
    left, whole = list(more), 0
    for word in sorted(fewer, key=len, reverse=True):
        other = next((o for o in left if o == word), None) or next((o for o in left if _stands_for(word, o)), None)
        if other is None:
            return False
        left.remove(other)
        whole += min(len(word), len(other)) > 2
    return whole > 0


def _stands_for(one: str, other: str) -> bool:
    if one.isdecimal() or other.isdecimal():
        return False
    if len(one) == 1 or len(other) == 1:
        return one[0] == other[0]
    return min(len(one), len(other)) >= 6 and OSA.distance(one, other, score_cutoff=1) <= 1
