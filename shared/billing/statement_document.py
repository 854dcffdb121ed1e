"""The statement of account as the customer gets it: a PDF in their language, printed or mailed."""

import re
import tomllib
from datetime import date, timedelta
from functools import cache
from typing import Any

from babel.dates import format_date
from sqlalchemy import delete, func, select

from shared.billing.account_statement import AccountStatement, LineKind, StatementLine, statements_of
from shared.billing.standings import IS_OWED, UNPAID
from shared.collection.letterhead import postal_address_of, sender_of
from shared.core.addresses import checked_email
from shared.core.audit import Action
from shared.core.db import db, snapshot, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _
from shared.core.money import Money, format_money
from shared.core.settings import ASSETS
from shared.documents.content import Block, Column, Document, Heading, Table, Text
from shared.ledger.accounts import Account, locked_account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.messaging.mails import CustomerMail, locale_of, queue_mails
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import Phrases, Value
from shared.messaging.templates import MailKind, spoken

MAILED = Action("account.statement_mailed", N_("Statement of account put in the outbox"))

FILE_PURPOSE = "statement of account"
_USUAL_PERIOD = timedelta(365)
_MOST_NAMED = 6


@cache
def _texts(language: str) -> dict[str, Any]:
    return tomllib.loads((ASSETS / "translations" / language / "statement.toml").read_text("utf-8"))


def _language(locale: str) -> str:
    return spoken(locale).partition("_")[0]


def shortened(reference: str) -> str:
    """A line's reference, with only the first few numbers if a payment paid very many invoices."""
    numbers = reference.split(", ")
    return ", ".join(numbers[:_MOST_NAMED]) + (f" (+{len(numbers) - _MOST_NAMED})" if numbers[_MOST_NAMED:] else "")


def line_text(line: StatementLine, locale: str) -> str:
    """A line in the customer's language, such as "Payment · R-17"."""
    kind = _texts(_language(locale))["lines"][line.kind.name.lower()]
    is_document = line.kind in (LineKind.INVOICE, LineKind.CREDIT_NOTE, LineKind.SUPPLIER_INVOICE)
    return (" " if is_document else " · ").join(filter(None, (kind, shortened(line.reference))))


def usual_start(account_id: int, entity: BusinessEntity) -> date:
    """The first day of a statement unless one is chosen: a year ago, or the day of the oldest unpaid invoice."""
    oldest = select(func.min(Entry.statement_date)).filter_by(account_id=account_id, entity_id=entity.id).where(IS_OWED)
    return min(db.session.scalar(oldest) or date.max, entity.today - _USUAL_PERIOD)


def statement_pdf(
    account: Account, entity: BusinessEntity, since: date | None = None, locale: str | None = None
) -> bytes:
    """The statement with one business entity from `since` on, with a section for each currency.

    Without a `locale`, it is in the customer's.
    """
    return _rendered(_document(account, entity, since, locale)[0])


def file_name(account: Account, entity: BusinessEntity, locale: str | None = None) -> str:
    title = _texts(_language(locale or locale_of(account, entity)))["title"]
    return re.sub(r"[^\w.-]+", "-", f"{title} {account.number} {entity.today}")[:150] + ".pdf"


def mail_statement(account: Account, entity: BusinessEntity, since: date | None = None, to: str | None = None) -> str:
    """Queue a mail with today's statement as a PDF, and return its recipient. `to` is used for this mail alone."""
    if not (recipient := checked_email(to) if to else account.email):
        raise Refusal(_("This mail needs an address."))
    document, summary = _document(account, entity, since)
    content = _rendered(document)  # outside the transaction, since a long statement takes seconds
    with transaction():
        account = locked_account(account.id)
        file = store_file(file_name(account, entity), content, FILE_PURPOSE, "application/pdf")
        values: dict[str, Value] = {"Date": entity.today, "StatementSummary": summary}
        letter = CustomerMail(account, values, recipient, demand={"file": file.id})
        if not queue_mails(MailKind.STATEMENT, entity, [letter])[0]:
            raise Conflict(_("This mail is switched off under Mail templates."))
        MAILED.record(account)
    return recipient


def erase_mailed_statements(account_id: int) -> None:
    """Delete the PDFs that were mailed to a customer, since they bear their name and address."""
    for mail in db.session.scalars(select(Mail).filter_by(account_id=account_id, kind=MailKind.STATEMENT)).all():
        if mail.demand:
            db.session.execute(delete(StoredFile).filter_by(id=mail.demand["file"]))
            mail.demand = None


def _rendered(document: Document) -> bytes:
    from shared.documents.pdf import render

    return render(document)


def _document(
    account: Account, entity: BusinessEntity, since: date | None, locale: str | None = None
) -> tuple[Document, Value]:
    """Return the statement, and the sentences in which its mail sums it up."""
    if since and since > entity.today:
        raise Refusal(_("The first day cannot be in the future."))
    with snapshot():
        since, page = since or usual_start(account.id, entity), _Page(locale or locale_of(account, entity))
        statements = statements_of(account.id, entity.id, since) or [AccountStatement(entity, entity.currency)]
        sums = (func.sum(UNPAID), func.sum(Entry.expected_amount))
        named = (Entry.currency, Entry.due_date, func.coalesce(Entry.statement_no, Entry.title).label("number"))
        query = select(*named, *sums).filter_by(account_id=account.id, entity_id=entity.id).where(IS_OWED)
        unpaid = db.session.execute(query.group_by(*named).order_by(Entry.due_date, "number")).all()
        blocks: list[Block] = []
        for statement in statements:
            own = [row for row in unpaid if row.currency == statement.currency]
            blocks += [Heading(statement.currency)] if statements[1:] else []
            blocks += page.blocks(statement, since, own)
        facts = [(page.texts["date"], page.day(entity.today)), (page.texts["customer_number"], account.number)]
        sender, recipient = sender_of(entity), postal_address_of(account)
        document = Document(sender, page.texts["title"], blocks, recipient, facts, _language(page.locale))
    summary: list[list[Value]] = [
        [_summary(s, [row for row in unpaid if row.currency == s.currency])] for s in statements if s.closing
    ]
    return document, summary or Phrases(["balance_settled"], {})


def _summary(statement: AccountStatement, unpaid: list[Any]) -> Phrases:
    under_way = sum(int(row[4]) for row in unpaid)
    names = ["balance_owed", *(["under_way"] if under_way else [])] if statement.closing > 0 else ["balance_in_credit"]
    amounts = {"Amount": abs(statement.closing), "UnderWay": under_way}
    return Phrases(names, {name: Money(size, statement.currency) for name, size in amounts.items()})


class _Page:
    """Writes a statement's parts in one locale."""

    def __init__(self, locale: str) -> None:
        self.locale, self.texts = locale, _texts(_language(locale))

    def day(self, day: date | None) -> str:
        return format_date(day, "medium", "en_GB" if self.locale == "en" else self.locale) if day else ""

    def blocks(self, statement: AccountStatement, since: date, unpaid: list[Any]) -> list[Block]:
        texts, closing = self.texts, statement.closing

        def money(minor: int) -> str:
            return format_money(int(minor), statement.currency, self.locale)

        def columns(*names: str) -> list[Column]:
            return [Column(texts[name], right=name not in ("date", "item", "due")) for name in names]

        rows = [[self.day(since), texts["opening"], "", money(statement.opening)]] if statement.opening else []
        rows += [
            [self.day(x.day), line_text(x, self.locale), money(x.amount), money(x.balance)] for x in statement.lines
        ]
        verdict = texts["owed" if closing > 0 else "in_credit" if closing else "settled"]
        blocks: list[Block] = [Text(verdict.replace("[amount]", money(abs(closing))), bold=True)]
        if under_way := sum(row[4] for row in unpaid):
            blocks.append(Text(texts["under_way"].replace("[amount]", money(under_way))))
        if rows:
            total = [["", texts["closing"], "", money(closing)]]
            blocks.append(Table(columns("date", "item", "amount", "balance"), rows, total))
        if unpaid:
            rows = [[row.number, self.day(row.due_date), money(row[3])] for row in unpaid]
            own_money = closing - sum(row[3] for row in unpaid)
            rows += [[texts["less_credit"], "", money(own_money)]] if own_money else []
            total = [[texts["closing"], "", money(closing)]]
            blocks += [Heading(texts["unpaid"]), Table(columns("item", "due", "outstanding"), rows, total)]
        return blocks
