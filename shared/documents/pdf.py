"""Turning documents into PDF files on A4. Import this module only when a file is needed: the library loads slowly.

A letter follows DIN 5008, form B. In countries whose envelopes have the window on the right, the address and the
facts change places.
"""

from collections.abc import Iterable
from io import BytesIO

from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame

from shared.documents.blocks import GREY, INK, RULE, flowables, paragraph
from shared.documents.content import Address, Document, NewPage, Sender
from shared.documents.fonts import DRAWING, Face, draw, shortened, width_of, wrapped
from shared.documents.swiss_slip import SLIP_HEIGHT, draw_slip

RIGHT_WINDOW = frozenset({"BE", "CH", "ES", "FR", "IT", "LI", "LU", "MC", "PT"})

_WIDTH, _HEIGHT = A4
_LEFT, _RIGHT, _BOTTOM = 25 * mm, _WIDTH - 20 * mm, 27 * mm
_BODY = _RIGHT - _LEFT
_ADDRESS_WIDTH, _ADDRESS_TOP, _ADDRESS_HEIGHT = 75 * mm, 62.7 * mm, 27.3 * mm


def render(*documents: Document) -> bytes:
    """One PDF with these documents, each starting on a new page and counting its own pages."""
    with DRAWING:
        canvas = Canvas(file := BytesIO(), A4, initialFontName=Face.REGULAR.font, lang=documents[0].language)
        canvas.setTitle(documents[0].title)
        canvas.setAuthor(documents[0].sender.address.name)
        canvas.setCreator("Tallyport")
        canvas.setViewerPreference("PrintScaling", "None")  # a page that is shrunk to fit misses the window
        for number, document in enumerate(documents):
            _draw_document(canvas, document, f"d{number}")
        canvas.save()
    return file.getvalue()


def joined(files: Iterable[bytes], *, duplex: bool = False) -> bytes:
    """Several PDFs as one. With `duplex`, empty pages are added so that each starts on a sheet of its own."""
    from pypdf import PdfWriter
    from pypdf.generic import NameObject

    writer = PdfWriter()
    for file in files:
        writer.append(BytesIO(file), import_outline=False)
        if duplex and len(writer.pages) % 2:
            writer.add_blank_page()
    writer.create_viewer_preferences()[NameObject("/PrintScaling")] = NameObject("/None")
    writer.write(whole := BytesIO())
    return whole.getvalue()


def _draw_document(canvas: Canvas, document: Document, key: str) -> None:
    colour = HexColor(document.sender.colour)
    body: list[Flowable | None] = [paragraph(document.title, Face.BOLD, 13, textColor=colour, spaceAfter=4 * mm)]
    for block in document.blocks:
        body += [None] if isinstance(block, NewPage) else flowables([block], _BODY, colour)
    pages, slip = 0, document.qr_bill
    while body or slip:
        pages += 1
        top = _first_page(canvas, document) if pages == 1 else _later_page(canvas, document)
        free_from = _fill(canvas, body, top)
        if slip and not body and free_from > SLIP_HEIGHT + 5 * mm:
            draw_slip(canvas, slip, document.language)
            slip = None
        else:
            _footer(canvas, document.sender)
        if document.stamp:
            _stamp(canvas, document.stamp)
        canvas.doForm(f"{key}p{pages}")  # the page number, which is drawn once the number of pages is known
        canvas.showPage()
    for page in range(1, pages + 1):
        canvas.beginForm(f"{key}p{page}")
        if pages > 1:
            canvas.setFillColor(GREY)
            _draw_right(canvas, _HEIGHT - 12 * mm, f"{page} / {pages}", Face.REGULAR, 8.5)
        canvas.endForm()


def _fill(canvas: Canvas, body: list[Flowable | None], top: float) -> float:
    """Draw as much of the body as fits the page, take that off the list, and return where the free space begins."""
    frame = Frame(_LEFT, _BOTTOM, _BODY, top - _BOTTOM, 0, 0, 0, 0)
    started = False
    while body:
        if (first := body[0]) is None:
            del body[0]
            if started:
                break
            continue
        if started and first.getKeepWithNext() and frame._y - _BOTTOM < 30 * mm:
            break
        if not frame.add(first, canvas):
            parts = frame.split(first, canvas)
            if not parts or not frame.add(parts[0], canvas):
                if not started and top > _HEIGHT - 30 * mm:
                    raise ValueError("A block of the document is taller than a page.")
                break
            body[:1] = parts
        del body[0]
        started = True
    return float(frame._y)


def _first_page(canvas: Canvas, document: Document) -> float:
    """Draw the letterhead, the address and the facts, and return where the body begins."""
    sender = document.sender
    _letterhead(canvas, sender)
    if document.recipient is None:
        return float(_facts(canvas, document, _LEFT, 42 * mm, _BODY) - 4 * mm)
    on_right = sender.address.country in RIGHT_WINDOW
    _address(canvas, sender.address, document.recipient, 118 * mm if on_right else _LEFT)
    canvas.setStrokeColor(GREY)
    canvas.setLineWidth(0.3)
    for fold in (105 * mm,) if document.qr_bill else (105 * mm, 210 * mm):
        canvas.line(5 * mm, _HEIGHT - fold, 9 * mm, _HEIGHT - fold)
    below = _facts(canvas, document, _LEFT if on_right else 125 * mm, _ADDRESS_TOP + 3 * mm, 65 * mm)
    return float(min(below - 4 * mm, _HEIGHT - 98.5 * mm))


def _later_page(canvas: Canvas, document: Document) -> float:
    about = f"{document.recipient.name} · {document.title}" if document.recipient else document.title
    canvas.setFillColor(GREY)
    draw(canvas, _LEFT, _HEIGHT - 12 * mm, shortened(about, Face.REGULAR, 8.5, _BODY - 20 * mm), size=8.5)
    return float(_HEIGHT - 22 * mm)


def _letterhead(canvas: Canvas, sender: Sender) -> None:
    colour, room = HexColor(sender.colour), _BODY
    if sender.logo_png:
        logo = ImageReader(BytesIO(sender.logo_png))
        wide, high = logo.getSize()
        scale = min(55 * mm / wide, 14 * mm / high)
        canvas.drawImage(logo, _LEFT, _HEIGHT - 23 * mm - high * scale / 2, wide * scale, high * scale, mask="auto")
        room -= wide * scale + 8 * mm
    canvas.setFillColor(colour)
    size = 11 if sender.logo_png else 16
    lines = wrapped(sender.address.name, Face.BOLD, size, room)[:2]
    for number, line in enumerate(lines):
        y = _HEIGHT - 24.5 * mm + ((len(lines) - 1) / 2 - number) * size * 1.2
        draw(canvas, _RIGHT - width_of(line, Face.BOLD, size) if sender.logo_png else _LEFT, y, line, Face.BOLD, size)
    canvas.setStrokeColor(colour)
    canvas.setLineWidth(1)
    canvas.line(_LEFT, _HEIGHT - 33 * mm, _RIGHT, _HEIGHT - 33 * mm)


def _address(canvas: Canvas, sender: Address, recipient: Address, left: float) -> None:
    back = " · ".join(sender.lines(sender.country))
    size = max(5.5, min(7.0, 7 * _ADDRESS_WIDTH / max(width_of(back, Face.REGULAR, 7), 1) - 0.01))
    canvas.setFillColor(GREY)
    draw(canvas, left, _HEIGHT - _ADDRESS_TOP + 2 * mm, shortened(back, Face.REGULAR, size, _ADDRESS_WIDTH), size=size)
    name, *rest = recipient.lines(sender.country) or [""]
    # A long address gets smaller type. If that is not enough, the name is cut, because the post needs the rest.
    for size in (10.5, 10, 9, 8):
        most = int(_ADDRESS_HEIGHT / (size * 1.17))
        named = wrapped(name, Face.REGULAR, size, _ADDRESS_WIDTH)
        place = [line for part in rest for line in wrapped(part, Face.REGULAR, size, _ADDRESS_WIDTH)][1 - most :]
        if len(named) + len(place) <= most:
            break
    canvas.setFillColor(INK)
    for number, line in enumerate([*named[: most - len(place)], *place], 1):
        draw(canvas, left, _HEIGHT - _ADDRESS_TOP - number * size * 1.17 + 2, line, size=size)


def _facts(canvas: Canvas, document: Document, left: float, top: float, width: float) -> float:
    y = _HEIGHT - top
    indent = max((width_of(label, Face.REGULAR, 9) for label, _value in document.facts), default=0) + 3 * mm
    for label, value in document.facts:
        canvas.setFillColor(GREY)
        draw(canvas, left, y, label, size=9)
        canvas.setFillColor(INK)
        # A long word, such as an e-mail address, is set smaller before it is broken.
        room, longest = (
            max(width - indent, 25 * mm),
            max((width_of(w, Face.REGULAR, 9) for w in value.split()), default=1),
        )
        size = max(6.5, min(9.0, 9 * room / max(longest, 1) - 0.01))
        for line in wrapped(value, Face.REGULAR, size, room)[:4] or [""]:
            draw(canvas, left + indent, y, line, size=size)
            y -= 12
    return float(y)


def _footer(canvas: Canvas, sender: Sender) -> None:
    if not (columns := [column for column in sender.footer if column]):
        return
    canvas.setStrokeColor(RULE)
    canvas.setLineWidth(0.3)
    canvas.line(_LEFT, 23 * mm, _RIGHT, 23 * mm)
    canvas.setFillColor(GREY)
    step = _BODY / len(columns)
    for index, column in enumerate(columns):
        lines = [line for text in column for line in wrapped(text, Face.REGULAR, 7.5, step - 3 * mm)]
        for number, line in enumerate(lines[:4]):
            draw(canvas, _LEFT + index * step, 19 * mm - number * 9.5, line, size=7.5)


def _stamp(canvas: Canvas, word: str) -> None:
    canvas.saveState()
    canvas.setFillColor(GREY, alpha=0.13)
    canvas.translate(_WIDTH / 2, _HEIGHT / 2)
    canvas.rotate(35)
    draw(canvas, -width_of(word, Face.BOLD, 110) / 2, -35, word, Face.BOLD, 110)
    canvas.restoreState()


def _draw_right(canvas: Canvas, y: float, text: str, face: Face, size: float) -> None:
    draw(canvas, _RIGHT - width_of(text, face, size), y, text, face, size)
