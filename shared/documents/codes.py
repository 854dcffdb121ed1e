"""Drawing QR codes."""

from itertools import groupby

import segno
from reportlab.pdfgen.canvas import Canvas


def draw_code(canvas: Canvas, x: float, y: float, size: float, content: str) -> None:
    """Draw a code with its lower left corner at `x` and `y`. The caller leaves a white margin around it.

    Both the EPC code and the Swiss code prescribe UTF-8 and error correction level M.
    """
    matrix = segno.make_qr(content, error="m", boost_error=False, encoding="utf-8").matrix
    canvas.saveState()
    canvas.translate(x, y + size)
    canvas.scale(size / len(matrix), -size / len(matrix))
    canvas.setFillGray(0)
    # One path for all modules, so that viewers show no hairlines between them.
    path = canvas.beginPath()
    for top, row in enumerate(matrix):
        left = 0
        for dark, modules in groupby(row):
            length = len(list(modules))
            if dark:
                path.rect(left, top, length, 1)
            left += length
    canvas.drawPath(path, stroke=0, fill=1)
    canvas.restoreState()
