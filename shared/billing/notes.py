"""Notes that staff keep on a customer, or on one of their invoices. The customer never sees them on a page."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Index, select
from sqlalchemy.orm import Mapped, joinedload, mapped_column, relationship

from shared.billing.invoices import Invoice
from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, locked_account

# The audit trail is never erased, so it does not get a note's text.
ADDED = Action("note.added", N_("Note added"))
DELETED = Action("account.note_deleted", N_("A note was deleted"))

MAX_LENGTH = 5000


class Note(Record):
    __tablename__ = "notes"
    __table_args__ = (Index(None, "invoice_id", **only("invoice_id IS NOT NULL")),)

    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"))
    text: Mapped[str]
    created_by: Mapped[str]
    created_at: Mapped[datetime]

    account: Mapped[Account] = relationship(viewonly=True)
    invoice: Mapped[Invoice | None] = relationship(viewonly=True)


def add_note(account_id: int, text: str, invoice_id: int | None = None) -> Note:
    text = text.replace("\0", "").replace("\r\n", "\n").strip()
    if not text:
        raise Refusal(_("Write the note first."))
    if len(text) > MAX_LENGTH:
        raise Refusal(_("A note can have at most %(length)s characters.", length=MAX_LENGTH))
    with transaction():
        account = locked_account(account_id)
        if invoice_id and (invoice := get(Invoice, invoice_id)).account_id != account.id:
            raise Refusal(_("Invoice %(number)s belongs to another customer.", number=invoice.number))
        stamp = {"created_by": str(current_actor()), "created_at": clock.now()}
        db.session.add(note := Note(account_id=account.id, invoice_id=invoice_id, text=text, **stamp))
        ADDED.record(note)
    return note


def delete_note(note_id: int) -> None:
    with transaction():
        note = get(Note, note_id, lock=True)
        DELETED.record(note.account)
        db.session.delete(note)


def notes_of(account_id: int, invoice_id: int | None = None) -> Sequence[Note]:
    """Return a customer's notes, or only those on one invoice, the newest first."""
    query = select(Note).filter_by(account_id=account_id).options(joinedload(Note.invoice)).order_by(Note.id.desc())
    return db.session.scalars(query.filter_by(invoice_id=invoice_id) if invoice_id else query).all()
