"""The dossier for a lawyer or a collection agency: what a customer owes, and what has been done about it.

It is a zip file with a summary in the user's language, the invoices' own files, and every reminder as it was sent.
Internal notes are left out, since the file leaves the company.
"""

import re
from collections.abc import Iterator, Sequence
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile

from anyascii import anyascii
from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.billing.account_statement import statements_of
from shared.billing.invoices import Invoice
from shared.collection.letterhead import postal_address_of, sender_of
from shared.core.audit import Action
from shared.core.db import batches, db, get, snapshot, transaction
from shared.core.errors import Conflict
from shared.core.files import StoredFile
from shared.core.i18n import N_, _, current_locale
from shared.core.money import format_money
from shared.core.stored_texts import format_day
from shared.documents.content import Block, Column, Document, Facts, Heading, Table, Text
from shared.dunning.calculation import Calculation
from shared.dunning.charge_kinds import Charge
from shared.dunning.charges import interest_so_far
from shared.dunning.claims import claims_of
from shared.dunning.plans import Way
from shared.dunning.promises import Promise
from shared.dunning.records import IS_SENT, Reminder
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import account_holds, entry_holds

MADE = Action("account.dossier_made", N_("Dossier downloaded"))


def dossier(account: Account, entity: BusinessEntity | None = None) -> bytes:
    """The zip file, for one business entity or with a folder for each that is owed something."""
    with snapshot(), ZipFile(file := BytesIO(), "w", ZIP_DEFLATED) as archive:
        cases = [_Case(account, each) for each in ([entity] if entity else all_entities())]
        if not (cases := [case for case in cases if case.entries or case.reminders]):
            raise Conflict(_("This customer owes nothing and has had no reminder."))
        for case in cases:
            for name, content in case.files():
                archive.writestr(f"{case.entity.slug}/{name}" if len(cases) > 1 else name, content)
    with transaction():
        MADE.record(account)
    return file.getvalue()


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]+", "-", anyascii(name))[-80:].strip(".-")


def _columns(*titles: str, figures: int = 1) -> list[Column]:
    return [Column(title, right=place >= len(titles) - figures) for place, title in enumerate(titles)]


class _Case:
    def __init__(self, account: Account, entity: BusinessEntity) -> None:
        self.account, self.entity, self.locale = account, entity, str(current_locale())
        own = {"account_id": account.id, "entity_id": entity.id}
        entries = select(Entry).filter_by(**own, status=EntryStatus.OPEN).order_by(Entry.due_date, Entry.id)
        self.entries = db.session.scalars(entries).all()
        reminders = select(Reminder).filter_by(**own).where(IS_SENT).options(selectinload(Reminder.lines))
        self.reminders = db.session.scalars(reminders.order_by(Reminder.date, Reminder.id)).all()
        charges = select(Charge).where(Charge.entry_id.in_(entries.with_only_columns(Entry.id).order_by(None)))
        self.charges = {charge.entry_id: charge for charge in db.session.scalars(charges)}
        owed = (self.charges[entry.id].principal if entry.id in self.charges else entry for entry in self.entries)
        self.principals = [entry for entry in dict.fromkeys(owed) if entry.sign > 0]

    def files(self) -> Iterator[tuple[str, bytes]]:
        from shared.documents.pdf import render

        ids = sorted({entry.invoice_id for entry in self.principals if entry.invoice_id})
        query = select(Invoice).order_by(Invoice.id)
        invoices = [
            invoice for batch in batches(ids) for invoice in db.session.scalars(query.where(Invoice.id.in_(batch)))
        ]
        yield (
            "dossier.pdf",
            render(self._document(_("Dossier: %(name)s", name=self.account.name), self._summary(invoices))),
        )
        for number, invoice in enumerate(invoices, 1):
            if invoice.document_file_id:
                stored = get(StoredFile, invoice.document_file_id)
                kind = "xml" if "xml" in stored.content_type else "pdf"
                yield f"invoices/{number:02}-{_safe(invoice.number)}.{kind}", stored.content
        for number, reminder in enumerate(self.reminders, 1):
            name = f"reminders/{number:02}-{reminder.date}"
            if reminder.letter_file_id:
                yield f"{name}-letter.pdf", get(StoredFile, reminder.letter_file_id).content
            if reminder.way is Way.MAIL:
                sent = Facts([(_("Recipient"), reminder.recipient or ""), (_("Sent"), format_day(reminder.date))])
                blocks: list[Block] = [sent, *map(Text, (reminder.body or "").split("\n\n"))]
                yield f"{name}-mail.pdf", render(self._document(reminder.subject or _(reminder.tone), blocks))

    def _document(self, title: str, blocks: Sequence[Block]) -> Document:
        return Document(sender_of(self.entity), title, blocks, language=current_locale().language)

    def _summary(self, invoices: Sequence[Invoice]) -> list[Block]:
        account = self.account
        facts = [
            (_("As of"), format_day(self.entity.today)),
            (_("Customer"), "\n".join(postal_address_of(account).lines(self.entity.country))),
            (_("Customer number"), account.number),
            (_("E-mail"), account.email),
            (_("VAT id"), account.vat_id),
            (_("Treated as"), _("Business") if account.is_business else _("Consumer")),
        ]
        blocks: list[Block] = [Facts([(label, value) for label, value in facts if value])]
        blocks += [*self._open_items(), *self._holds()]
        if missing := [" ".join(filter(None, (i.number, i.document_url))) for i in invoices if not i.document_file_id]:
            blocks.append(Text(_("Tallyport has no file of these invoices: %(numbers)s.", numbers=", ".join(missing))))
        return [*blocks, *self._interest(), *self._reminders(), *self._promises(), *self._history()]

    def _open_items(self) -> Iterator[Block]:
        columns = _columns(_("Number"), _("Date"), _("Due"), _("Amount"), _("Outstanding"), figures=2)
        for currency in dict.fromkeys(entry.currency for entry in self.entries):
            entries = [entry for entry in self.entries if entry.currency == currency]
            rows = [
                [
                    self._name(entry),
                    *(format_day(day) if day else "" for day in (entry.statement_date, entry.due_date)),
                    *(format_money(size, currency) for size in (entry.initial_amount, entry.sign * entry.unpaid)),
                ]
                for entry in entries
            ]
            total = format_money(sum(entry.sign * entry.unpaid for entry in entries), currency)
            yield from (Heading(_("Open items")), Table(columns, rows, [[_("Total"), "", "", "", total]]))

    def _name(self, entry: Entry) -> str:
        charge = self.charges.get(entry.id)
        return f"{entry.label}: {_(charge.kind)}, {charge.principal.label}" if charge else entry.label

    def _holds(self) -> Iterator[Block]:
        """List the holds in force, because whoever takes the claim over must know if it is disputed."""
        held = entry_holds(entry.id for entry in self.entries)
        named = [(self.account.name, hold) for hold in account_holds([self.account.id]).get(self.account.id, ())]
        named += [(entry.label, hold) for entry in self.entries for hold in held.get(entry.id, ())]
        for name, hold in named:
            if hold.stands_on(self.entity.today):
                yield Text(f"{name}: {_(hold.reason.text)}", bold=True)

    def _interest(self) -> Iterator[Block]:
        """The interest up to today on each invoice on which some has been charged."""
        columns = _columns(_("Period"), _("Unpaid amount × yearly rate × days"), _("Interest"))
        for claim in claims_of(self.principals).values():
            if not claim.interest_charges:
                continue
            further = interest_so_far(claim) if claim.unpaid else None
            calculation = Calculation(claim.lead, (further or claim.interest_charges[-1]).periods, 0)
            label, total = calculation.sums(self.locale)[0]
            totals = [[label, "", total]]
            if further:
                totals.append([_("Of that, not yet charged"), "", format_money(further.amount, claim.lead.currency)])
            yield Heading(f"{_('Interest')}: {claim.lead.label}")
            yield Table(columns, calculation.rows(self.locale), totals, small=True)

    def _reminders(self) -> Iterator[Block]:
        rows = [
            [
                format_day(reminder.date),
                f"{_(reminder.tone)}\n{', '.join(reminder.invoice_numbers)}",
                f"{_(reminder.way)}\n{reminder.postal_address or reminder.recipient or ''}",
                format_day(reminder.deadline),
                format_money(reminder.amount, reminder.currency),
            ]
            for reminder in self.reminders
        ]
        yield Heading(_("Reminders"))
        columns = _columns(_("Date"), _("Reminder"), _("Recipient"), _("Deadline"), _("Amount"))
        yield Table(columns, rows, small=True) if rows else Text(_("No reminder has been sent."))

    def _promises(self) -> Iterator[Block]:
        query = select(Promise).where(Promise.entry.has(account_id=self.account.id, entity_id=self.entity.id))
        rows = [
            [p.entry.label, format_day(p.day), _(p.status), format_money(p.amount, p.entry.currency)]
            for p in db.session.scalars(query.options(selectinload(Promise.entry)).order_by(Promise.id))
        ]
        if rows:
            yield Heading(_("Promises to pay"))
            yield Table(_columns(_("Invoice"), _("Promised for"), _("Status"), _("Amount")), rows, small=True)

    def _history(self) -> Iterator[Block]:
        """The statement of account, from the day of the oldest invoice that is still owed."""
        since = min((entry.statement_date for entry in self.principals if entry.statement_date), default=None)
        columns = _columns(_("Date"), _("Type"), _("Reference"), _("Amount"), _("Balance"), figures=2)
        for statement in statements_of(self.account.id, self.entity.id, since):
            currency = statement.currency
            rows = [["", _("Opening balance"), "", "", format_money(statement.opening, currency)]]
            rows += [
                [
                    *(format_day(line.day), _(line.kind), line.reference),
                    *(format_money(size, currency) for size in (line.amount, line.balance)),
                ]
                for line in statement.lines
            ]
            yield from (Heading(_("Statement of account")), Table(columns, rows, small=True))
