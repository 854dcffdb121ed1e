"""A step's reminder for a sample customer, as a preview for whoever edits a plan."""

from datetime import timedelta

from shared.collection.links import link_url
from shared.collection.transfers import Transfer
from shared.dunning.charges import LUMP_SUM
from shared.dunning.content import Content, Row, sample_account_url, text_of
from shared.dunning.plans import Step
from shared.dunning.texts import wording
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.messaging.mails import common_values
from shared.messaging.placeholders import Value

_NUMBER, _AMOUNT = "INV-0001", 119_00


def sample_content(
    entity: BusinessEntity, currency: str, step: Step, locale: str, text: tuple[str, str] | None = None
) -> Content:
    """The step need not be stored. `text` is a subject and a body to use in place of its own. Interest is left out."""
    today = entity.today
    due, charges = today - timedelta(step.days), {"fee": step.fee, "lump_sum": step.lump_sum * LUMP_SUM}
    rows = [Row(_NUMBER, due, _AMOUNT, _AMOUNT)]
    for name, size in charges.items():
        if size and not step.is_advance_notice and (name == "fee" or currency == "EUR"):
            rows.append(Row(wording(name, locale, InvoiceNumber=_NUMBER), None, size, size, is_charge=True))
    content = Content(locale, currency, rows, pay_urls=[link_url("sample", entity)], account_url=sample_account_url())
    if payee := entity.preferred_bank_account(currency):
        content.transfer = Transfer(entity.company, payee.iban, payee.bic, content.total, currency, _NUMBER)
    values: dict[str, Value] = {
        **common_values(entity, Account(number="C-0001", name="Sample Customer")),
        "InvoiceNumber": _NUMBER,
        "DueDate": due,
        "Deadline": due if step.is_advance_notice else today + timedelta(step.deadline_days),
        "LastReminderDate": today - timedelta(14),
    }
    usual = text_of(step, step.tone, locale)
    subject, body = text or usual
    content.write(subject or usual[0], body or usual[1], values)
    return content
