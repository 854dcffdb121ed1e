"""The lists of transactions that online banking exports as CSV or XLSX. Columns are known by their headings."""

import re
from collections import defaultdict
from typing import Any

from shared.banking.statements.completeness import add_balances, is_balance_row, is_count_row, refuse_too_few
from shared.banking.statements.contents import Contents, Format, Line, account_number, is_iban, said
from shared.banking.statements.narratives import read_text
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import checked_currency, to_minor
from shared.tables.layout import Field, Kind, folded
from shared.tables.reading import BadRows, Options, Problem, Table, read_table
from shared.tables.values import Amount, as_text

_LONG = 10_000
_SAMPLE = 50
_CENTS_MARK = re.compile(r"[.,](?=\d\d(?!\d))")

FIELDS = [
    Field(
        "booking_date",
        N_("Booking date"),
        "Buchungstag,Buchungsdatum,Buchung,Date booked,Booked,Posting date,Completed date,Date completed (UTC),"
        "Boekdatum,Boekingsdatum,Date de comptabilisation,Date comptable,Date opération,Date de l'opération,"
        "Date d'opération,Data contabile,Data operazione,Fecha operación,Fecha contable,Data księgowania,"
        "Data operacji,Bokföringsdag,Kirjauspäivä,Transaction date,Transactiedatum,Date,Datum,Fecha,Data",
        Kind.DATE,
        required=True,
    ),
    Field(
        "value_date",
        N_("Value date"),
        "Valutadatum,Wertstellung,Wertstellung (Valuta),Wertstellungsdatum,Valuta,Wert,Rentedatum,Date de valeur,"
        "Date valeur,Data valuta,Fecha valor",
    ),
    Field(
        "amount",
        N_("Amount"),
        "Betrag,Umsatz,Buchungsbetrag,Bedrag,Transactiebedrag,Montant,Importo,Importe,Kwota,Belopp,Määrä",
        Kind.AMOUNT,
    ),
    Field(
        "credit",
        N_("Received"),
        "Haben,Gutschrift,Eingang,Paid in,Money in,Credit amount,Entrate,Accrediti,Avere,Haber",
        Kind.AMOUNT,
    ),
    Field(
        "debit",
        N_("Paid out"),
        "Soll,Belastung,Lastschrift,Ausgang,Paid out,Money out,Debit amount,Uscite,Addebiti,Dare,Debe",
        Kind.AMOUNT,
    ),
    Field("direction", N_("Credit or debit"), "Soll/Haben,S/H,Af Bij,Debit/Credit,Credit/Debit,D/C,CdtDbtInd,Sens"),
    Field(
        "currency",
        N_("Currency"),
        "Währung,Whrg,Munt,Muntsoort,Devise,Divisa,Moneda,Waluta,Ccy",
        check=checked_currency,
    ),
    Field(
        "account",
        N_("Bank account"),
        "Auftragskonto,IBAN Auftragskonto,IBAN Kontoinhaber,Own IBAN,Account IBAN,Rekening,IBAN/BBAN",
    ),
    Field(
        "name",
        N_("Other party"),
        "Begünstigter/Zahlungspflichtiger,Name Zahlungsbeteiligter,Auftraggeber/Empfänger,Begünstigter / Auftraggeber,"
        "Empfänger/Auftraggeber,Empfänger/Zahlungspflichtiger,Name Gegenkonto,Counterparty name,Counterparty,"
        "Partner name,Naam tegenpartij,Naam / Omschrijving,Contrepartie,Nom de la contrepartie,Kontrahent",
    ),
    Field("payer", N_("Payer"), "Zahlungspflichtige*r,Zahlungspflichtiger,Auftraggeber,Payer name,Sender"),
    Field("payee", N_("Payee"), "Zahlungsempfänger*in,Zahlungsempfänger,Empfänger,Payee name,Beneficiary"),
    Field(
        "iban",
        N_("IBAN"),
        "IBAN Zahlungsbeteiligter,Kontonummer/IBAN,IBAN / Kontonummer,IBAN Gegenkonto,Counterparty IBAN,"
        "Counterparty account,Partner IBAN,Tegenrekening,Tegenrekening IBAN/BBAN,Compte de la contrepartie,Kontonummer",
    ),
    Field("bic", N_("BIC"), "BIC (SWIFT-Code),BIC Zahlungsbeteiligter,Counterparty BIC,BIC tegenpartij,BLZ"),
    Field(
        "remittance",
        N_("Remittance text"),
        "Verwendungszweck,Remittance information,Payment reference,Purpose,Mededelingen,Mededeling,Omschrijving,"
        "Omschrijving-1,Communication,Causale,Concepto,Tytuł,Viesti,Mitteilung,Zahlungsreferenz,Reference",
        longest=_LONG,
    ),
    Field(
        "note",
        N_("Description"),
        "Buchungstext,Description,Beschreibung,Avisierungstext,Libellé,Descrizione,Descripción,Opis operacji,"
        "Details,Text",
        longest=_LONG,
    ),
    Field("kind", N_("Type"), "Umsatzart,Umsatztyp,Vorgang,Transaction type,Mutatiesoort,Type"),
    Field("end_to_end_id", N_("End-to-end id"), "Kundenreferenz (End-to-End),End-to-End-Referenz,Kundenreferenz"),
    Field("mandate_reference", N_("Mandate reference"), "Mandatsreferenz,Machtigingskenmerk"),
    Field("batch_id", N_("Batch id"), "Sammlerreferenz"),
    Field("bank_reference", N_("Bank reference"), "Bankreferenz,Transaction ID,Transaktions-ID,Transactiereferentie"),
    Field("instructed", N_("Instructed amount"), "Lastschrift Ursprungsbetrag", Kind.AMOUNT),
    Field("charges", N_("Charges"), "Auslagenersatz Rücklastschrift", Kind.AMOUNT),
    Field(
        "balance",
        N_("Balance"),
        "Saldo nach Buchung,Running balance,Saldo na mutatie,Saldo na trn,Saldo po operacji,Saldo po transakcji,"
        "Kontostand,Saldo,Solde",
    ),
    Field("status", N_("Status"), "Info,State"),
]
_VALUE_DATE = Field("value_date", N_("Value date"), kind=Kind.DATE)
_UNBOOKED = re.compile(
    r"(umsatz)?vorgemerkt|pending|offen|reserved|authori[sz]ed|scheduled|declined|failed|reverted|cancell?ed|enattente"
)
_DEBIT_MARKS = {"s", "soll", "d", "dr", "db", "dbit", "debit", "debet", "af"}
_CREDIT_MARKS = {"h", "haben", "c", "cr", "crdt", "credit", "bij"}
_IBAN_IN_TEXT = re.compile(r"\b[A-Z]{2}\d\d(?: ?[A-Z0-9]{4}){2,7}(?: ?[A-Z0-9]{1,3})?\b")


def read_export(content: bytes, options: Options | None = None) -> list[Contents]:
    """One statement for each account and currency in the table."""
    table = read_table(content, FIELDS, options)
    _check_columns(table)
    _refuse_cut_off(content, table)
    named_above = _account_above(table)
    remarks = {number: cells for number, cells in table.rows if is_balance_row(cells) or is_count_row(cells)}
    stated = [*table.above, *remarks.values()]
    refuse_too_few(len(table.rows) - len(remarks), stated)
    table.rows = [(number, cells) for number, cells in table.rows if number not in remarks and _is_booked(table, cells)]
    # The value date may stand in a column named like one for currencies, so it counts only if it holds dates.
    if "value_date" in table.columns and all(re.match(r"\d|$", _cell(table, c, "value_date")) for _n, c in table.rows):
        table.fields = [_VALUE_DATE if field.name == "value_date" else field for field in FIELDS]
    elif "value_date" in table.columns:
        table.columns.setdefault("currency", table.columns.pop("value_date"))
    statements: dict[tuple[str | None, str], Contents] = {}
    running: dict[tuple[str | None, str], list[str | None]] = defaultdict(list)
    problems: list[Problem] = []
    for number, values in table.records(problems) if table.rows else ():
        try:
            line = _line(values)
        except Refusal as refusal:
            column = next(name for name in ("amount", "credit", "debit") if name in table.columns)
            problems.append(table.problem(number, column, str(refusal)))
            continue
        account = account_number(values["account"]) or named_above
        statement = statements.setdefault((account, line.currency), Contents(Format.TABLE, account, line.currency))
        if line.amount:
            statement.book(line)
            running[account, line.currency].append(values["balance"])
    if problems:
        raise BadRows(problems)
    for key, statement in statements.items():
        add_balances(statement, running[key], stated if len(statements) == 1 else ())
    return [statement.finish() for statement in statements.values()] or [Contents(Format.TABLE, named_above)]


def _check_columns(table: Table) -> None:
    if "booking_date" not in table.columns and "value_date" in table.columns:
        table.columns["booking_date"] = table.columns.pop("value_date")
    if "booking_date" not in table.columns or not table.columns.keys() & {"amount", "credit", "debit"}:
        raise Refusal(
            _(
                "This is no bank statement: it is not camt, not MT940, and not a table with a booking date and an "
                "amount. If it is such a table, assign its columns (--column booking_date=HEADING)."
            )
        )
    # A list of invoices has dates and amounts too, and must never be booked as money.
    foreign = {"duedate", "faelligkeit", "faelligam", "faelligkeitsdatum", "invoicedate", "rechnungsdatum"}
    if not table.options.columns and foreign & {folded(heading) for heading in table.headings}:
        raise Refusal(_("This looks like a list of invoices, not like a bank statement."))


def _refuse_cut_off(content: bytes, table: Table) -> None:
    """A table has no end mark, but a last row that stops short of the one before it shows a cut."""
    rows = content[-_LONG:].decode("latin-1").split("\n")
    if len(rows) < 2 or len(table.rows) < 2 or not re.search(r"\d", _cell(table, table.rows[-1][1], "booking_date")):
        return
    for separator in ";,\t|":
        before, last = (len(re.sub(r'"[^"]*"', "", row).split(separator)) for row in rows[-2:])
        if before == len(table.headings) and (1 < last < before or (last == before and _lacks_decimals(table))):
            message = _("The file is cut off or damaged at line %(line)s. Fetch it from the bank again.")
            raise Refusal(message % {"line": table.rows[-1][0]})


def _lacks_decimals(table: Table) -> bool:
    """Whether the table ends in an amount that, unlike all above it, has no two decimals: 12 for 1250,00."""
    column = len(table.headings) - 1
    if column not in map(table.columns.get, ("amount", "credit", "debit")):
        return False
    *above, last = (as_text(cells[column]) for _number, cells in table.rows[-_SAMPLE:])
    marks = [_CENTS_MARK.findall(text) for text in above if text]
    is_uniform = len(marks) > 1 and all(mark and mark == marks[0] for mark in marks)
    return is_uniform and bool(last) and _CENTS_MARK.findall(last) != marks[0]


def _account_above(table: Table) -> str | None:
    """Many banks name the account in the rows above the headings."""
    cells = (as_text(cell) for row in table.above for cell in row)
    found = _IBAN_IN_TEXT.search("\n".join(cells))
    return iban if found and is_iban(iban := account_number(found[0])) else None


def _cell(table: Table, cells: list[Any], name: str) -> str:
    return as_text(cells[table.columns[name]]) if name in table.columns else ""


def _is_booked(table: Table, cells: list[Any]) -> bool:
    return not any(_UNBOOKED.fullmatch(folded(_cell(table, cells, name))) for name in ("status", "booking_date"))


def _line(values: dict[str, Any]) -> Line:
    amounts: list[Amount] = [values[name] for name in ("amount", "credit", "debit") if values[name]]
    if not amounts:
        raise Refusal(_("This must not be empty."))
    currency = checked_currency(values["currency"] or amounts[0].currency or "EUR")

    def size(name: str) -> int:
        return abs(to_minor(values[name].value, currency)) if values[name] else 0

    amount = to_minor(values["amount"].value, currency) if values["amount"] else size("credit") - size("debit")
    if mark := folded(values["direction"] or ""):
        if mark not in _DEBIT_MARKS | _CREDIT_MARKS:
            raise Refusal(_("An amount is marked neither as credit nor as debit."))
        amount = -abs(amount) if mark in _DEBIT_MARKS else abs(amount)
    text, note = (values["remittance"], values["note"]) if values["remittance"] else (values["note"], None)
    line = Line(
        amount,
        currency,
        values["booking_date"],
        values["value_date"],
        bank_reference=said(values["bank_reference"]),
        instructed_amount=size("instructed") or None,
        instructed_currency=currency if size("instructed") else None,
        charges=size("charges") or None,
        end_to_end_id=said(values["end_to_end_id"]),
        batch_id=said(values["batch_id"]),
        mandate_reference=said(values["mandate_reference"]),
        name=said(values["name"] or values["payer" if amount > 0 else "payee"] or _only_party(values)),
        iban=account_number(values["iban"]),
        bic=said(values["bic"]),
        note=said(note or values["kind"]),
    )
    read_text(line, text or "")
    return line


def _only_party(values: dict[str, Any]) -> Any:
    """Some banks head the one column for the other party "Payee", whichever way the money went."""
    return values["payer"] or values["payee"]
