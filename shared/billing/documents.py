"""An invoice's PDF, which the buyer opens from the payment page."""

import re

from sqlalchemy import select

from shared.billing.invoices import Invoice
from shared.core.audit import Action
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _

MAX_PDF_BYTES = 20 * 2**20

ATTACHED = Action("invoice.document_attached", N_("PDF attached"))


def attach_pdf(invoice_id: int, content: bytes) -> None:
    """Give the invoice this PDF, in place of any that it had."""
    if len(content) > MAX_PDF_BYTES:
        raise Refusal(_("A PDF can have at most %(size)s MB.", size=MAX_PDF_BYTES // 2**20))
    if b"%PDF-" not in content[:1024]:
        raise Refusal(_("This file is not a PDF."))
    with transaction():
        invoice = get(Invoice, invoice_id, lock=True)
        name = re.sub(r"[^\w.-]+", "-", invoice.number, flags=re.ASCII).strip("-.") or "invoice"
        invoice.document_file_id = store_file(f"{name}.pdf", content, "invoice document", "application/pdf").id
        ATTACHED.record(invoice)


def pdf_of(invoice_id: int) -> StoredFile | None:
    attached = select(StoredFile).join(Invoice, Invoice.document_file_id == StoredFile.id)
    return db.session.scalar(attached.where(Invoice.id == invoice_id))
