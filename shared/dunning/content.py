"""What a reminder says. The mail, the letter and every preview are made from this."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from shared.billing.invoices import INSTALLMENT, Invoice
from shared.collection.customer_links import make_customer_link
from shared.collection.links import MAX_ENTRIES, make_link
from shared.collection.placeholders import bank_details, numbers_of
from shared.collection.transfers import Transfer
from shared.core.db import batches, db
from shared.core.money import Money, format_money
from shared.core.settings import settings
from shared.dunning.calculation import explanation
from shared.dunning.charges import charge_label, open_charges, planned_charges
from shared.dunning.history import last_day_reminded
from shared.dunning.plans import Step, Tone, Way
from shared.dunning.records import Reminder, ReminderLine
from shared.dunning.references import transfer_of
from shared.dunning.texts import built_in_text, short_date, wording
from shared.ledger.entries import Entry
from shared.messaging.mails import common_values
from shared.messaging.placeholders import Value, fill
from shared.messaging.templates import frame

TABLE = "[InvoiceTable]"
PLACEHOLDERS = (
    *("Amount", "Company", "CustomerName", "CustomerNumber", "Deadline"),
    *("DueDate", "InvoiceNumber", "InvoiceTable", "LastReminderDate"),
)
_LEFT_OUT = "…"


@dataclass(frozen=True)
class Row:
    label: str
    due_date: date | None
    original: int  # before payments and credits
    amount: int
    is_charge: bool = False


@dataclass
class Content:
    """A reminder in the customer's language, with its placeholders filled. Amounts are in minor units."""

    locale: str
    currency: str
    rows: Sequence[Row]
    subject: str = ""
    greeting: str = ""
    paragraphs_before: list[str] = field(default_factory=list)
    paragraphs_after: list[str] = field(default_factory=list)
    closing: str = ""
    explanation: str = ""  # how the interest is calculated
    transfer: Transfer | None = None
    pay_urls: Sequence[str] = ()  # one for each hundred rows
    account_url: str | None = None

    @property
    def total(self) -> int:
        return sum(row.amount for row in self.rows)

    @property
    def pay_url(self) -> str | None:
        """The link that pays it all, if one link can."""
        return self.pay_urls[0] if len(self.pay_urls) == 1 else None

    @property
    def labels(self) -> dict[str, str]:
        """The label of each link, by its address."""
        pay, count = frame(self.locale).link_label, len(self.pay_urls)
        labels = {url: f"{pay} ({n}/{count})" if count > 1 else pay for n, url in enumerate(self.pay_urls, 1)}
        return labels | ({self.account_url: wording("account_link", self.locale)} if self.account_url else {})

    def write(self, subject: str, body: str, values: Mapping[str, Value]) -> None:
        """Fill a text's placeholders. If it does not say where the table goes, the table follows it."""
        values = {**values, "Amount": Money(self.total, self.currency), "InvoiceTable": None}

        def filled(text: str) -> str:
            return fill(text, values, self.locale).text

        before, _table, after = body.partition(TABLE)
        self.subject = " ".join(filled(subject).split())
        self.greeting, self.closing = filled(frame(self.locale).greeting), filled(frame(self.locale).closing)
        self.paragraphs_before, self.paragraphs_after = (
            [part.strip() for part in re.split(r"\n\s*\n", filled(text)) if part.strip()] for text in (before, after)
        )

    def text(self, *, with_links: bool = True) -> str:
        """The text of the mail. Without its links, it is the copy that is kept."""
        links = {url: f"{label}: {url if with_links else _LEFT_OUT}" for url, label in self.labels.items()}
        paragraphs = (
            self.greeting,
            *self.paragraphs_before,
            self._table(),
            *self.paragraphs_after,
            "\n".join(links[url] for url in self.pay_urls),
            fill("[BankDetails]", {"BankDetails": bank_details(self.transfer)}, self.locale).text,
            links.get(self.account_url or ""),
            self.closing,
            self.explanation,
        )
        return "\n\n".join(filter(None, paragraphs)) + "\n"

    def _table(self) -> str:
        locale, cells = self.locale, []
        for row in self.rows:
            notes = [" ".join(row.label.replace("·", "-").split())]
            if row.due_date and not row.is_charge:
                notes.append(wording("due", locale, DueDate=short_date(row.due_date, locale)))
            if row.original > row.amount:
                notes.append(wording("part_paid", locale, Paid=Money(row.original - row.amount, self.currency)))
            cells.append((", ".join(notes), row.amount))
        cells.append((wording("total", locale), self.total))
        return "\n".join(f"{what} · {format_money(size, self.currency, locale)}" for what, size in cells)


def text_of(step: Step | None, tone: Tone, locale: str) -> tuple[str, str]:
    """A step's subject and body in a language: the operator's own, or else the built-in ones."""
    own = (step.texts or {}).get(locale.partition("_")[0]) if step else None
    subject, body = built_in_text(tone, locale)
    return (own[0] or subject, own[1] or body) if own else (subject, body)


def template_of(reminder: Reminder) -> tuple[str, str]:
    subject, body = text_of(reminder.step, reminder.tone, reminder.locale)
    return reminder.own_subject or subject, reminder.own_body or body


def content_of(reminder: Reminder, *, leaving: bool = False, text: tuple[str, str] | None = None) -> Content:
    """What a draft says today, with the fees and interest that it would raise.

    The link to the customer's whole account is real only in what is `leaving`, so that no preview hands it out.
    `text` is a subject and a body to try in place of the draft's own.
    """
    own = select(ReminderLine).filter_by(reminder_id=reminder.id, is_charge=False).order_by(ReminderLine.id)
    lines = db.session.scalars(own.options(joinedload(ReminderLine.entry))).all()
    entries, charges, locale = [line.entry for line in lines], open_charges(reminder), reminder.locale
    totals = _invoice_totals(entries)
    rows = [Row(n.label, n.due_date, totals.get(n.entry_id, n.entry.initial_amount), n.amount) for n in lines]
    rows += [Row(charge_label(e, locale), e.due_date, e.initial_amount, e.unpaid, True) for e in charges]
    rows += [Row(new.label, reminder.deadline, new.amount, new.amount, True) for new in planned_charges(reminder)]
    content = Content(locale, reminder.currency, rows, explanation=explanation(reminder) if rows[-1].is_charge else "")
    content.transfer = transfer_of(reminder, entries, content.total)
    content.pay_urls = [make_link(part) for part in batches([*entries, *charges], MAX_ENTRIES)]
    if _goes_to_address_on_file(reminder):
        content.account_url = make_customer_link(reminder.account, reminder.entity) if leaving else sample_account_url()
    values: dict[str, Value] = {
        "InvoiceNumber": numbers_of(entries),
        "DueDate": lines[0].due_date,
        "Deadline": reminder.deadline,
        "LastReminderDate": last_day_reminded(reminder),
    }
    content.write(*(text or template_of(reminder)), common_values(reminder.entity, reminder.account) | values)
    return content


def sample_account_url() -> str:
    return f"{settings().base_url}/account/sample"


def _goes_to_address_on_file(reminder: Reminder) -> bool:
    if reminder.way is Way.MAIL:
        return reminder.recipient is not None and reminder.recipient == reminder.account.email
    return reminder.way is Way.LETTER


def _invoice_totals(entries: Sequence[Entry]) -> dict[int, int]:
    """Return the invoice's full amount by entry id, for invoices that were partly paid when they were imported.

    The customer knows the invoice by its full amount, and not by the entry's smaller one.
    """
    whole = {entry.invoice_id: entry for entry in entries if entry.invoice_id and entry.statement_type != INSTALLMENT}
    partly_paid = select(Invoice.id, Invoice.amount, Invoice.paid_amount).where(Invoice.paid_amount > 0)
    return {
        whole[key].id: amount
        for ids in batches(whole)
        for key, amount, paid in db.session.execute(partly_paid.where(Invoice.id.in_(ids)))
        if whole[key].initial_amount == amount - paid
    }
