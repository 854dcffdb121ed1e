"""What a new installation still needs."""

from dataclasses import dataclass
from typing import Any

from flask import url_for
from sqlalchemy import ScalarSelect, select

from shared.access.first_start import CHECKLIST_HIDDEN
from shared.billing.invoices import Invoice
from shared.core.db import Record, db
from shared.core.i18n import _
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.server_settings import has_mail_server
from shared.providers.configuration import Provider


@dataclass(frozen=True)
class Step:
    title: str
    why: str
    done: bool
    url: str | None  # None while an earlier step is missing


def _first(model: type[Record], *conditions: Any) -> ScalarSelect[int]:
    return select(model.id).where(*conditions).order_by(model.id).limit(1).scalar_subquery()


def checklist() -> list[Step]:
    """The steps of the set-up checklist. There are none once all are done or an administrator has hidden the list."""
    if CHECKLIST_HIDDEN.get():
        return []
    firsts = select(_first(BusinessEntity), _first(BankAccount), _first(Provider), _first(Invoice))
    entity_id, bank_account_id, provider_id, invoice_id = db.session.execute(firsts).one()
    can_mail = has_mail_server()
    steps = [
        Step(
            _("Add your company"),
            _("Buyers see its name on the payment page."),
            bool(entity_id),
            url_for("office.new_entity"),
        ),
        Step(
            _("Add a bank account"),
            _("For transfers, direct debits and statements."),
            bool(bank_account_id),
            url_for("office.entities_add_bank_account", record_id=entity_id) if entity_id else None,
        ),
        Step(
            _("Connect a payment provider"),
            _("So that links can be paid online."),
            bool(provider_id),
            url_for("office.choose_provider"),
        ),
        Step(
            _("Set up mail"),
            _("Send a test mail to see that it works.")
            if can_mail
            else _("Until a mail server is set up, mails wait in the outbox."),
            bool(can_mail and db.session.scalar(select(_first(Mail, Mail.status == MailStatus.SENT)))),
            url_for("office.test_mail" if can_mail else "office.mail_server"),
        ),
        Step(
            _("Import your invoices"),
            _("From a CSV or XLSX file."),
            bool(invoice_id),
            url_for("office.invoices_import") if entity_id else None,
        ),
    ]
    return [] if all(step.done for step in steps) else steps
