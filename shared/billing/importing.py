"""Importing invoices from a spreadsheet. Every row is checked before the first is stored."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from shared.billing.intake import NewInvoice, add_invoices, compare_with_known
from shared.core.addresses import checked_email, checked_locale, checked_url
from shared.core.db import batches, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import checked_currency, to_minor
from shared.ledger.accounts import Customer, PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.tables.layout import Field, Kind, folded
from shared.tables.reading import BadRows, Options, Problem, Table, read_table
from shared.tables.values import Amount

_METHODS = {
    **dict.fromkeys(
        ("sepa", "sepadirectdebit", "directdebit", "lastschrift", "sepalastschrift", "bankeinzug"), PaymentMethod.SEPA
    ),
    **dict.fromkeys(
        ("online", "onlinepayment", "onlinezahlung", "card", "creditcard", "karte", "kreditkarte"), PaymentMethod.ONLINE
    ),
    **dict.fromkeys(
        ("banktransfer", "transfer", "ueberweisung", "bankueberweisung", "rechnung"), PaymentMethod.BANK_TRANSFER
    ),
}


def _method(text: str) -> PaymentMethod:
    if folded(text) not in _METHODS:
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=text, known=", ".join(PaymentMethod)))
    return _METHODS[folded(text)]


def _currency(text: str) -> str:
    return "EUR" if text.casefold() in ("€", "euro") else checked_currency(text)


FIELDS = (
    Field(
        "number",
        N_("Invoice number"),
        "invoice number, invoice no, invoice nr, invoice id, invoice, document number, rechnungsnummer, "
        "rechnungsnr, rechnung nr, re nr, rg nr, rechnung, belegnummer, belegnr, beleg, nummer, no, nr",
        required=True,
    ),
    Field(
        "customer_number",
        N_("Customer number"),
        "customer no, customer nr, customer id, client number, client no, client id, account number, "
        "account no, debtor number, debtor no, kundennummer, kundennr, kunden id, kdnr, debitorennummer, "
        "debitorennr, debitornummer, debitornr, debitor",
        required=True,
    ),
    Field(
        "customer_name",
        N_("Customer name"),
        "customer, client name, client, account name, company name, company, name, kundenname, kunde, "
        "firmenname, firma",
        required=True,
    ),
    Field(
        "date",
        N_("Date"),
        "invoice date, issue date, issued, issued on, document date, rechnungsdatum, belegdatum, re datum, "
        "ausstellungsdatum, datum",
        Kind.DATE,
        required=True,
    ),
    Field(
        "due_date",
        N_("Due date"),
        "due, due on, date due, payment due, payment due date, fälligkeitsdatum, fälligkeit, fällig am, "
        "fällig, zahlbar bis, zahlungsziel",
        Kind.DATE,
        required=True,
    ),
    Field(
        "amount",
        N_("Amount"),
        "invoice amount, invoice total, gross amount, total amount, grand total, gross, total, "
        "rechnungsbetrag, bruttobetrag, betrag brutto, gesamtbetrag, betrag, brutto, summe, gesamt, amount "
        "due, offener betrag",
        Kind.AMOUNT,
        required=True,
    ),
    Field(
        "paid_amount",
        N_("Paid already"),
        "amount paid, paid, already paid, bezahlter betrag, bereits bezahlt, bezahlt, gezahlt, anzahlung",
        Kind.AMOUNT,
    ),
    Field("currency", N_("Currency"), "currency code, ccy, währung, wkz", check=_currency),
    Field(
        "email", N_("E-mail"), "email address, mail, customer email, contact email, e-mail-adresse", check=checked_email
    ),
    Field("locale", N_("Language"), "language, sprache", check=checked_locale),
    Field(
        "payment_method",
        N_("Payment method"),
        "method, zahlungsart, zahlungsmethode, zahlungsweise, zahlart",
        check=_method,
    ),
    Field("reference", N_("Payment reference"), "payment reference, ref, verwendungszweck, zahlungsreferenz, referenz"),
    Field("title", N_("Title"), "description, subject, titel, beschreibung, betreff, bezeichnung", longest=1000),
    Field(
        "document_url",
        N_("Document address"),
        "document, document link, pdf url, pdf, url, link, dokument, beleglink, adresse des dokuments",
        check=checked_url,
        longest=2000,
    ),
)
_BATCH = 2000


@dataclass
class ImportResult:
    added: int = 0
    known: int = 0
    conflicts: list[str] = field(default_factory=list)  # known numbers that differ; they are left as they were
    totals: dict[str, int] = field(default_factory=dict)  # of what was added, by currency


def read_invoices(table: Table, entity: BusinessEntity) -> list[NewInvoice]:
    """The table's invoices, or BadRows with all that is wrong in it."""
    problems: list[Problem] = []
    invoices: dict[str, tuple[int, NewInvoice]] = {}
    default_currency = entity.currency
    for row, values in table.records(problems):
        if (invoice := _invoice(table, row, values, default_currency, problems)) is not None:
            first_row, first = invoices.setdefault(invoice.number, (row, invoice))
            if first != invoice:
                message = _("Row %(row)s has the same number, with other data.", row=first_row)
                problems.append(table.problem(row, "number", message))
    if problems:
        raise BadRows(problems)
    return [invoice for _row, invoice in invoices.values()]


def _invoice(
    table: Table, row: int, values: dict[str, Any], default: str, problems: list[Problem]
) -> NewInvoice | None:
    currency = values["currency"] or values["amount"].currency or default
    minor = {"paid_amount": 0}
    for name in ("amount", "paid_amount"):
        amount: Amount | None = values[name]
        try:
            if amount is not None:
                if amount.currency not in (None, currency):
                    raise Refusal(
                        _(
                            "The amount is in %(other)s, but the row is in %(currency)s.",
                            other=amount.currency,
                            currency=currency,
                        )
                    )
                minor[name] = to_minor(amount.value, currency)
        except Refusal as refusal:
            problems.append(table.problem(row, name, str(refusal)))
            return None
    if not min(0, minor["amount"]) <= minor["paid_amount"] <= max(0, minor["amount"]):
        problems.append(table.problem(row, "paid_amount", _("What is paid must lie between zero and the amount.")))
        return None
    return NewInvoice(
        number=values["number"],
        customer=Customer(values["customer_number"], values["customer_name"], values["email"], values["locale"]),
        date=values["date"],
        due_date=values["due_date"],
        amount=minor["amount"],
        paid_amount=minor["paid_amount"],
        currency=currency,
        payment_method=values["payment_method"],
        reference=values["reference"],
        title=values["title"],
        document_url=values["document_url"],
    )


def import_invoices(
    content: bytes,
    entity: BusinessEntity,
    options: Options | None = None,
    *,
    dry_run: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ImportResult:
    return store_invoices(
        read_invoices(read_table(content, FIELDS, options), entity), entity, dry_run=dry_run, progress=progress
    )


def store_invoices(
    invoices: list[NewInvoice],
    entity: BusinessEntity,
    *,
    dry_run: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ImportResult:
    """Add those that are new. Each batch commits, so buyers can pay meanwhile; a repeat finishes a broken-off run."""
    result, done = ImportResult(), 0
    for batch in batches(invoices, _BATCH):
        with transaction():
            exclusively("invoice numbers")
            known, conflicts = compare_with_known(entity.id, batch)
            new = [invoice for invoice in batch if invoice.number not in known]
            if not dry_run:
                add_invoices(entity, new)
        result.added += len(new)
        result.known += len(known) - len(conflicts)
        result.conflicts += conflicts.values()
        for invoice in new:
            result.totals[invoice.currency] = result.totals.get(invoice.currency, 0) + invoice.amount
        done += len(batch)
        progress(done, len(invoices))
    return result
