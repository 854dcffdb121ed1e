"""Reading a PDF as its recipient would: its text, where that stands, and the codes that a phone finds on it."""

import subprocess
from io import BytesIO

from pypdf import PdfReader

from tests.support import needs

MM = 72 / 25.4


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(BytesIO(pdf)).pages]


def text_in(pdf, left, top, width, height):
    """The lines of the first page that show through a window, which is measured in millimetres."""
    box = [
        part
        for flag, size in zip("xyWH", (left, top, width, height), strict=True)
        for part in (f"-{flag}", round(size * MM))
    ]
    return _poppler("pdftotext", pdf, "-l", 1, *box, "-", "-").decode().replace("\f", "").strip().splitlines()


def codes_on(pdf):
    """The contents of the QR codes, scanned from pictures of the pages."""
    import zxingcpp
    from PIL import Image

    pages = range(1, len(PdfReader(BytesIO(pdf)).pages) + 1)
    pictures = (_poppler("pdftoppm", pdf, "-gray", "-r", 200, "-f", page, "-l", page, "-") for page in pages)
    found = (
        zxingcpp.read_barcodes(Image.open(BytesIO(picture)), zxingcpp.BarcodeFormat.QRCode) for picture in pictures
    )
    return [code.bytes.decode() for codes in found for code in codes]


def _poppler(program, pdf, *arguments):
    command = [needs.program(program), *map(str, arguments)]
    return subprocess.run(command, input=pdf, capture_output=True, check=True).stdout
