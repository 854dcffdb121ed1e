"""What a document says. All texts are plain text, never markup, and are already in the reader's language.

This module does not load the PDF library, so it is cheap to import.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from babel import Locale

from shared.documents.swiss_code import QrBill


@dataclass(frozen=True)
class Address:
    name: str
    street: str | None = None
    postal_code: str | None = None
    city: str | None = None
    country: str | None = None  # a code such as DE

    @property
    def is_complete(self) -> bool:
        return bool((self.street or "").strip() and (self.city or "").strip())

    def lines(self, posted_in: str | None = None) -> list[str]:
        """The lines for an envelope. The country is named, in English capitals, only on mail that goes abroad."""
        country = self.country or posted_in
        if country in ("GB", "IE", "MT"):
            town = [self.city, self.postal_code]
        else:
            town = [" ".join(filter(None, (self.postal_code, self.city)))]
        abroad = Locale("en").territories.get(country, country).upper() if country and country != posted_in else None
        parts = (self.name, self.street, *town, abroad)
        return [line.strip() for part in parts if part for line in part.splitlines() if line.strip()]


@dataclass(frozen=True)
class Sender:
    """The letterhead. The sender's country decides on which side the envelope's window is."""

    address: Address
    colour: str = "#1d2b53"  # dark enough for text
    logo_png: bytes | None = field(default=None, repr=False)
    footer: Sequence[Sequence[str]] = ()  # columns of lines


@dataclass(frozen=True)
class Text:
    """A paragraph. Its line breaks are kept."""

    text: str
    bold: bool = False
    small: bool = False


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Column:
    title: str
    right: bool = False  # for figures


@dataclass(frozen=True)
class Table:
    """A table that may run over several pages, with its headings on each. `totals` are bold rows at its end."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    totals: Sequence[Sequence[str]] = ()
    small: bool = False


@dataclass(frozen=True)
class Code:
    """A QR code with a caption."""

    content: str
    caption: str = ""


@dataclass(frozen=True)
class Facts:
    """Labels with their values, such as bank details, and optionally a QR code beside them."""

    rows: Sequence[tuple[str, str]]
    code: Code | None = None
    title: str = ""
    aside: Code | None = None  # a second code, in a small box of its own at the far side, under its caption


@dataclass(frozen=True)
class Signatures:
    """Lines to write on, side by side, each with its label."""

    labels: Sequence[str]


@dataclass(frozen=True)
class NewPage:
    pass


Block: TypeAlias = Text | Heading | Table | Facts | Signatures | NewPage


@dataclass(frozen=True)
class Document:
    """A letter, or without a recipient a report. `facts`, such as the date, stand beside the address."""

    sender: Sender
    title: str
    blocks: Sequence[Block]
    recipient: Address | None = None
    facts: Sequence[tuple[str, str]] = ()
    language: str = "en"
    qr_bill: QrBill | None = None  # at the foot of the last page
    stamp: str = ""  # a word across every page, such as "Draft"
