"""What a clerk does to an invoice as a whole: write it off, grant a discount, and send it."""

from sqlalchemy import select

from shared.billing.accounts import save_account
from shared.billing.changes.amounts import spread_from_last
from shared.billing.changes.applying import change_invoice
from shared.billing.invoices import locked_invoices
from shared.billing.mailing import mail_invoices
from shared.core.addresses import checked_email
from shared.core.db import db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import _
from shared.core.money import Money, format_money
from shared.ledger.adjustments import lower_entry
from shared.ledger.books import open_books
from shared.ledger.entries import ReductionKind
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.sending import cancel_mails
from shared.messaging.templates import MailKind


def forgive(
    invoice_id: int, kind: ReductionKind, size: int | None = None, reason: str | None = None, *, seen: int | None = None
) -> Money:
    """Write off, credit or discount `size` of what is unpaid, or all of it. Money that was paid is never freed.

    `seen` is the outstanding amount that the user was shown. If it has changed since, nothing is done.
    """
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        unpaid = Money(abs(invoice.outstanding), invoice.currency)
        if seen not in (None, invoice.outstanding) or not unpaid.minor:
            message = _("%(number)s has changed meanwhile: %(amount)s is outstanding now. Nothing was booked.")
            raise Conflict(message % {"number": invoice.number, "amount": format_money(*unpaid)})
        size = unpaid.minor if size is None else size
        if size <= 0:
            raise Refusal(_("The amount must be greater than zero."))
        if size > unpaid.minor:
            raise Refusal(
                _("Only %(amount)s of %(entry)s is unpaid.", amount=format_money(*unpaid), entry=invoice.number)
            )
        for entry, part in spread_from_last(invoice.entries, size).items():
            lower_entry(books, entry, part, kind, reason, None)
        if kind is ReductionKind.DISCOUNT and invoice.discount_terms and size < unpaid.minor:
            # The discount terms are removed, or paying the rest would earn the discount a second time.
            change_invoice(invoice_id, {"discount_terms": None}, reason)
    return Money(size, unpaid.currency)


def send_invoice(invoice_id: int, to: str | None = None, *, only_this_invoice: bool = False) -> str:
    """Queue an invoice's mail, in place of one that has not gone out, and return its recipient.

    A new address `to` is kept: as the customer's, or with `only_this_invoice` as the invoice's own.
    """
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        if to and (to := checked_email(to)) != (invoice.email or invoice.account.email):
            if not only_this_invoice:
                save_account(invoice.account.number, {"email": to})
            change_invoice(invoice_id, {"email": to if only_this_invoice else None})
        unsent = select(Mail.id).filter_by(account_id=invoice.account_id, kind=MailKind.INVOICE)
        unsent = unsent.where(Mail.status.in_((MailStatus.WAITING, MailStatus.FAILED)))
        cancel_mails(db.session.scalars(unsent.where(Mail.entry_id.in_([e.id for e in invoice.entries]))).all())
        db.session.flush()
        if not mail_invoices([invoice_id]):
            raise Conflict(_("The customer has no e-mail address, or the invoice mail is switched off."))
        return invoice.email or invoice.account.email or ""
