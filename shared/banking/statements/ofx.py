"""OFX and QFX. Version 1 is SGML, whose fields have no closing tags, and version 2 is XML; both are read alike."""

import html
import re
from collections.abc import Iterator
from datetime import date

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, said
from shared.banking.statements.fixed_width import cut_off
from shared.banking.statements.narratives import read_text
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import checked_currency, to_minor

Fields = dict[str, str]

_TAG = re.compile(r"<(/?)([A-Za-z][\w.]{0,40})\s*>(?:\s*<!\[CDATA\[(.{0,50000}?)\]\]>|([^<]*))", re.DOTALL)
_STATEMENTS = ("STMTRS", "CCSTMTRS")
# The groups whose fields have the same names as others, and so keep the group's name in front.
_GROUPS = ("BANKACCTTO", "CCACCTTO", "LEDGERBAL", "AVAILBAL", "CURRENCY", "ORIGCURRENCY", "STMTTRNP", "BALLIST")
_DEBIT_TYPES = ("DEBIT", "FEE", "SRVCHG", "DIRECTDEBIT", "REPEATPMT")


def is_ofx(head: str) -> bool:
    return bool(re.match(r"\s*(OFXHEADER\s*:|(<[?!][^>]*>\s*)*<(\?OFX|OFX)\b)", head, re.IGNORECASE))


def read_ofx(text: str) -> list[Contents]:
    statements = [_statement(fields, transactions) for fields, transactions in _statements(text.replace("\0", ""))]
    if not re.search(r"</OFX>", text[-1000:], re.IGNORECASE):
        raise cut_off(len(statements) + 1)
    if not statements:
        raise Refusal(_("This OFX file holds no statement of a bank account or a card."))
    return statements


def _statements(text: str) -> Iterator[tuple[Fields, list[Fields]]]:
    """Yield each statement's own fields, and those of each of its transactions."""
    statement: Fields = {}
    transactions: list[Fields] = []
    fields, group = statement, ""
    for tag in _TAG.finditer(text):
        closes, name = bool(tag[1]), tag[2].upper()
        value = (tag[3] or html.unescape(tag[4] or "")).strip()
        if name in _STATEMENTS:
            if closes:
                yield statement, transactions
            statement, transactions = {}, []
            fields, group = statement, ""
        elif name == "STMTTRN":
            fields, group = statement if closes else {}, ""
            if not closes:
                transactions.append(fields)
        elif name in _GROUPS and not value and group in ("", f"{name}."):
            group = "" if closes else f"{name}."
        elif value and not closes:
            fields.setdefault(group + name, value)


def _statement(fields: Fields, transactions: list[Fields]) -> Contents:
    bank = fields.get("BANKID", "") + fields.get("BRANCHID", "")
    account = account_number(fields.get("ACCTID"))
    if account and bank.isdecimal() and not re.match(r"[A-Z]{2}\d\d", account):
        account = f"{bank}/{account}"
    currency = checked_currency(fields.get("CURDEF", ""))
    statement = Contents(Format.OFX, account, currency)
    # A few banks write every amount without a sign, and leave the direction to the type.
    unsigned = not any("-" in transaction.get("TRNAMT", "") for transaction in transactions)
    for number, transaction in enumerate(transactions, 1):
        try:
            line = _line(transaction, currency)
        except Refusal as refusal:
            raise Refusal(_("Booking %(number)s: %(message)s", number=number, message=refusal)) from None
        if unsigned and line.code in _DEBIT_TYPES:
            line.amount = -line.amount
        if "CORRECTFITID" in transaction:
            message = _("The bank corrects its earlier booking %(reference)s. The correction was not imported.")
            statement.warn(message % {"reference": transaction["CORRECTFITID"][:100]})
        else:
            statement.book(line)
    if "LEDGERBAL.BALAMT" in fields:
        statement.closing_balance = _amount(fields["LEDGERBAL.BALAMT"], currency)
    statement.closing_date = _date(fields.get("DTEND", ""))
    return statement.finish()


def _line(fields: Fields, currency: str) -> StatementLine:
    if (day := _date(fields.get("DTPOSTED", ""))) is None:
        raise Refusal(_("“%(value)s” is not a date.", value=fields.get("DTPOSTED", "")[:30]))
    currency = checked_currency(fields.get("CURRENCY.CURSYM", currency))
    line = StatementLine(
        _amount(fields.get("TRNAMT", ""), currency),
        currency,
        day,
        _date(fields.get("DTAVAIL", "")),
        bank_reference=said(fields.get("FITID")),
        name=said(fields.get("EXTDNAME") or fields.get("NAME")),
        iban=account_number(fields.get("BANKACCTTO.ACCTID")),
        code=said(fields.get("TRNTYPE", "").upper()),
    )
    # Many banks put the start of the text where the name belongs. Digits give that away.
    memo = fields.get("MEMO", "")
    start = line.name if line.name and re.search(r"\d", line.name) and line.name not in memo else ""
    read_text(line, f"{start} {memo}")
    return line


def _amount(text: str, currency: str) -> int:
    digits = re.sub(r"\s", "", text)[:40]
    if "," in digits and "." in digits:  # the first of the two marks groups thousands
        digits = digits.replace(min(",.", key=digits.index), "")
    return to_minor(digits.replace(",", "."), currency)


def _date(text: str) -> date | None:
    """Read the day as the bank wrote it, in the bank's own time zone."""
    try:
        return date.fromisoformat(text.replace("-", "")[:8])
    except ValueError:
        return None
