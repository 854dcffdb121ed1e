"""Turning a file's bytes into text."""

import codecs
import re
import unicodedata
from collections import Counter
from itertools import islice

from charset_normalizer import from_bytes

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of likelihood in Europe; the first wins a tie.
_LEGACY = ("cp1252", "iso8859_15", "cp1250", "iso8859_2", "cp850", "mac_roman", "cp1254", "cp1257", "cp1253", "cp1251")
# A word or two often make sense in several code pages. The code pages of the country of the file's IBANs then come
# first.
_AT_HOME = {
    "DE AT CH LI": ("cp1252", "iso8859_15", "cp850", "mac_roman"),
    "PL CZ SK HU SI HR RO AL": ("cp1250", "iso8859_2", "cp852"),
    "BG UA MK RU BY": ("cp1251",),
    "GR CY": ("cp1253", "iso8859_7"),
    "LT LV EE": ("cp1257",),
    "TR": ("cp1254",),
}
_IBAN = re.compile(rb"(?<![A-Z])([A-Z]{2})\d\d(?: ?[A-Z0-9]{4}) ?\d{4} ?[A-Z0-9]{3}")
# The encodings that a user can choose from.
ENCODINGS = {
    "utf-8": "UTF-8",
    "cp1252": "Windows-1252 (é ñ ü)",
    "cp1250": "Windows-1250 (č ł ő)",
    "cp1251": "Windows-1251 (б ж я)",
    "cp1253": "Windows-1253 (δ λ ω)",
    "cp1254": "Windows-1254 (ğ ş)",
    "cp1257": "Windows-1257 (ā ė ų)",
    "iso8859_2": "ISO 8859-2",
    "iso8859_7": "ISO 8859-7",
    "cp850": "DOS 850",
    "cp852": "DOS 852",
    "mac_roman": "Mac Roman",
}
_ALPHABETS = (
    "äöüß",
    "àâçéèêëîïôùûüœ",
    "áéíñóúü",
    "àèéìòù",
    "áâãàçéêíóôõú",
    "åäöæøé",
    "ąćęłńóśźż",
    "áčďéěíňóřšťúůýžľôä",
    "áéíóöőúüű",
    "čćđšž",
    "ăâîşţ",
    "çğıöşü",
    "ąčęėįšųūžāēīļķņģ",
    "áðéíóúýþæö",
)
_SIGNS = "€£§°–—‘’‚“”„«»·\xa0×®©ºª…²³"
_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
_WORD_IN_BYTES = re.compile(rb"(?<![A-Za-z])[A-Za-z]{0,60}+[\x80-\xff][A-Za-z\x80-\xff]{0,60}")
_SAMPLE_BYTES = 2**20


def decode(content: bytes, encoding: str | None = None) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else by the code page in which its words make most sense."""
    if len(content) > MAX_TEXT_BYTES:
        message = _("The file is larger than %(size)s MB, which is the limit for CSV and other text files. Split it.")
        raise Refusal(message % {"size": MAX_TEXT_BYTES // 2**20})
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _unmarked(content)
    try:
        return unicodedata.normalize("NFC", content.decode(encoding).lstrip("\ufeff"))
    except LookupError:
        raise Refusal(_("“%(name)s” is not an encoding such as utf-8 or cp1252.", name=encoding)) from None
    except UnicodeError:
        raise Refusal(_("The file is not text in the encoding %(name)s.", name=encoding)) from None


def _unmarked(content: bytes) -> str:
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        # Text in a code page is hardly ever valid UTF-8 by chance, so this is UTF-8 with something else pasted in.
        read = content[max(error.start - _SAMPLE_BYTES, 0) : error.start + _SAMPLE_BYTES].decode(errors="replace")
        if len(re.findall("[\x80-\ufffc]", read)) >= read.count("\ufffd"):
            message = _("The file is UTF-8, but line %(line)s is not. Correct it, or choose the encoding (--encoding).")
            raise Refusal(message % {"line": content.count(b"\n", 0, error.start) + 1}) from None
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    words = (word[0] for word in islice(_WORD_IN_BYTES.finditer(content), 100_000))
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    names = (*_at_home(content), *_LEGACY)
    oddness = {name: sum(map(_oddness, _WORD.findall(sample.decode(name, "replace")))) for name in names}
    best = min(names, key=oddness.__getitem__)
    if oddness[best] >= 2 * len(sample.split()) and (guess := from_bytes(content[:200_000]).best()):
        return guess.encoding
    return best


def _at_home(content: bytes) -> tuple[str, ...]:
    commonest = [country.decode() for country, _count in Counter(_IBAN.findall(content[:200_000])).most_common(1)]
    return next((names for countries, names in _AT_HOME.items() if set(commonest) & set(countries.split())), ())


def _oddness(word: str) -> int:
    """Score how unlikely it is that someone wrote this word."""
    signs = sum(not character.isalpha() and character not in _SIGNS for character in word)
    inner_signs = len(re.findall(r"(?<=[^\W\d])[^\w\xa0’–](?=[^\W\d])", word))
    odd = 3 * signs + 2 * inner_signs + len(re.findall(r"[£³][^\W\d]", word))
    for letters in re.findall(r"[^\W\dºª²³]+", word):
        foreign = {letter.lower()[0] for letter in letters if not letter.isascii()} - {"i"}
        if foreign and min(foreign) > "\u0370":
            odd += 3 * (any(letter.isascii() for letter in letters) or len(letters) == 1)
            # Cyrillic read as Greek has rare letters, a final sigma inside, or small letters without an accent.
            odd += bool(re.search("[ΰΐ]|ς.|^.[α-ω]{4,}$", letters))
        elif foreign:
            odd += 2 * (not any(foreign <= set(alphabet) for alphabet in _ALPHABETS))
            odd += 2 * (not any(letter.isascii() for letter in letters) and letters not in "àèéå")
        odd += len(
            re.findall(r"lU|UUl", "".join("U" if letter.isupper() else "l" for letter in letters.replace("ß", "")))
        )
    return odd
