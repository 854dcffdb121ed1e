"""What a customer's mail is given when it is sent: the company's letterhead, and the PDFs of its invoices."""

from sqlalchemy import func, select

from shared.billing.invoices import Invoice
from shared.collection.branding import branding_of, palette
from shared.core.db import batches, db, get
from shared.core.files import StoredFile
from shared.ledger.entries import Entry
from shared.messaging.html_part import Letterhead
from shared.messaging.logos import logo_for_mail
from shared.messaging.mails import entity_of, locale_of
from shared.messaging.message import Attachment
from shared.messaging.outbox import Mail
from shared.messaging.templates import MailKind

# Encoding adds a good third, and many mail servers take no more than 10 MB.
MAX_ATTACHED_BYTES = 7 * 10**6
MAX_ATTACHMENTS = 20


def letterhead_of(mail: Mail) -> Letterhead | None:
    if mail.account is None or (entity := entity_of(mail)) is None:
        return None
    branding = branding_of(entity.id)
    colours, file = palette(branding.colour), get(StoredFile, branding.logo_file_id) if branding.logo_file_id else None
    town = " ".join(filter(None, (entity.postal_code, entity.city)))
    return Letterhead(
        company=entity.company,
        colour=colours.brand,
        text_on_colour=colours.on_brand,
        link_colour=colours.ink,
        logo=logo_for_mail(file.content, file.content_type) if file else None,
        footer=" · ".join(filter(None, (entity.company, entity.street, town, entity.email))),
        language=locale_of(mail.account, entity).partition("_")[0],
    )


def attachments_of(mail: Mail) -> list[Attachment]:
    """The one file that a mail names, or its letter and the PDFs of the invoices that it asks for, if they fit."""
    if mail.demand and "file" in mail.demand:
        named = db.session.get(StoredFile, mail.demand["file"])
        return [Attachment(named.name, named.content_type, named.content)] if named else []
    if mail.kind not in (MailKind.INVOICE, MailKind.INVITATION, MailKind.REMINDER) or not mail.demand:
        return []
    files = select(StoredFile.id, func.length(StoredFile.content)).select_from(Entry)
    files = files.join(Invoice, Invoice.id == Entry.invoice_id).join(
        StoredFile, Invoice.document_file_id == StoredFile.id
    )
    queries = (
        files.where(Entry.id.in_(ids)) for ids in batches(entry_id for entry_id, _size in mail.demand["entries"])
    )
    sizes = {file_id: len(get(StoredFile, file_id).content) for file_id in mail.demand.get("letter", ())}
    sizes |= {file_id: size for query in queries for file_id, size in db.session.execute(query.order_by(Entry.id))}
    room, attachments = MAX_ATTACHED_BYTES, list[Attachment]()
    for file_id, size in sizes.items():
        if size <= room and len(attachments) < MAX_ATTACHMENTS:
            file, room = get(StoredFile, file_id), room - size
            attachments.append(Attachment(file.name, file.content_type, file.content))
    return attachments
