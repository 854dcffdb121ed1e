"""Translation. Catalogs are read from their .po files, so nothing has to be compiled and nothing goes stale.

There are two: "portal" for what buyers read, and "office" for everything else.
"""

from functools import cache
from io import BytesIO
from typing import Any, cast

import flask_babel
from babel import Locale, support
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po

from shared.core.settings import ASSETS

PORTAL_LANGUAGES = ("en", "de", "fr", "nl", "it", "es")
OFFICE_LANGUAGES = ("en", "de")


@cache
def catalog(domain: str, language: str) -> support.NullTranslations:
    path = ASSETS / "translations" / language / f"{domain}.po"
    if not path.exists():
        return support.NullTranslations()
    compiled = BytesIO()
    with path.open("rb") as source:
        write_mo(compiled, read_po(source))
    compiled.seek(0)
    return support.Translations(compiled, domain=domain)


class PoDomain(flask_babel.Domain):
    def get_translations(self) -> support.NullTranslations:
        return catalog(self.domain[0], current_locale().language)


PORTAL = PoDomain(domain="portal")
OFFICE = PoDomain(domain="office")


def current_locale() -> Locale:
    return cast(Locale, flask_babel.get_locale() or Locale("en"))


def _(text: str, /, **values: Any) -> str:
    """Translate a text for staff. Placeholders are written %(name)s.

    A stored message may end in ": " and a code or somebody else's words, which stay as they are.
    """
    gettext = OFFICE.get_translations().gettext
    translated = gettext(text)
    if translated is text and text.find(": ") > 0:
        sentence, _colon, detail = text.partition(": ")
        translated = f"{gettext(sentence)}: {detail}"
    return translated % values if values else translated


def ngettext(singular: str, plural: str, num: int, /, **values: Any) -> str:
    return OFFICE.get_translations().ngettext(singular, plural, num) % {"num": num, **values}


def N_(text: str) -> str:
    """Mark a text for the catalog; it is translated where it is shown."""
    return text


def lazy(text: str) -> str:
    """A text that is translated when used, for labels that are defined at import."""
    return cast(str, flask_babel.LazyString(_, text))
