"""A customer's statement of account: on their page, printed and mailed."""

from datetime import date
from io import BytesIO

from babel.numbers import get_currency_name
from flask import render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select
from wtforms import DateField, EmailField, SelectField
from wtforms.validators import InputRequired, Optional

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.forms import Form
from backoffice.panels import facts_panel
from backoffice.records import Place
from backoffice.views.accounts import ACCOUNT
from backoffice.views.invoices import INVOICES
from backoffice.views.mails import MAIL, why_mails_wait
from backoffice.views.payments import PAYMENTS
from shared.access.users import Role
from shared.billing.account_statement import LineKind, StatementLine, statements_of
from shared.billing.invoices import InvoiceStatus
from shared.billing.statement_document import file_name, mail_statement, shortened, statement_pdf
from shared.core.db import db, get
from shared.core.errors import NotFound, Refusal
from shared.core.files import StoredFile
from shared.core.i18n import N_, _, current_locale, lazy
from shared.ledger.accounts import Account, current_account
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.ledger.entries import Entry
from shared.messaging.outbox import Mail
from shared.messaging.templates import MailKind

SHOWN_LINES = 12
_MOST_LINES = 2000
_DOCUMENTS = (LineKind.INVOICE, LineKind.CREDIT_NOTE, LineKind.SUPPLIER_INVOICE)


def _describe(line: StatementLine) -> Markup:
    kind, reference = _(line.kind), shortened(line.reference)
    if line.payment_id:
        link = display.link(kind, display.url_of("payments", line.payment_id) or "")
        channel = _(line.channel) if line.channel and line.kind in (LineKind.PAYMENT, LineKind.PAYOUT) else None
        return display.two_lines(link, " · ".join(filter(None, (reference, channel))))
    url = display.url_of(*(("invoices", line.invoice_id) if line.invoice_id else ("entries", line.entry_id or 0))) or ""
    if line.kind in _DOCUMENTS:
        return display.link(f"{kind} {reference}", url)
    return display.two_lines(display.link(kind, url), reference)


@ACCOUNT.panel(10)
def _statement(account: Account) -> Markup:
    statements, most = statements_of(account.id), _MOST_LINES if "statement" in request.args else SHOWN_LINES
    links = [
        display.link(_("Open invoices"), INVOICES.url(account=account.id, status=InvoiceStatus.OPEN.value)),
        display.link(_("All invoices"), INVOICES.url(account=account.id)),
        display.link(_("All payments"), PAYMENTS.url(account=account.id)),
    ]
    if most == SHOWN_LINES and any(len(statement.lines) > most for statement in statements):
        links.insert(0, display.link(_("Show earlier lines"), f"{ACCOUNT.url(account.id)}?statement=all#statement"))
    return Markup(
        render_template(
            "office/account_statement.html",
            account=account,
            statements=statements,
            entities=list(dict.fromkeys(statement.entity for statement in statements)),
            most=most,
            links=links,
            describe=_describe,
            currency_name=lambda code: get_currency_name(code, locale=current_locale()),
        )
    )


def _pdf(content: bytes, name: str) -> ResponseReturnValue:
    response = send_file(BytesIO(content), "application/pdf", as_attachment=True, download_name=name)
    response.headers["Cache-Control"] = "no-store"
    return response


def _entities_of(account: Account) -> list[BusinessEntity]:
    """The business entities with which the customer has entries, or else all."""
    used = set(db.session.scalars(select(Entry.entity_id).filter_by(account_id=account.id).distinct()))
    return [entity for entity in all_entities() if entity.id in used or not used]


@office.get("/accounts/<int:record_id>/statement.pdf")
@requires(Role.VIEWER)
def account_statement_pdf(record_id: int) -> ResponseReturnValue:
    account, entity = current_account(record_id), find_entity(request.args.get("entity"))
    try:
        since = date.fromisoformat(request.args["from"]) if request.args.get("from") else None
    except ValueError:
        raise Refusal(_("A filter has a value that does not fit it.")) from None
    return _pdf(statement_pdf(account, entity, since), file_name(account, entity))


class StatementForm(Form):
    recipient = EmailField(lazy("To"), [InputRequired()])
    entity = SelectField(lazy("Business entity"))
    since = DateField(
        lazy("First day"),
        [Optional()],
        description=lazy("Leave it empty for the last twelve months, or longer if an older invoice is unpaid."),
    )


def _statement_form(account: Account) -> Form:
    form, entities = StatementForm(recipient=account.email), _entities_of(account)
    form.entity.choices = [(entity.slug, entity.company) for entity in entities]
    if len(entities) < 2:
        del form.entity
    return form


@ACCOUNT.action(
    "mail-statement",
    N_("Send the statement"),
    form=_statement_form,
    intro=lambda account: _("The mail states the balance, and has a PDF with all invoices and payments attached."),
    order=5,
)
def send_statement(account: Account, form: StatementForm) -> str:
    entity = find_entity(form.data.get("entity") or next((own.slug for own in _entities_of(account)), None))
    return mail_queued(mail_statement(account, entity, form.since.data, form.recipient.data))


def mail_queued(recipient: str) -> str:
    return " ".join(filter(None, (_("The mail to %(address)s is in the outbox.", address=recipient), why_mails_wait())))


@office.get("/mails/<int:record_id>/statement.pdf")
@requires(Role.VIEWER)
def mailed_statement(record_id: int) -> ResponseReturnValue:
    mail = get(Mail, record_id)
    if mail.kind is not MailKind.STATEMENT or not mail.demand:
        raise NotFound(_("This record does not exist."))
    file = get(StoredFile, mail.demand["file"])
    return _pdf(file.content, file.name)


@MAIL.panel(10, Place.SIDE)
def _attachment(mail: Mail) -> Markup | None:
    if mail.kind is not MailKind.STATEMENT or not mail.demand:
        return None
    link = display.link(_("Download the statement"), url_for("office.mailed_statement", record_id=mail.id))
    return facts_panel(_("Attachment"), [(_("PDF"), link)])
