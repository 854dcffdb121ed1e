"""The texts for staff. `python -m tests.support.catalog` brings translations/de/office.po in line with the code."""

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po, write_po

from tests.support.needs import ROOT

GERMAN = ROOT / "translations" / "de" / "office.po"
_KINDS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
_MARKERS = {"_": None, "N_": None, "lazy": None, "ngettext": (1, 2)}


def texts_in_the_code():
    """Return the translatable texts for staff, in the order of their files."""
    found = (
        text
        for package in ("backoffice", "shared", "portal")
        for name, _line, text, _comments, _context in extract_from_dir(
            ROOT / package, _KINDS, {"**.html": {"silent": "false"}}, _MARKERS
        )
    )
    return [text[:2] if isinstance(text, tuple) else text for text in dict.fromkeys(found)]


def translations():
    with GERMAN.open("rb") as source:
        return {message.id: message.string for message in read_po(source) if message.id and not message.fuzzy}


def write(known):
    catalog = Catalog("de", header_comment="# The back office. Translated by a language model.", fuzzy=False)
    for text in texts_in_the_code():
        catalog.add(text, known.get(text, "" if isinstance(text, str) else ("", ""))).flags.clear()
    with GERMAN.open("wb") as target:
        header = 'msgid ""\nmsgstr ""\n"Language: de\\n"\n"Content-Type: text/plain; charset=utf-8\\n"\n\n'
        target.write(f"{catalog.header_comment}\n{header}".encode())
        write_po(target, catalog, width=0, omit_header=True)


if __name__ == "__main__":
    write(translations())
