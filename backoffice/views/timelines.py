"""The timelines of customers and invoices: notes, mails, and what has happened to their records."""

from collections.abc import Iterable, Iterator
from typing import Any

from flask import abort, flash, redirect, request, url_for
from flask.typing import ResponseReturnValue
from flask_security import current_user
from markupsafe import Markup
from sqlalchemy import func, literal, select, union_all

from backoffice import display
from backoffice.blueprint import back, may, office, requires
from backoffice.records import Event
from backoffice.views.accounts import ACCOUNT
from backoffice.views.invoices import INVOICE
from shared.access.users import Role
from shared.billing.invoices import Invoice
from shared.billing.notes import Note, add_note, delete_note, notes_of
from shared.core.audit import ACTIONS, AuditEvent
from shared.core.db import db, get
from shared.core.i18n import _
from shared.core.stored_texts import in_words
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.templates import MailKind

_MOST = 100
# The audit events that a customer's timeline shows. Successful payments are left to the statement of account.
_OF_INVOICES = ("changed", "canceled", "replanned", "change_not_applied", "change_declined")
_OF_ENTRIES = ("held", "hold_lifted", "excluded", "included", "reduced", "claim_kept", "credit_decided")
_OF_PAYMENTS = ("failed", "rejected", "unknown", "charged_back", "dispute_won", "refunded")
_OF_INSTRUMENTS = ("added", "activated", "deactivated", "amended", "revoked")
# These mails refer to one of the customer's entries only to name their business entity.
_TO_THE_CUSTOMER = (
    MailKind.CUSTOMER_LINK,
    MailKind.ANSWER,
    MailKind.STATEMENT,
    MailKind.CARD_EXPIRY,
    MailKind.MANDATE_REQUEST,
    MailKind.MANDATE_SIGNED,
)


def _may_delete(note: Note) -> bool:
    return may(Role.ADMIN) or (may(Role.CLERK) and note.created_by == str(current_user.actor))


def _notes(notes: Iterable[Note], *, name_invoice: bool) -> Iterator[Event]:
    for note in notes:
        text = (
            Markup("{}: {}").format(display.record(note.invoice), note.text) if name_invoice and note.invoice else None
        )
        url = url_for("office.remove_note", note_id=note.id) if _may_delete(note) else None
        yield Event(note.created_at, text or note.text, None, display.actor(note.created_by), "note", url)


def _mails(account_id: int, about: Any = lambda mail: True) -> Iterator[Event]:
    columns = (
        Mail.id,
        Mail.kind,
        Mail.subject,
        Mail.recipient,
        Mail.status,
        Mail.queued_at,
        Mail.sent_at,
        Mail.entry_id,
        Mail.demand,
    )
    query = select(*columns).filter_by(account_id=account_id).order_by(Mail.id.desc()).limit(5 * _MOST)
    for mail in list(filter(about, db.session.execute(query)))[:_MOST]:
        story = display.link(mail.subject, display.url_of("mails", mail.id) or "")
        story += "" if mail.status is MailStatus.SENT else " " + display.badge(mail.status)
        to = mail.recipient and _("Mail to %(address)s", address=mail.recipient)
        yield Event(mail.sent_at or mail.queued_at, story, actor=to, kind="mail")


def _happenings(account_id: int) -> Iterator[Event]:
    """The audit events of a customer's invoices, payments, mandates and cards, each with a link to its record."""
    told = (AuditEvent.id, AuditEvent.at, AuditEvent.actor, AuditEvent.action, AuditEvent.reason, AuditEvent.details)

    def of(model: Any, prefix: str, actions: Iterable[str], name: Any, invoice_id: Any = None) -> Any:
        # The ids are chosen first, so that no database starts from the audit trail.
        own = AuditEvent.record_id.in_(select(model.id).where(model.account_id == account_id).correlate(None))
        about = (
            AuditEvent.record_type,
            AuditEvent.record_id,
            name.label("name"),
            func.coalesce(invoice_id, 0).label("invoice_id"),
        )
        query = select(*told, *about).join(model, model.id == AuditEvent.record_id).where(own)
        return query.where(
            AuditEvent.record_type == model.__tablename__, AuditEvent.action.in_([f"{prefix}.{a}" for a in actions])
        )

    card = func.coalesce(
        Instrument.mandate_reference, Instrument.brand + " " + Instrument.last_digits, Instrument.method, ""
    )
    events = union_all(
        of(Invoice, "invoice", _OF_INVOICES, Invoice.number, Invoice.id),
        of(Entry, "entry", _OF_ENTRIES, func.coalesce(Entry.statement_no, Entry.title), Entry.invoice_id),
        of(Payment, "payment", _OF_PAYMENTS, func.coalesce(Payment.description, ""), literal(0)),
        of(Instrument, "instrument", _OF_INSTRUMENTS, card, literal(0)),
    ).subquery()
    seen = set()
    for event in db.session.execute(select(events).order_by(events.c.id.desc()).limit(_MOST)):
        url = display.url_of(
            *(("invoices", event.invoice_id) if event.invoice_id else (event.record_type, event.record_id))
        )
        name = f"{_('Payment')} {event.name}" if event.record_type == "payments" else event.name or _("Details")
        story = Markup("{}: {}").format(
            display.link(name.strip(), url or ""), in_words(ACTIONS[event.action].sentence, event.details)
        )
        if (event.at, story) not in seen:  # each installment has its own event
            seen.add((event.at, story))
            yield Event(event.at, story, event.reason, display.actor(event.actor))


@ACCOUNT.events
def _of_customer(account: Account) -> list[Event]:
    return [*_notes(notes_of(account.id), name_invoice=True), *_mails(account.id), *_happenings(account.id)]


@INVOICE.events
def _of_invoice(invoice: Invoice) -> list[Event]:
    own = {entry.id for entry in invoice.entries}

    def names_it(mail: Any) -> bool:
        if mail.kind in _TO_THE_CUSTOMER:
            return False
        return mail.entry_id in own or any(asked[0] in own for asked in (mail.demand or {}).get("entries", ()))

    return [
        *_notes(notes_of(invoice.account_id, invoice.id), name_invoice=False),
        *_mails(invoice.account_id, names_it),
    ]


@office.post("/accounts/<int:record_id>/notes")
@requires(Role.CLERK)
def note_on_account(record_id: int) -> ResponseReturnValue:
    note = add_note(record_id, request.form.get("text", ""))
    return redirect(f"{ACCOUNT.url(note.account_id)}#timeline", 303)


@office.post("/invoices/<int:record_id>/notes")
@requires(Role.CLERK)
def note_on_invoice(record_id: int) -> ResponseReturnValue:
    add_note(get(Invoice, record_id).account_id, request.form.get("text", ""), record_id)
    return redirect(f"{INVOICE.url(record_id)}#timeline", 303)


ACCOUNT.note_endpoint, INVOICE.note_endpoint = "office.note_on_account", "office.note_on_invoice"


@office.post("/notes/<int:note_id>/delete")
@requires(Role.CLERK)
def remove_note(note_id: int) -> ResponseReturnValue:
    if not _may_delete(get(Note, note_id)):
        abort(403)
    delete_note(note_id)
    flash(_("The note is deleted."), "success")
    return back()
