"""Drawing a Swiss QR-bill's receipt and payment part at the foot of an A4 page. Positions are in millimetres.

The library qrbill only writes SVG, which the PDF library cannot place, so the tests use it as a second opinion.
"""

from anyascii import anyascii
from reportlab.lib.units import mm
from reportlab.lib.utils import simpleSplit
from reportlab.pdfgen.canvas import Canvas
from stdnum import iban, iso11649

from shared.core.money import to_decimal
from shared.documents.codes import draw_code
from shared.documents.swiss_code import QrBill, permitted

SLIP_HEIGHT = 105 * mm

# The standard fixes these words, in these four languages.
_LANGUAGES = ("en", "de", "fr", "it")
_WORDS = {
    "receipt": ("Receipt", "Empfangsschein", "Récépissé", "Ricevuta"),
    "payment": ("Payment part", "Zahlteil", "Section paiement", "Sezione pagamento"),
    "account": ("Account / Payable to", "Konto / Zahlbar an", "Compte / Payable à", "Conto / Pagabile a"),
    "reference": ("Reference", "Referenz", "Référence", "Riferimento"),
    "message": (
        "Additional information",
        "Zusätzliche Informationen",
        "Informations supplémentaires",
        "Informazioni supplementari",
    ),
    "debtor": ("Payable by", "Zahlbar durch", "Payable par", "Pagabile da"),
    "no_debtor": (
        "Payable by (name/address)",
        "Zahlbar durch (Name/Adresse)",
        "Payable par (nom/adresse)",
        "Pagabile da (nome/indirizzo)",
    ),
    "currency": ("Currency", "Währung", "Monnaie", "Valuta"),
    "amount": ("Amount", "Betrag", "Montant", "Importo"),
    "acceptance": ("Acceptance point", "Annahmestelle", "Point de dépôt", "Punto di accettazione"),
    "separate": (
        "Separate before paying in",
        "Vor der Einzahlung abzutrennen",
        "A détacher avant le versement",
        "Da staccare prima del versamento",
    ),
}


def draw_slip(canvas: Canvas, bill: QrBill, language: str) -> None:
    words = {name: texts[_LANGUAGES.index(language) if language in _LANGUAGES else 0] for name, texts in _WORDS.items()}
    canvas.saveState()
    canvas.setFillGray(0)
    canvas.setStrokeGray(0)
    canvas.setLineWidth(0.5)
    canvas.line(0, SLIP_HEIGHT, 210 * mm, SLIP_HEIGHT)
    canvas.line(62 * mm, 0, 62 * mm, SLIP_HEIGHT)
    canvas.setFont("Helvetica", 7)
    canvas.drawCentredString(105 * mm, SLIP_HEIGHT + 1.5 * mm, words["separate"])
    amount = f"{to_decimal(bill.amount, bill.currency):,f}".replace(",", " ")
    for title, left, heading, size, step in (("receipt", 5, 6, 8, 12), ("payment", 67, 8, 10, 15)):
        _write(canvas, left, 96.5, words[title], 11, bold=True)
        for x, label, value in ((left, "currency", bill.currency), (left + step, "amount", amount)):
            _write(canvas, x, 34.5, words[label], heading, bold=True)
            _write(canvas, x, 30, value, size)
    canvas.setFont("Helvetica-Bold", 6)
    canvas.drawRightString(57 * mm, 21 * mm, words["acceptance"])
    _details(canvas, bill, words, on_receipt=True)
    _details(canvas, bill, words, on_receipt=False)
    draw_code(canvas, 67 * mm, 42 * mm, 46 * mm, bill.code_text())
    _cross(canvas, 90, 65)
    canvas.restoreState()


def _details(canvas: Canvas, bill: QrBill, words: dict[str, str], *, on_receipt: bool) -> None:
    left, y, width, heading, size, step = (5, 91.0, 52, 6, 8, 3.17) if on_receipt else (118, 97.5, 87, 8, 10, 3.88)
    parts = {
        "account": [iban.format(bill.iban), *bill.creditor.lines()],
        "reference": [_spaced(bill)] if bill.reference else [],
        "message": [permitted(bill.message, 140)] if bill.message and not on_receipt else [],
        "debtor": bill.debtor.lines() if bill.debtor else [],
    }
    for name, texts in parts.items():
        if texts:
            _write(canvas, left, y, words[name], heading, bold=True)
            for text in texts:
                lines = simpleSplit(_western(text), "Helvetica", size, width * mm)
                # The standard lets the receipt shorten addresses, since the payment part has them in full.
                for line in lines[: 1 if on_receipt and text is not texts[0] and name == "debtor" else 4]:
                    _write(canvas, left, y := y - step, line, size)
            y -= 1.8 * step
    if bill.debtor is None:
        _write(canvas, left, y, words["no_debtor"], heading, bold=True)
        _corners(canvas, left, y - 1.5, *((52, 20) if on_receipt else (65, 25)))


def _spaced(bill: QrBill) -> str:
    if bill.reference_type == "SCOR":
        return str(iso11649.format(bill.reference))
    return " ".join([bill.reference[:2], *(bill.reference[start : start + 5] for start in range(2, 27, 5))])


def _western(text: str) -> str:
    """Transliterate the letters that PDF's built-in Helvetica lacks. The QR-bill standard allows few other fonts."""
    return "".join(letter if letter.encode("cp1252", "ignore") else anyascii(letter) for letter in text)


def _write(canvas: Canvas, x: float, y: float, text: str, size: float, *, bold: bool = False) -> None:
    canvas.setFont("Helvetica-Bold" if bold else "Helvetica", size)
    canvas.drawString(x * mm, y * mm, text)


def _corners(canvas: Canvas, left: float, top: float, width: float, height: float) -> None:
    """Mark the field in which the payer writes their address."""
    canvas.setLineWidth(0.75)
    for x, across in ((left, 3), (left + width, -3)):
        for y, along in ((top, -3), (top - height, 3)):
            canvas.line(x * mm, y * mm, (x + across) * mm, y * mm)
            canvas.line(x * mm, y * mm, x * mm, (y + along) * mm)


def _cross(canvas: Canvas, x: float, y: float) -> None:
    for grey, width, height in ((1, 7, 7), (0, 6, 6), (1, 3.9, 1.17), (1, 1.17, 3.9)):
        canvas.setFillGray(grey)
        canvas.rect((x - width / 2) * mm, (y - height / 2) * mm, width * mm, height * mm, stroke=0, fill=1)
