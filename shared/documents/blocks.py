"""Laying out the blocks of a document's body."""

from collections.abc import Iterator, Sequence
from typing import Any

from reportlab.lib.colors import HexColor
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, Paragraph, Spacer

from shared.documents.codes import draw_code
from shared.documents.content import Block, Code, Facts, Heading, Signatures, Table, Text
from shared.documents.fonts import Face, draw, markup, width_of, wrapped

INK, GREY, RULE, PANEL = HexColor("#16181d"), HexColor("#555b66"), HexColor("#d3d7de"), HexColor("#f4f5f8")

_GAP = 3 * mm  # after each block
_GUTTER = 4 * mm  # between columns
_MOST_LINES = 30  # in one cell, so that a row always fits a page


def flowables(blocks: Sequence[Block], width: float, colour: Any) -> Iterator[Flowable]:
    for block in blocks:
        match block:
            case Text():
                yield paragraph(block.text, Face.BOLD if block.bold else Face.REGULAR, 8.5 if block.small else 10.5)
            case Heading():
                yield paragraph(block.text, Face.BOLD, 11, textColor=colour, spaceBefore=2 * _GAP, keepWithNext=True)
            case Table():
                yield _Rows.of(block, width, colour)
            case Facts():
                yield _Facts(block, width)
            case Signatures():
                yield Spacer(0, 14 * mm)
                yield _Signatures(block.labels, width)


def paragraph(text: str, face: Face, size: float, **more: Any) -> Paragraph:
    style = {"fontName": face.font, "fontSize": size, "leading": size * 1.3, "spaceAfter": _GAP, "textColor": INK}
    return Paragraph(markup(text, face), ParagraphStyle("text", allowWidows=0, **style | more))


def _cell(text: str, face: Face, size: float, width: float) -> list[str]:
    lines = wrapped(text, face, size, width + 0.01) or [""]
    return lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "…"]


def _widths(natural: list[float], room: float, stretching: int) -> list[float]:
    """Column widths that fill `room`. Where they do not fit, the widest columns give way and their text wraps."""
    if sum(natural) <= room:
        return [width + (room - sum(natural)) * (index == stretching) for index, width in enumerate(natural)]
    left, most = room, room
    for done, width in enumerate(sorted(natural)):
        if width > (most := left / (len(natural) - done)):
            break
        left -= width
    return [min(width, most) for width in natural]


_Row = tuple[Face, list[list[str]]]  # the lines of each cell


class _Rows(Flowable):  # type: ignore[misc]
    """A table, or the part of it on one page. The library's own table takes quadratic time for long lists."""

    def __init__(self, table: Table, widths: list[float], colour: Any, head: _Row | None, rows: list[_Row]) -> None:
        super().__init__()
        self.table, self.widths, self.colour, self.head, self.rows = table, widths, colour, head, rows
        self.size = 8.5 if table.small else 9.5
        self.spaceAfter = 1.5 * _GAP

    @classmethod
    def of(cls, table: Table, width: float, colour: Any) -> "_Rows":
        size, count = 8.5 if table.small else 9.5, len(table.columns)
        texts = [(Face.BOLD, [column.title for column in table.columns])]
        texts += [(Face.REGULAR, list(row)) for row in table.rows] + [(Face.BOLD, list(row)) for row in table.totals]
        natural = [1.0] * count
        for face, row in texts:
            for index, text in enumerate(row):
                natural[index] = max([natural[index], *(width_of(line, face, size) for line in text.splitlines())])
        stretching = max(range(count), key=lambda index: (not table.columns[index].right, natural[index]))
        room = width - _GUTTER * (count - 1)
        # Some of the spare room goes to every column, so that short ones do not huddle together.
        air = min(max(room - sum(natural), 0) / count, 10 * mm)
        widths = _widths([each + air * 0.999 for each in natural], room, stretching)
        head, *rows = (
            (face, [_cell(text, face, size, room) for text, room in zip(row, widths, strict=False)])
            for face, row in texts
        )
        return cls(table, widths, colour, head if any(texts[0][1]) else None, rows)

    def _height(self, row: _Row | None) -> float:
        return max(map(len, row[1]), default=1) * self.size * 1.25 + self.size * 0.6 if row else 0

    def wrap(self, width: float, height: float) -> tuple[float, float]:
        self.width, self.height = width, self._height(self.head) + sum(map(self._height, self.rows))
        return self.width, self.height

    def split(self, width: float, height: float) -> list[Flowable]:
        room, fitting = height - self._height(self.head), 0
        while fitting < len(self.rows) and (room := room - self._height(self.rows[fitting])) >= 0:
            fitting += 1
        # The totals never stand alone on a page.
        fitting = min(fitting, len(self.rows) - len(self.table.totals) - 1)
        parts = (self.rows[:fitting], self.rows[fitting:]) if fitting > 0 else ()
        return [_Rows(self.table, self.widths, self.colour, self.head, part) for part in parts]

    def draw(self) -> None:
        canvas, top = self.canv, self.height
        rows = [self.head, *self.rows] if self.head else self.rows
        for row, following in zip(rows, [*rows[1:], None], strict=True):
            canvas.setFillColor(self.colour if row is self.head else INK)
            left, face = 0.0, row[0]
            for column, width, lines in zip(self.table.columns, self.widths, row[1], strict=False):
                for number, line in enumerate(lines, 1):
                    indent = width - width_of(line, face, self.size) if column.right else 0
                    draw(canvas, left + indent, top - number * self.size * 1.25, line, face, self.size)
                left += width + _GUTTER
            top -= self._height(row)
            if face is Face.REGULAR or row is self.head:
                strong = row is self.head or (following is not None and following[0] is Face.BOLD)
                canvas.setStrokeColor(self.colour if strong else RULE)
                canvas.setLineWidth(0.7 if strong else 0.3)
                canvas.line(0, top, self.width, top)


class _Facts(Flowable):  # type: ignore[misc]
    """Labels and values. With a title or a code they stand in a tinted box. They are never split over pages."""

    CODE = 27 * mm
    QUIET = 2.5 * mm
    LEADING = 13

    def __init__(self, facts: Facts, width: float) -> None:
        super().__init__()
        self.facts, self.width, self.spaceAfter = facts, width, 1.5 * _GAP
        self.padding = 3 * mm if facts.code or facts.title else 0
        self.left = self.CODE + 2 * self.QUIET + 2 * self.padding + _GAP if facts.aside else 0
        beside = self.CODE + 2 * self.QUIET + _GUTTER if facts.code else 0
        room = width - self.left - 2 * self.padding - beside
        widest = max((width_of(label, Face.REGULAR, 9.5) for label, _value in facts.rows), default=0)
        self.indent = min(widest, room * 0.45) + _GUTTER
        self.rows = [
            (_cell(label, Face.REGULAR, 9.5, self.indent - _GUTTER), _cell(value, Face.BOLD, 9.5, room - self.indent))
            for label, value in facts.rows
        ]
        self.title = wrapped(facts.title, Face.BOLD, 10.5, room)
        self.caption = wrapped(facts.code.caption, Face.REGULAR, 8.5, room) if facts.code else []
        lines = len(self.title) + len(self.caption) + sum(max(map(len, row)) for row in self.rows)
        text = lines * self.LEADING + 3 * (bool(self.title) + bool(self.caption))
        side = self.CODE + 2 * self.QUIET
        self.aside = wrapped(facts.aside.caption, Face.BOLD, 9, side) if facts.aside else []
        codes = side * bool(facts.code or facts.aside) + self.LEADING * len(self.aside)
        self.height = max(text, codes) + 2 * self.padding

    def wrap(self, width: float, height: float) -> tuple[float, float]:
        return self.width, self.height

    def draw(self) -> None:
        canvas, y = self.canv, self.height - self.padding - 10
        if self.padding:
            canvas.setFillColor(PANEL)
            canvas.roundRect(self.left, 0, self.width - self.left, self.height, 1.5 * mm, stroke=0, fill=1)
        if aside := self.facts.aside:
            canvas.roundRect(0, 0, self.left - _GAP, self.height, 1.5 * mm, stroke=0, fill=1)
            self._write(self.aside, -self.left, y, Face.BOLD, 9, INK)
            self._code(aside, self.padding)
        y -= self._write(self.title, 0, y, Face.BOLD, 10.5, INK) + 3 * bool(self.title)
        for label, value in self.rows:
            y -= max(
                self._write(label, 0, y, Face.REGULAR, 9.5, GREY),
                self._write(value, self.indent, y, Face.BOLD, 9.5, INK),
            )
        self._write(self.caption, 0, y - 3, Face.REGULAR, 8.5, GREY)
        if self.facts.code:
            self._code(self.facts.code, self.width - self.padding - self.CODE - 2 * self.QUIET)

    def _code(self, code: Code, x: float) -> None:
        side = self.CODE + 2 * self.QUIET
        self.canv.setFillGray(1)
        self.canv.rect(x, self.padding, side, side, stroke=0, fill=1)
        draw_code(self.canv, x + self.QUIET, self.padding + self.QUIET, self.CODE, code.content)

    def _write(self, lines: list[str], indent: float, y: float, face: Face, size: float, colour: Any) -> float:
        self.canv.setFillColor(colour)
        for number, line in enumerate(lines):
            draw(self.canv, self.left + self.padding + indent, y - number * self.LEADING, line, face, size)
        return len(lines) * self.LEADING


class _Signatures(Flowable):  # type: ignore[misc]
    def __init__(self, labels: Sequence[str], width: float) -> None:
        super().__init__()
        self.step = (width + 2 * _GUTTER) / len(labels)
        self.labels = [wrapped(label, Face.REGULAR, 8.5, self.step - 2 * _GUTTER) for label in labels]
        self.width, self.height, self.spaceAfter = width, 11 * max(map(len, self.labels)) + 3, _GAP

    def wrap(self, width: float, height: float) -> tuple[float, float]:
        return self.width, self.height

    def draw(self) -> None:
        self.canv.setFillColor(GREY)
        self.canv.setLineWidth(0.5)
        for index, lines in enumerate(self.labels):
            self.canv.line(index * self.step, self.height, (index + 1) * self.step - 2 * _GUTTER, self.height)
            for number, line in enumerate(lines, 1):
                draw(self.canv, index * self.step, self.height - 11 * number, line, size=8.5)
