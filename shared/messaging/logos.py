"""Turning a logo into a small PNG. Many mail programs show neither SVG nor WebP."""

import logging
from dataclasses import dataclass, field
from functools import lru_cache
from io import BytesIO

from lxml import etree

log = logging.getLogger(__name__)

WIDTH, HEIGHT = 160, 40  # the space for the logo, in CSS pixels
_DENSITY = 3  # image pixels for each CSS pixel, so that it is sharp on a phone
_MOST_PIXELS = 25_000_000


@dataclass(frozen=True)
class Logo:
    png: bytes = field(repr=False)
    width: int
    height: int


@lru_cache(maxsize=16)
def logo_for_mail(content: bytes, content_type: str) -> Logo | None:
    """Returns None for a picture that cannot be read, so that the mail goes without it."""
    from PIL import Image, ImageOps  # not above: only sending needs it

    png = BytesIO()
    try:
        with Image.open(BytesIO(_drawn(content) if content_type == "image/svg+xml" else content)) as opened:
            if opened.width * opened.height > _MOST_PIXELS:
                return None
            picture = ImageOps.exif_transpose(opened).convert("RGBA")
        picture.thumbnail((WIDTH * _DENSITY, HEIGHT * _DENSITY))
        picture.save(png, "PNG", optimize=True)
    except Exception:  # Decoders raise errors of many kinds.
        log.warning("The logo cannot be read, so mails are sent without it.", exc_info=True)
        return None
    scale = min(WIDTH / picture.width, HEIGHT / picture.height, 1)
    return Logo(png.getvalue(), max(1, round(picture.width * scale)), max(1, round(picture.height * scale)))


def _drawn(svg: bytes) -> bytes:
    from resvg_py import svg_to_bytes

    root = etree.fromstring(svg, etree.XMLParser(resolve_entities=False, no_network=True))
    # The renderer would read a file of this machine that the picture names.
    for element in root.iter(etree.Element):
        for name, target in element.items():
            if str(name).endswith("href") and not str(target).startswith(("#", "data:image/png", "data:image/jpeg")):
                del element.attrib[name]
    source = etree.tostring(root, encoding="unicode")
    return bytes(svg_to_bytes(svg_string=source, width=WIDTH * _DENSITY, height=HEIGHT * _DENSITY, dpi=96))
