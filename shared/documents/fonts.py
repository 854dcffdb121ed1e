"""The fonts of all PDFs. They come from the package weblate-fonts, under the Open Font License, and are embedded.

Source Sans has Latin, Greek and Cyrillic. A letter that it lacks is taken from Kurinto Sans, which adds Georgian,
Armenian, Chinese, Japanese and Korean. What is left is written in Latin letters, so nothing prints as an empty box.
"""

import threading
import unicodedata
from enum import Enum
from functools import cache, lru_cache
from importlib.resources import files
from itertools import groupby
from xml.sax.saxutils import escape

from anyascii import anyascii
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

# The library keeps fonts in global objects, whose files it reads while it saves a document.
DRAWING = threading.RLock()

_FOLDERS = {"SourceSans": "source-sans", "SourceCode": "source-code", "Kurinto": "kurinto"}
_KURINTO = ("KurintoSans", "KurintoSansSC", "KurintoSansJP", "KurintoSansKR", "KurintoSansTC")


class Face(Enum):
    """A typeface: the names of the font files that are tried for each letter, in order."""

    REGULAR = ("SourceSans3-Regular", *(f"{name}-Rg" for name in _KURINTO))
    BOLD = ("SourceSans3-Semibold", *(f"{name}-Bd" for name in _KURINTO))
    MONO = ("SourceCodePro-Regular", "KurintoSans-Rg")
    MONO_BOLD = ("SourceCodePro-Semibold", "KurintoSans-Bd")

    @property
    def font(self) -> str:
        """The name by which the PDF library knows the main font."""
        return str(_loaded(self.value[0]).fontName)


@cache
def _loaded(name: str) -> TTFont:
    folder = next(folder for start, folder in _FOLDERS.items() if name.startswith(start))
    font = TTFont(name, str(files("weblate_fonts") / "static" / "weblate_fonts" / folder / "ttf" / f"{name}.ttf"))
    pdfmetrics.registerFont(font)
    return font


@lru_cache(maxsize=8192)
def _printed(letter: str, face: Face) -> tuple[str, str]:
    """The font for one letter, and what is printed for it."""
    if unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp"):
        return face.font, " " if letter.isspace() else ""
    # Arabic and Hebrew would come out backwards, since the library only writes from left to right.
    if unicodedata.bidirectional(letter) not in ("R", "AL"):
        for name in face.value:
            if ord(letter) <= 0xFFFF and ord(letter) in _loaded(name).face.charToGlyph:
                return name, letter
    return face.font, anyascii(letter)


def runs(text: str, face: Face) -> list[tuple[str, str]]:
    """Split one line into pieces that each have one font, as pairs of the font's name and the text."""
    if text.isascii() and text.isprintable():
        return [(face.font, text)]
    letters = (_printed(letter, face) for letter in unicodedata.normalize("NFC", text))
    return [(font, "".join(part for _font, part in run)) for font, run in groupby(letters, lambda pair: pair[0])]


def width_of(text: str, face: Face, size: float) -> float:
    return float(sum(pdfmetrics.stringWidth(part, font, size) for font, part in runs(text, face)))


def markup(text: str, face: Face) -> str:
    """Plain text in the markup of the library's paragraphs."""
    return "<br/>".join(
        "".join(
            escape(part) if font == face.font else f'<font name="{font}">{escape(part)}</font>'
            for font, part in runs(line, face)
        )
        for line in text.splitlines()
    )


def draw(canvas: Canvas, x: float, y: float, text: str, face: Face = Face.REGULAR, size: float = 10) -> None:
    """Write one line, starting at `x`."""
    line = canvas.beginText(x, y)
    for font, part in runs(text, face):
        line.setFont(font, size)
        line.textOut(part)
    canvas.drawText(line)


def shortened(text: str, face: Face, size: float, width: float) -> str:
    """The text, cut off with an ellipsis if it is wider than `width`."""
    if width_of(text, face, size) <= width:
        return text
    text = text[:300]
    while text and width_of(f"{text}…", face, size) > width:
        text = text[:-1]
    return f"{text.rstrip()}…"


def wrapped(text: str, face: Face, size: float, width: float) -> list[str]:
    """Break a text into lines at its spaces, and inside a word only if that word alone is too wide."""
    lines = []
    for paragraph in text.splitlines():
        if width_of(paragraph, face, size) <= width:
            lines.append(paragraph)
            continue
        line = ""
        for word in paragraph.split(" "):
            if line and width_of(f"{line} {word}", face, size) <= width:
                line = f"{line} {word}"
                continue
            if line:
                lines.append(line)
            line = ""
            for letter in word:
                if line and width_of(line + letter, face, size) > width:
                    lines.append(line)
                    line = ""
                line += letter
        lines.append(line)
    return lines
