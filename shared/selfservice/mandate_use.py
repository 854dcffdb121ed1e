"""Putting a signed mandate in use, the limit on its first debits, and how long its evidence is kept."""

from collections import defaultdict
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import delete, func, or_, select

from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import MANDATES_LOCK, add_bank_details, revoke_mandate
from shared.banking.sepa.mandates import debited
from shared.banking.sepa.orders import CURRENCY, LineStatus, OrderLine
from shared.billing.former_values import with_former
from shared.billing.invoices import Invoice
from shared.billing.statement_document import shortened
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.files import StoredFile
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import Task, TaskKind
from shared.jobs.registry import job
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.books import Books
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument
from shared.selfservice.mandate_form import Debtor
from shared.selfservice.mandate_records import (
    MandateRequest,
    MandateSignature,
    RequestStatus,
    active_mandates,
    mandate_settings,
)

REFUND_PERIOD = timedelta(weeks=8)
_KEPT = timedelta(days=14 * 31)
_KEPT_IN_BELGIUM = timedelta(days=3653)

IN_USE = Action("mandate_request.in_use", N_("Put in use"))
CANCELED = Action("mandate_request.canceled", N_("Canceled"))
ERASED = Action("mandate_request.evidence_erased", N_("The evidence was erased, as it need no longer be kept"))
MOVED = Action("entry.moved_to_mandate", N_("Moved to direct debit under the mandate %(reference)s"))
DEFAULT_SET = Action("account.pays_by_debit", N_("New invoices are collected under the mandate %(reference)s"))
LIMIT_LIFTED = Action("instrument.limit_lifted", N_("The limit for a new mandate was lifted"))

TO_CHECK = TaskKind(
    "mandate_to_check",
    N_("A mandate must be checked"),
    N_("The mandate %(reference)s was signed online, and is not used until you approve it."),
    N_("Check the mandate"),
)
ABOVE_LIMIT = TaskKind(
    "mandate_above_limit",
    N_("A new mandate's limit is too low"),
    N_(
        "The invoices for the mandate %(reference)s exceed its limit of %(limit)s, so not all of them are debited."
        " The customer is not reminded of those until you lift the limit or change how they are paid."
    ),
    N_("Review the mandate"),
)
NO_DEFAULT = TaskKind(
    "mandate_not_default",
    N_("New invoices do not use a mandate"),
    N_(
        "The customer signed the mandate %(reference)s, but also has invoices of another business entity or currency."
        " Their payment method was left as it is, so only invoices that ask for SEPA are debited."
    ),
    N_("Review the mandate"),
    dismissible=True,
)
PASSED_OVER = TaskKind(
    "mandate_passed_over",
    N_("Invoices pass a customer's mandate over"),
    N_(
        "The customer signed the mandate %(reference)s, but later invoices name another payment method and are not"
        " debited: %(invoices)s. Change the way to pay here, with the open invoices, and in your billing system."
    ),
    N_("Open the customer"),
    dismissible=True,
)


def lock_for_mandate(books: Books, account_id: int) -> None:
    """Take the locks for putting a mandate in use, in the order in which amending one takes them."""
    exclusively(MANDATES_LOCK)
    books.lock([account_id])


def put_in_use(books: Books, request: MandateRequest, on_paper_of: date | None = None) -> Instrument:
    """Make a signed request the customer's mandate, in place of their earlier ones. See `lock_for_mandate`."""
    debtor, terms, entity = Debtor(**request.details or {}), request.terms or {}, request.entity
    chosen, account = mandate_settings(entity.id), get(Account, request.account_id, lock=True)
    day = on_paper_of or (request.signed_at or clock.now()).astimezone(ZoneInfo(entity.timezone)).date()
    for old in active_mandates(account.id, entity.id):
        revoke_mandate(old.id, N_("Replaced by a new mandate"))
    details = BankDetails(debtor.holder, debtor.iban, debtor.bic or None, request.reference, day, request.scheme)
    mandate = add_bank_details(account.id, entity.id, details)
    mandate.notice_days = terms.get("notice_days", chosen.notice_days)
    # A person has looked at a mandate that came on paper or raised a doubt.
    if not on_paper_of and not request.doubts:
        mandate.debit_limit = chosen.first_limit or None
    request.status, request.instrument_id = RequestStatus.SIGNED, mandate.id
    IN_USE.record(request)
    TO_CHECK.close(request)
    unchecked = select(MandateRequest).filter_by(account_id=account.id, entity_id=entity.id)
    unchecked = unchecked.where(MandateRequest.status == RequestStatus.TO_CHECK, MandateRequest.id < request.id)
    for earlier in db.session.scalars(unchecked).all():
        earlier.status = RequestStatus.CANCELED
        CANCELED.record(earlier, N_("Replaced by a new mandate"))
        TO_CHECK.close(earlier)
    if debtor.street and not (account.city and account.country):
        for name in ("street", "postal_code", "city", "country"):  # a debit outside the EEA must name them
            setattr(account, name, getattr(debtor, name))
    _move_entries(books, mandate, set(terms.get("entry_ids", ())))
    _make_default(account, mandate)
    _watch_limit(mandate)
    return mandate


def _move_entries(books: Books, mandate: Instrument, agreed: set[int]) -> None:
    """Move the entries that the customer agreed to, and free those that wait for a mandate which has ended."""
    owed = select(Entry.id).filter_by(account_id=mandate.account_id, entity_id=mandate.entity_id, currency=CURRENCY)
    for entry in books.entries(db.session.scalars(owed.filter_by(status=EntryStatus.OPEN)).all()):
        if entry.payment_method is PaymentMethod.SEPA:
            moves = entry.instrument_id is not None and not get(Instrument, entry.instrument_id).active
        else:
            moves = entry.id in agreed
        if moves:
            entry.payment_method, entry.instrument_id = PaymentMethod.SEPA, None
            MOVED.record(entry, reference=mandate.mandate_reference)
            if entry.invoice_id:
                _move_invoice(get(Invoice, entry.invoice_id))


def _move_invoice(invoice: Invoice) -> None:
    if invoice.payment_method not in (None, PaymentMethod.SEPA):
        # Otherwise the billing system's next list, which knows nothing of the mandate, would move it back.
        invoice.former_values = with_former(invoice.former_values, "payment_method", invoice.payment_method, None)
    invoice.payment_method, invoice.instrument_id = PaymentMethod.SEPA, None


def _make_default(account: Account, mandate: Instrument) -> None:
    """Make direct debit the customer's default payment method, or raise a task where that is not safe.

    The default applies to all business entities and currencies, but a mandate covers one entity and only euros.
    """
    if account.instrument_id and get(Instrument, account.instrument_id).ended_on:
        account.instrument_id = None
    foreign = or_(Entry.entity_id != mandate.entity_id, Entry.currency != CURRENCY)
    if account.payment_method is not PaymentMethod.SEPA and db.session.scalar(
        select(Entry.id).where(Entry.account_id == account.id, foreign).limit(1)
    ):
        NO_DEFAULT.open(mandate, reference=mandate.mandate_reference)
        return
    account.payment_method, account.instrument_id = PaymentMethod.SEPA, None
    DEFAULT_SET.record(account, reference=mandate.mandate_reference)


def lift_limit(instrument_id: int, reason: str | None = None) -> None:
    with transaction():
        mandate = get(Instrument, instrument_id, lock=True)
        if mandate.debit_limit is not None:
            mandate.debit_limit = None
            LIMIT_LIFTED.record(mandate, reason)
        ABOVE_LIMIT.close(mandate)


def _watch_limit(mandate: Instrument) -> None:
    waiting = select(func.sum(Entry.payable_amount)).filter_by(
        account_id=mandate.account_id,
        entity_id=mandate.entity_id,
        status=EntryStatus.OPEN,
        type=EntryType.DEBIT,
        currency=CURRENCY,
        payment_method=PaymentMethod.SEPA,
    )
    limit = mandate.debit_limit
    if mandate.active and limit is not None and debited(mandate.id) + (db.session.scalar(waiting) or 0) > limit:
        ABOVE_LIMIT.open(mandate, reference=mandate.mandate_reference, limit=Money(limit, CURRENCY))
    else:
        ABOVE_LIMIT.close(mandate)


def _watch_later_invoices() -> None:
    """Raise a task for open invoices that came after an online mandate and name another payment method.

    These invoices keep their method: their document may ask for a transfer, and a debit as well would collect twice.
    """
    later = select(Entry.account_id, Instrument.mandate_reference, Invoice.number, Invoice.created_at)
    later = later.join(Invoice, Invoice.id == Entry.invoice_id).join(Account, Account.id == Entry.account_id)
    later = later.join(Instrument, (Instrument.account_id == Account.id) & (Instrument.entity_id == Entry.entity_id))
    later = later.join(MandateRequest, MandateRequest.instrument_id == Instrument.id).where(
        *(Instrument.active, Account.payment_method == PaymentMethod.SEPA, Invoice.created_at > Instrument.created_at),
        *(Entry.status == EntryStatus.OPEN, Entry.type == EntryType.DEBIT, Entry.currency == CURRENCY),
        Entry.payment_method != PaymentMethod.SEPA,
    )
    tasks = select(Task.record_id).filter_by(kind=PASSED_OVER.name).group_by(Task.record_id)
    with transaction():
        found = defaultdict(list)
        for row in db.session.execute(later.distinct().order_by(Invoice.number)):
            found[row.account_id].append(row)
        PASSED_OVER.close_many(Account, set(db.session.scalars(tasks.filter_by(closed_at=None))) - found.keys())
        # A task that a user has marked as done comes back only for a newer invoice.
        ended = {key: at for key, at in db.session.execute(tasks.add_columns(func.max(Task.closed_at))) if at}
        details = {
            key: {"reference": rows[0].mandate_reference, "invoices": shortened(", ".join(row.number for row in rows))}
            for key, rows in found.items()
            if key not in ended or any(row.created_at > ended[key] for row in rows)
        }
        PASSED_OVER.open_many(Account, details)


@job("online-mandates", N_("Look after online mandates"), cron="50 4 * * *")
def look_after_mandates() -> None:
    """Raise tasks for invoices that a mandate does not cover, lift debit limits, and erase expired evidence.

    A mandate's limit is lifted once its first debit has stood for eight weeks.
    """
    _watch_later_invoices()
    for instrument_id in db.session.scalars(select(Instrument.id).where(Instrument.debit_limit.is_not(None))).all():
        with transaction():
            mandate = get(Instrument, instrument_id, lock=True)
            stood = select(OrderLine.id).filter_by(instrument_id=mandate.id, status=LineStatus.EXECUTED)
            stood = stood.where(OrderLine.sequence != "", OrderLine.day < mandate.entity.today - REFUND_PERIOD)
            if mandate.ended_on:
                mandate.debit_limit = None
            elif db.session.scalar(stood.limit(1)):
                lift_limit(mandate.id, N_("Its first debit has stood for eight weeks"))
            _watch_limit(mandate)
    # Anonymising a customer erases a request's details, and leaves the evidence for as long as a bank may ask for it.
    anonymised = select(MandateRequest).join(MandateRequest.signature).where(MandateRequest.details.is_(None))
    for request in db.session.scalars(anonymised).all():
        erase_evidence_if_due(request)


def kept_until(request: MandateRequest) -> date | None:
    """Return the last day on which a bank may ask for the evidence, or None if the mandate was never debited."""
    debits = select(func.max(OrderLine.day)).where(OrderLine.instrument_id == (request.instrument_id or 0))
    last = db.session.scalar(debits.where(OrderLine.sequence != "", OrderLine.status != LineStatus.CANCELED))
    iban = request.signature.evidence["entered"]["iban"] if request.signature else ""
    return last and last + (_KEPT_IN_BELGIUM if "BE" in (request.entity.country, iban[:2]) else _KEPT)


def erase_evidence_if_due(request: MandateRequest) -> None:
    """Erase the evidence of an anonymised customer's mandate, unless it must still be kept."""
    signature = request.signature
    if signature and (kept_until(request) or date.min) < request.entity.today:
        with transaction():
            files = signature.file_id, signature.copy_file_id
            db.session.execute(delete(MandateSignature).filter_by(id=signature.id))
            db.session.execute(delete(StoredFile).where(StoredFile.id.in_(files)))
            ERASED.record(request)
