"""An account's personal data: all of it for an export, and erasing it while the figures stay."""

from typing import Any

from sqlalchemy import delete, or_, select, update

from shared.accounting.postings import Posting
from shared.accounting.records import PersonalAccount
from shared.banking.matching.by_hand import PUT_ON_ACCOUNT
from shared.banking.sepa.orders import OrderLine
from shared.banking.statements.records import StatementItem
from shared.billing.balances import Balance
from shared.billing.invoices import Invoice
from shared.billing.notes import Note
from shared.billing.statement_document import erase_mailed_statements
from shared.collection.card_setups import CardSetup
from shared.collection.checkouts import Checkout
from shared.collection.customer_links import revoke_customer_links
from shared.collection.disputes import Dispute
from shared.collection.inbox import Notification
from shared.collection.run.records import RunLine
from shared.collection.tokens import withdraw_consent
from shared.core.audit import Action, AuditEvent
from shared.core.db import Record, db, get, snapshot, transaction
from shared.core.errors import Conflict
from shared.core.files import StoredFile
from shared.core.i18n import N_, _
from shared.dunning.charge_kinds import Charge
from shared.dunning.plans import PlanChoice
from shared.dunning.promises import Promise
from shared.dunning.records import Reminder, ReminderLine
from shared.ledger.accounts import Account, KnownIban
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import Hold, lift_account_holds, lift_entry_holds
from shared.ledger.instruments import DeactivationCode, Instrument, InstrumentType, deactivate
from shared.ledger.payments import UNDER_WAY, Payment
from shared.ledger.refunds import Refund
from shared.messaging.endpoints import Delivery
from shared.messaging.outbox import Mail, MailStatus
from shared.payouts.records import BalanceLine
from shared.selfservice.mandate_records import MandateRequest, MandateSignature
from shared.selfservice.mandate_requests import give_up_mandates
from shared.selfservice.questions import Question, erase_tasks

EXPORTED = Action("account.exported", N_("Personal data exported"))
ANONYMISED = Action("account.anonymised", N_("Anonymised"))

ERASED = "–"
# Columns that give access to the account's money, which an export must not hand out.
_NOT_EXPORTED = (
    "token",
    "link_id",
    "return_token",
    "client_secret",
    "url",
    "request",
    "sealed_content",
    "owner",
    "payload",
)


def _holdings(account_id: int) -> dict[type[Record], tuple[Any, dict[str, Any]]]:
    """For each table: the condition for the account's rows, and the values that replace their personal columns."""

    def own(model: Any) -> Any:
        return select(model.id).where(model.account_id == account_id)

    def empty(names: str) -> dict[str, Any]:
        return dict.fromkeys(names.split())

    refunds = select(Refund.id).where(Refund.payment_id.in_(own(Payment)))
    described = [(m.__tablename__, own(m)) for m in (Invoice, Payment, Instrument, Reminder)]
    instrument = empty("holder iban bic bank_name last_digits expires_on consent amended_from last_notification")
    return {
        Account: (
            (Account.id == account_id) | (Account.merged_into_id == account_id),
            empty("email street postal_code city country vat_id former_values custom_fields")
            | {"name": f"Anonymised {account_id}"},
        ),
        Note: (Note.account_id == account_id, {}),
        KnownIban: (KnownIban.account_id == account_id, {}),
        Invoice: (
            Invoice.account_id == account_id,
            empty(
                "email title description document_url custom_fields plan proposed_mandate former_values pending_change"
            ),
        ),
        Entry: (
            Entry.account_id == account_id,
            empty("contact statement_description document_url return_url last_notification custom_fields link_id")
            | {"title": ERASED, "link_version": Entry.link_version + 1},
        ),
        Charge: (Charge.entry_id.in_(own(Entry)), {}),
        Reminder: (
            Reminder.account_id == account_id,
            empty("recipient postal_address own_subject own_body subject body message letter_file_id"),
        ),
        ReminderLine: (ReminderLine.reminder_id.in_(own(Reminder)), {}),
        PlanChoice: (PlanChoice.account_id == account_id, {}),
        Promise: (Promise.entry_id.in_(own(Entry)), empty("note")),
        Hold: (or_(Hold.account_id == account_id, Hold.entry_id.in_(own(Entry))), {}),
        Payment: (
            Payment.account_id == account_id,
            empty("description counterparty_name counterparty_iban counterparty_bic"),
        ),
        Refund: (Refund.id.in_(refunds), {}),
        Balance: (Balance.account_id == account_id, {}),
        Posting: (Posting.account_id == account_id, {}),
        PersonalAccount: (PersonalAccount.account_id == account_id, {}),
        Instrument: (Instrument.account_id == account_id, instrument | empty("token provider_customer")),
        Checkout: (Checkout.payment_id.in_(own(Payment)), {"request": {}, "consent": None}),
        CardSetup: (CardSetup.account_id == account_id, empty("consent link_id url") | {"request": {}}),
        MandateRequest: (MandateRequest.account_id == account_id, empty("details")),
        # The evidence of a signature stays for as long as a bank may ask for it.
        MandateSignature: (MandateSignature.request_id.in_(own(MandateRequest)), {}),
        RunLine: (RunLine.payment_id.in_(own(Payment)), empty("request")),
        Notification: (Notification.payment_id.in_(own(Payment)), {"payload": {}}),
        Question: (Question.account_id == account_id, empty("words answer")),
        BalanceLine: (BalanceLine.payment_id.in_(own(Payment)), empty("description")),
        Dispute: (Dispute.payment_id.in_(own(Payment)), {}),
        Mail: (
            Mail.account_id == account_id,
            empty("recipient copy sealed_content message") | {"subject": ERASED},
        ),
        OrderLine: (
            or_(OrderLine.payment_id.in_(own(Payment)), OrderLine.refund_id.in_(refunds)),
            empty("bic address amendment") | {"name": ERASED, "iban": ERASED, "text": ERASED},
        ),
        StatementItem: (
            or_(StatementItem.payment_id.in_(own(Payment)), StatementItem.refund_id.in_(refunds)),
            empty("name ultimate_name iban bic remittance note reasons proposals comment"),
        ),
        Delivery: (
            or_(*((Delivery.record_type == table) & Delivery.record_id.in_(ids) for table, ids in described)),
            empty("body"),
        ),
    }


def personal_data(account_id: int) -> dict[str, list[dict[str, Any]]]:
    with transaction():
        EXPORTED.record(get(Account, account_id))
    with snapshot():
        return {
            model.__tablename__: [
                {name: value for name, value in row.items() if name not in _NOT_EXPORTED and value is not None}
                for row in db.session.execute(select(model.__table__).where(rows).order_by(model.id)).mappings()
            ]
            for model, (rows, _erased) in _holdings(account_id).items()
        }


def anonymise(account_id: int, reason: str) -> None:
    """Erase an account's personal data, revoke its links, and remove its tokens at the providers.

    The PDFs of its reminders are deleted. Stored bank files and invoices' PDFs stay as they are.
    """
    _refuse_while_open(account_id)
    tokens = select(Instrument.id).filter_by(account_id=account_id, type=InstrumentType.ONLINE, active=True)
    for instrument_id in db.session.scalars(tokens).all():
        withdraw_consent(instrument_id)
    with open_books() as books:
        books.lock([account_id])
        _refuse_while_open(account_id)
        tokens = select(Instrument.id).filter_by(account_id=account_id)
        if db.session.scalar(tokens.filter_by(deactivation_code=DeactivationCode.TO_BE_REMOVED)):
            raise Conflict(_("A provider has not removed this customer's token yet. Try again later."))
        for instrument in db.session.scalars(select(Instrument).filter_by(account_id=account_id)).all():
            deactivate(instrument, N_("Anonymised"))
            instrument.ended_on = instrument.ended_on or books.today(instrument.entity_id)
        unsent = update(Mail).filter_by(account_id=account_id).where(Mail.status != MailStatus.SENT)
        db.session.execute(unsent.values(status=MailStatus.CANCELED))
        db.session.execute(delete(KnownIban).filter_by(account_id=account_id))
        db.session.execute(delete(Note).filter_by(account_id=account_id))
        erase_mailed_statements(account_id)
        db.session.execute(update(Invoice).filter_by(account_id=account_id).values(link_id=None))
        revoke_customer_links(account_id)
        erase_tasks(account_id, ERASED)
        lift_account_holds([account_id])
        lift_entry_holds(db.session.scalars(select(Entry.id).filter_by(account_id=account_id)).all())
        letters = select(Reminder.letter_file_id).filter_by(account_id=account_id)
        db.session.execute(delete(StoredFile).where(StoredFile.id.in_(letters)))
        holdings = _holdings(account_id)
        for model, (rows, erased) in holdings.items():
            if erased:
                db.session.execute(
                    update(model).where(rows).values(erased).execution_options(synchronize_session=False)
                )
        # This is the only audit event that holds a customer's name, so the name is erased from it.
        items = select(StatementItem.id).where(holdings[StatementItem][0])
        naming = update(AuditEvent).where(AuditEvent.action == PUT_ON_ACCOUNT.name, AuditEvent.record_id.in_(items))
        db.session.execute(naming.values(details={"name": ERASED}))
        give_up_mandates(account_id)
        ANONYMISED.record(get(Account, account_id), reason)


def _refuse_while_open(account_id: int) -> None:
    unfinished = (
        select(Entry.id).filter_by(account_id=account_id, status=EntryStatus.OPEN),
        select(Payment.id)
        .filter_by(account_id=account_id)
        .where(Payment.status.in_(UNDER_WAY) | (Payment.available_amount != 0)),
    )
    refunds = db.session.scalars(select(Refund).where(Refund.payment.has(account_id=account_id))).all()
    if any(db.session.scalar(query.limit(1)) for query in unfinished) or any(refund.under_way for refund in refunds):
        raise Conflict(_("This account still has open entries, money left over or money under way."))
