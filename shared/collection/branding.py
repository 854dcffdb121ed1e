"""A business entity's logo and colour on the payment page."""

import re
from dataclasses import dataclass

from lxml import etree
from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _
from shared.ledger.entities import BusinessEntity

DEFAULT_COLOUR = "#1d2b53"
MAX_LOGO_BYTES = 256 * 2**10

CHANGED = Action("entity.branding_changed", N_("Logo or colour of the payment page changed"))

_PICTURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n....IHDR.+IEND",
    "image/jpeg": rb"\xff\xd8\xff.+\xff\xd9",
    "image/webp": rb"RIFF....WEBPVP8",
}
_SVG = "{http://www.w3.org/2000/svg}"
_READABLE = 4.5  # the contrast that WCAG asks of text
_PAGE = (0xF0, 0xF2, 0xF6)  # the darkest background that links stand on

Rgb = tuple[int, ...]


class Branding(Record):
    __tablename__ = "brandings"

    entity_id: Mapped[int] = mapped_column(ref("entities"), unique=True)
    colour: Mapped[str]
    logo_file_id: Mapped[int | None] = mapped_column(ref("files"))


def branding_of(entity_id: int) -> Branding:
    found = db.session.scalar(select(Branding).filter_by(entity_id=entity_id))
    return found or Branding(entity_id=entity_id, colour=DEFAULT_COLOUR)


def logo_of(slug: str) -> StoredFile | None:
    logos = select(StoredFile).join(Branding, Branding.logo_file_id == StoredFile.id)
    return db.session.scalar(logos.join(BusinessEntity, BusinessEntity.id == Branding.entity_id).filter_by(slug=slug))


def save_branding(entity_id: int, colour: str, logo: bytes | None = None, *, remove_logo: bool = False) -> None:
    if not re.fullmatch(r"#[0-9a-f]{6}", colour := colour.strip().lower()):
        raise Refusal(_("Write the colour as in #1d2b53."))
    content_type = None if logo is None else logo_type(logo)
    with transaction():
        exclusively("branding")
        branding = branding_of(entity_id)
        branding.colour = colour
        if logo and content_type:
            branding.logo_file_id = store_file("logo", logo, "logo", content_type).id
        elif remove_logo:
            branding.logo_file_id = None
        db.session.add(branding)
        CHANGED.record_ids(BusinessEntity, [entity_id])


def logo_type(content: bytes) -> str:
    """Find a logo's media type from the file's content, since its name proves nothing."""
    if len(content) > MAX_LOGO_BYTES:
        raise Refusal(_("A logo can have at most %(size)s KB.", size=MAX_LOGO_BYTES // 2**10))
    for content_type, shape in _PICTURES.items():
        if re.match(shape, content, re.DOTALL):
            return content_type
    try:
        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, no_network=True))
    except (etree.XMLSyntaxError, ValueError):
        root = None
    if root is None or root.tag != f"{_SVG}svg":
        raise Refusal(_("The logo must be a whole PNG, JPEG, WebP or SVG file."))
    # Tallyport serves the logo so that no script runs. This check protects whoever saves the file and opens it.
    if root.xpath("//*[local-name()='script' or local-name()='foreignObject'] | //@*[starts-with(name(), 'on')]"):
        raise Refusal(_("This SVG file contains a script. Export it again as a plain picture."))
    return "image/svg+xml"


@dataclass(frozen=True)
class Palette:
    """The page's colours, derived from the entity's colour so that all text stays readable."""

    brand: str
    on_brand: str
    ink: str  # the colour, darkened enough for links and controls


def palette(colour: str) -> Palette:
    ink = brand = tuple(bytes.fromhex(colour[1:]))
    while _contrast(ink, _PAGE) < _READABLE:
        ink = tuple(channel * 9 // 10 for channel in ink)
    on_brand = "#ffffff" if _contrast(brand, (255, 255, 255)) >= _READABLE else "#000000"
    return Palette(colour, on_brand, f"#{bytes(ink).hex()}")


def _contrast(one: Rgb, other: Rgb) -> float:
    darker, lighter = sorted((_luminance(one), _luminance(other)))
    return (lighter + 0.05) / (darker + 0.05)


def _luminance(colour: Rgb) -> float:
    linear = (c / 255 / 12.92 if c <= 10 else ((c / 255 + 0.055) / 1.055) ** 2.4 for c in colour)
    return float(sum(weight * channel for weight, channel in zip((0.2126, 0.7152, 0.0722), linear, strict=True)))
