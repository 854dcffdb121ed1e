"""Mailing the customer link. It goes to the address on file and nowhere else."""

from datetime import timedelta

from sqlalchemy import func, select

from shared.collection.customer_links import make_customer_link
from shared.core import clock
from shared.core.audit import Action, AuditEvent
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, locked_account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry
from shared.messaging.last_check import Drop
from shared.messaging.mails import NO_ADDRESS, CustomerMail, entity_of, queue_mails, rewrite_mail
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import CustomerUrl, Value
from shared.messaging.templates import MailKind, template_for

REQUESTS_PER_DAY = 3
_SAME_REQUEST = timedelta(minutes=5)

REQUESTED = Action("account.link_requested", N_("The customer link was asked for on a payment page"))
SENT = Action("account.link_sent", N_("Customer link mailed"))
COPIED = Action("account.link_copied", N_("Customer link made for copying"))


class TooManyRequests(Refusal):
    """A customer has asked for something more often in a day than anybody needs to."""


def entities_dealing_with(account_id: int) -> list[BusinessEntity]:
    """Return the business entities that have entries for this customer, or all of them if none has."""
    ids = set(db.session.scalars(select(Entry.entity_id).filter_by(account_id=account_id).distinct()))
    return [entity for entity in all_entities() if entity.id in ids or not ids]


def copy_link(account_id: int, entity_id: int) -> str:
    """Make a customer link for a user or a program, and note in the audit trail who has had one."""
    with open_books() as books:
        account = locked_account(account_id)
        COPIED.record(account)
        return make_customer_link(account, books.entity(entity_id))


def send_link(account_id: int, entity_id: int) -> str:
    """Mail the link at a user's wish, and return the address that it goes to."""
    with open_books() as books:
        account, entity = locked_account(account_id), books.entity(entity_id)
        if not account.email:
            raise Conflict(_("This customer has no e-mail address. Add one, or copy the link."))
        if queue_mails(MailKind.CUSTOMER_LINK, entity, [mail_with_link(account, entity)]) == [None]:
            raise Conflict(_("The mail with the customer link is switched off in the mail templates."))
        SENT.record(account)
        return account.email


def request_link(account_id: int, entity_id: int) -> None:
    """Mail the customer link because someone with a payment link asks for it.

    That may be anybody, so they are not told whether an address is on file. The daily limit counts per customer, so
    that several payment links do not multiply it.
    """
    with open_books() as books:
        account, entity = locked_account(account_id), books.entity(entity_id)
        lately = select(AuditEvent).filter_by(record_type="accounts", record_id=account.id, action=REQUESTED.name)
        earlier = db.session.scalars(lately.where(AuditEvent.at > clock.now() - timedelta(days=1))).all()
        if any(e.at > clock.now() - _SAME_REQUEST and e.details == {"entity": entity.slug} for e in earlier):
            return
        if len(earlier) >= REQUESTS_PER_DAY:
            raise TooManyRequests
        REQUESTED.record(account, entity=entity.slug)
        queue_mails(MailKind.CUSTOMER_LINK, entity, [mail_with_link(account, entity)])


def is_link_mail_on(entity: BusinessEntity) -> bool:
    return template_for(entity.id, MailKind.CUSTOMER_LINK, entity.locale).active


def mail_with_link(account: Account, entity: BusinessEntity, page: str = "", /, **values: Value) -> CustomerMail:
    """Build a mail whose [CustomerPageURL] leads to this `page` of the account.

    The mail names an entry, by which its business entity is known later.
    """
    entry_id = db.session.scalar(select(func.max(Entry.id)).filter_by(account_id=account.id, entity_id=entity.id))
    link = CustomerUrl(make_customer_link(account, entity) + page)
    return CustomerMail(account, {"CustomerPageURL": link, **values}, entry_id=entry_id)


def check_link_mail(_books: Books, mail: Mail) -> Drop | None:
    return renew(mail)


def renew(mail: Mail, page: str = "", /, **values: Value) -> Drop | None:
    """Just before a mail is sent, give it today's address on file and a link that is valid for that address."""
    account, entity = get(Account, mail.account_id or 0), entity_of(mail)
    if entity is None or not account.email:
        return Drop(NO_ADDRESS)
    mail.recipient, demand = account.email, mail.demand
    if make_customer_link(account, entity) not in mail.text:
        rewrite_mail(mail, entity, mail_with_link(account, entity, page, **values))
        mail.demand = demand
    return None
