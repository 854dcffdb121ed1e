"""The initialisation letter, by which the bank checks that the keys it received are ours."""

import io

from reportlab.lib.pagesizes import A4
from reportlab.pdfgen.canvas import Canvas

from shared.banking.ebics.accesses import BankAccess
from shared.banking.ebics.h005.keys import Certificate
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.documents.fonts import DRAWING, Face, draw

_MARGIN = 60


def letter_pdf(access: BankAccess) -> bytes:
    """Return the letter as a PDF with one page for each key: first the INI letter, then two pages of the HIA letter."""
    if access.keys_made_at is None:
        raise Conflict(_("There is no letter before our keys are made."))
    facts = {
        _("Date"): f"{access.keys_made_at:%Y-%m-%d}",
        _("Time"): f"{access.keys_made_at:%H:%M:%S} UTC",
        _("Bank"): access.name[:60],
        _("Host ID"): access.host_id,
        _("Partner ID"): access.partner_id,
        _("User ID"): access.user_id,
    }
    uses = {
        "A006": ("INI", _("Certificate for the electronic signature")),
        "X002": ("HIA", _("Certificate for authentication")),
        "E002": ("HIA", _("Certificate for encryption")),
    }
    with DRAWING:
        canvas = Canvas(out := io.BytesIO(), A4, initialFontName=Face.REGULAR.font)
        canvas.setTitle(_("EBICS initialisation letter"))
        for version, pair in access.keys.by_version.items():
            order_type, use = uses[version]
            _page(canvas, order_type, facts | {_("Version"): version}, use, pair.certificate)
        canvas.save()
    return out.getvalue()


def _page(canvas: Canvas, order_type: str, facts: dict[str, str], use: str, certificate: Certificate) -> None:
    height = A4[1] - _MARGIN

    def write(text: str, face: Face = Face.REGULAR, size: float = 10, down: float = 15, right: float = 0) -> None:
        nonlocal height
        height -= down
        draw(canvas, _MARGIN + right, height, text, face, size)

    write(f"{_('EBICS initialisation letter')} ({order_type})", Face.BOLD, 16)
    height -= 14
    for label, text in facts.items():
        write(label)
        write(text, Face.BOLD, down=0, right=110)
    write(use, Face.BOLD, 11, 34)
    height -= 4
    for line in certificate.pem.splitlines():
        write(line, Face.MONO, 9, 11)
    write(_("Hash of the certificate (SHA-256)"), Face.BOLD, 11, 30)
    height -= 4
    for row in certificate.hash_rows:
        write(row, Face.MONO_BOLD, 12)
    write(_("I confirm that the public key above is mine."), down=36)
    height -= 60
    for right, label in ((0, _("Place and date")), (250, _("Name and signature"))):
        canvas.line(_MARGIN + right, height + 12, _MARGIN + right + 220, height + 12)
        write(label, size=9, down=0, right=right)
    canvas.showPage()
