"""The HTML part of a mail. It is made from the plain text, so both always say the same.

A link on a line of its own becomes a button. Lines of the form "Label: value", and lines whose cells are separated
by " · ", become tables. Everything is escaped, so no text can add markup.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, Template

from shared.messaging.logos import Logo

LOGO_ID = "logo@tallyport"

_DETAIL = re.compile(r"([^:]{1,40}?)\s?: (.+)")
_CELLS = " · "

# A piece of a line: its text, and the address that it links to, if any.
Piece = tuple[str, str | None]


@dataclass(frozen=True)
class Letterhead:
    company: str
    colour: str = "#1d2b53"
    text_on_colour: str = "#ffffff"
    link_colour: str = "#1d2b53"
    logo: Logo | None = None
    footer: str = ""
    language: str = "en"


def as_html(text: str, labels: dict[str, str], letterhead: Letterhead | None = None, subject: str = "") -> str:
    """Write a mail's text as an HTML document. `labels` has the label of each link, by its address."""
    blocks = blocks_of(text, labels)
    return _layout().render(blocks=blocks, head=letterhead or Letterhead(""), subject=subject, logo_id=LOGO_ID)


def blocks_of(text: str, labels: Mapping[str, str]) -> list[tuple[str, Any]]:
    """Split a mail's text into blocks of text, buttons, details and tables, each as its kind and its content."""
    paragraphs = (paragraph.split("\n") for paragraph in text.split("\n\n") if paragraph.strip())
    return [block for lines in paragraphs for block in _blocks([line for line in lines if line.strip()], labels)]


@cache
def _layout() -> Template:
    source = Path(__file__).with_name("mail.html").read_text("utf-8")
    return Environment(autoescape=True, trim_blocks=True).from_string(source)


def _blocks(lines: list[str], labels: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """The blocks of one paragraph, each as its kind and its content."""

    def kind_of(line: str) -> str:
        pieces = _pieces(line, labels)
        if len(pieces) == 1 and pieces[0][1]:
            return "buttons"
        if line.count(_CELLS) >= 2 or (_CELLS in line and len(lines) > 1):
            return "table"
        return "details" if len(pieces) == 1 and _DETAIL.fullmatch(line) else "text"

    for kind, group in groupby(lines, kind_of):
        alike = list(group)
        if kind == "buttons":
            yield kind, [_pieces(line, labels)[0] for line in alike]
        elif kind == "table":
            yield kind, [[_pieces(cell, labels) for cell in line.split(_CELLS)] for line in alike]
        elif kind == "details" and len(alike) > 1:
            yield kind, [found.groups() for found in map(_DETAIL.fullmatch, alike) if found]
        else:
            yield "text", [_pieces(line, labels) for line in alike]


def _pieces(line: str, labels: Mapping[str, str]) -> list[Piece]:
    """Split a line at the mail's own links. An address that a user has typed stays text."""
    for url, label in labels.items():
        before, found, after = line.partition(f"{label}: {url}")
        if found:
            return [*_pieces(before, labels), (label, url), *_pieces(after, labels)]
    return [(line, None)] if line.strip() else []
