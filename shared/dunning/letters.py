"""A reminder as a letter, with the code by which the customer's banking app fills in the transfer."""

from collections.abc import Iterator

from stdnum import iso11649

from shared.collection.letterhead import postal_address_of, sender_of
from shared.collection.transfers import Transfer
from shared.core.i18n import _
from shared.core.money import format_money
from shared.documents.content import Address, Block, Code, Column, Document, Facts, Heading, Table, Text
from shared.documents.swiss_code import Party, QrBill, can_bill, is_qr_iban
from shared.dunning.calculation import calculations, introduction
from shared.dunning.content import Content
from shared.dunning.records import Reminder
from shared.dunning.texts import short_date, wording

_LONGEST_LINK = 330  # a longer one gives a code too fine to scan


def letter_pdf(reminder: Reminder, content: Content, *, preview: bool = False) -> bytes:
    """Draw a draft as a PDF letter. A preview is stamped as such, so that nobody posts an unrecorded reminder."""
    from shared.documents.pdf import render

    locale, entity = reminder.locale, reminder.entity
    sender, recipient = sender_of(entity, reminder.currency), postal_address_of(reminder.account)
    facts = {
        "date": short_date(reminder.date, locale),
        "customer_number": reminder.account.number,
        "pay_by": short_date(reminder.deadline, locale),
        "contact": entity.email,
    }
    bill = _qr_bill(content, content.transfer, sender.address, recipient) if content.transfer else None
    blocks = [
        *map(Text, (content.greeting, *content.paragraphs_before)),
        _table(reminder, content),
        *map(Text, content.paragraphs_after),
        *_ways_to_pay(content, locale, has_bill=bill is not None),
        Text(content.closing),
        *_interest(reminder),
    ]
    shown = [(wording(name, locale), value) for name, value in facts.items() if value]
    language, stamp = locale.partition("_")[0], _("Draft") if preview else ""
    return render(Document(sender, content.subject, blocks, recipient, shown, language, bill, stamp))


def _table(reminder: Reminder, content: Content) -> Table:
    locale, currency = reminder.locale, reminder.currency
    names = ("invoice", "due_date", "amount", "outstanding")
    columns = [Column(wording(name, locale), right=name in names[2:]) for name in names]
    rows = [
        [
            row.label,
            short_date(row.due_date, locale) if row.due_date and not row.is_charge else "",
            "" if row.is_charge else format_money(row.original, currency, locale),
            format_money(row.amount, currency, locale),
        ]
        for row in content.rows
    ]
    total = format_money(content.total, currency, locale)
    return Table(columns, rows, [[wording("total", locale), "", "", total]])


def _ways_to_pay(content: Content, locale: str, *, has_bill: bool) -> Iterator[Block]:
    """Yield the letter's payment details.

    The posted letter links to the customer's own page. The stored copy has only the payment link.
    """
    link = content.pay_url if content.pay_url and len(content.pay_url) <= _LONGEST_LINK else None
    link, online = content.account_url or link, wording("account_online" if content.account_url else "online", locale)
    if has_bill:
        yield Text(wording("use_qr_bill", locale))
    if (transfer := content.transfer) and not has_bill:
        rows = [
            (wording("payee", locale), transfer.recipient),
            ("IBAN", transfer.spaced_iban),
            *([("BIC", transfer.bic)] if transfer.bic else []),
            (wording("amount", locale), format_money(transfer.amount, transfer.currency, locale)),
            (wording("reference", locale), transfer.reference),
        ]
        has_code = transfer.has_code and not is_qr_iban(transfer.iban)
        code = Code(transfer.epc_text(), wording("scan_transfer", locale)) if has_code else None
        yield Facts(rows, code, wording("by_transfer", locale), Code(link, online) if link else None)
    elif link:
        yield Facts([], Code(link, wording("scan_online", locale)), online)


def _party(address: Address, home: str | None) -> Party | None:
    country = address.country or home
    if not (address.postal_code and address.city and country):
        return None
    return Party(address.name, address.street or "", address.postal_code, address.city, country)


def _qr_bill(content: Content, transfer: Transfer, sender: Address, recipient: Address) -> QrBill | None:
    creditor = _party(sender, None)
    if creditor is None or not can_bill(transfer.iban, transfer.amount, transfer.currency):
        return None
    reference, message = "", transfer.reference
    if is_qr_iban(transfer.iban) or iso11649.is_valid(transfer.reference):
        # The reference says what is paid. The numbers are for the customer's own books, where they all fit.
        numbers = ", ".join(dict.fromkeys(row.label for row in content.rows if not row.is_charge))
        reference, message = iso11649.compact(transfer.reference), numbers if len(numbers) <= 140 else ""
    debtor = _party(recipient, sender.country)
    return QrBill(transfer.iban, creditor, transfer.amount, transfer.currency, debtor, reference, message)


def _interest(reminder: Reminder) -> Iterator[Block]:
    locale = reminder.locale
    if not (found := calculations(reminder)):
        return
    yield Heading(wording("calculation", locale))
    yield Text(introduction(reminder), small=True)
    for calculation in found:
        title = f"{wording('invoice', locale)} {calculation.principal.label}"
        columns = [Column(title), Column(wording("sum", locale)), Column(wording("interest_column", locale), True)]
        sums = [[label, "", amount] for label, amount in calculation.sums(locale)]
        yield Table(columns, calculation.rows(locale), sums, small=True)
