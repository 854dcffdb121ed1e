"""camt.052, camt.053 and camt.054 in every version, streamed.

Elements are read by their local names and in any order, because many banks break their own schema.
"""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import IO, Any, NamedTuple

from lxml import etree

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, said
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money, checked_currency, exponent, to_minor

Fields = dict[str, str]

_REPORTS = {"Stmt": Format.CAMT_053, "Rpt": Format.CAMT_052, "Ntfctn": Format.CAMT_054}
_MESSAGES = {"BkToCstmrStmt", "BkToCstmrAcctRpt", "BkToCstmrDbtCdtNtfctn"}
_WATCHED = [f"{{*}}{name}" for name in (*_REPORTS, "Acct", "Ntry", "TxDtls")]
_UNREAD = {"PstlAdr", "RltdDts", "TxDtls", "Ntry", "Bal", "Avlbty", "Ownr", "Svcr", "CtctDtls"}
# Later versions wrap a party in Pty and rename BIC; both are read as the earlier ones have them.
_RENAMED = {"Pty": "", "BICFI": "/BIC"}
_RETURN_CODES = {"UPDD", "RRTN", "PRDD", "RCDD", "RPCR", "UPCQ"}
# The German banks' business transaction codes for returned debits and transfers.
_GERMAN_RETURN = re.compile(r"N\w{3}\+(108|109|159|160|181|184)\b")
_STRUCTURED = ("/RmtInf/Strd/RfrdDocInf/Nb", "/RmtInf/Strd/AddtlRmtInf")


class _Detail(NamedTuple):
    """A transaction inside an entry, before it is known which of its amounts was booked and in which direction."""

    line: StatementLine
    amounts: tuple[Money | None, ...]
    direction: str | None
    included_charges: int
    debtor: tuple[str | None, str | None, str | None]
    creditor: tuple[str | None, str | None, str | None]
    ultimate: tuple[str | None, str | None]  # the names of the ultimate debtor and the ultimate creditor


def read_camt(content: IO[bytes], encoding: str | None = None) -> list[Contents]:
    """Return the statements of a camt file. Raises lxml's error if the XML is not well formed."""
    events = etree.iterparse(
        content,
        tag=_WATCHED,
        encoding=encoding,
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    statements = list(_statements(events))
    root: Any = events.root
    if root.getroottree().docinfo.doctype:
        raise Refusal(_("The XML file has a document type declaration, which no bank statement has."))
    if not statements:
        kind = re.search(r"[a-z]{4}\.\d{3}", root.tag)
        message = _("This XML file is no camt.052, camt.053 or camt.054 with a statement in it. It holds: %(kind)s.")
        raise Refusal(message % {"kind": kind[0] if kind else _local(root.tag)})
    return statements


def _statements(events: Any) -> Iterator[Contents]:
    statement, unbooked = Contents(Format.CAMT_053), 0
    details: list[_Detail] = []
    for _event, element in events:
        name, parent = _local(element.tag), element.getparent()
        try:
            if name == "TxDtls":
                details.append(_detail(_fields(element), element, statement.currency))
            elif name == "Ntry":
                unbooked += not _book(statement, element, details)
                details = []
            elif name == "Acct" and parent is not None and _local(parent.tag) in _REPORTS:
                account = _fields(element)
                number = account.get("/Id/IBAN") or account.get("/Id/Othr/Id") or account.get("/Id/PrtryAcct/Id")
                statement.account = account_number(number or account.get("/Id/BBAN"))
                statement.currency = checked_currency(account["/Ccy"]) if "/Ccy" in account else None
            elif name in _REPORTS and parent is not None and _local(parent.tag).removesuffix("V01") in _MESSAGES:
                yield _finished(statement, element, unbooked)
                statement, unbooked = Contents(Format.CAMT_053), 0
            else:
                continue
        except Refusal as refusal:
            raise Refusal(_("Line %(line)s: %(message)s", line=element.sourceline, message=refusal)) from None
        element.clear()
        if (previous := element.getprevious()) is not None and previous.tag == element.tag:
            parent.remove(previous)


@lru_cache(maxsize=1024)
def _local(tag: Any) -> str:
    return tag.rpartition("}")[2] if isinstance(tag, str) else ""


@lru_cache(maxsize=8192)
def _path(parent: str, tag: Any) -> str | None:
    name = _local(tag)
    return None if not name or name in _UNREAD else parent + _RENAMED.get(name, f"/{name}")


def _fields(element: Any, parent: str = "", found: Fields | None = None) -> Fields:
    """Return the texts below an element by their paths. Those of a repeated element are joined, one to a line."""
    found = {} if found is None else found
    for child in element:
        if (path := _path(parent, child.tag)) is None:
            continue
        if len(child):
            _fields(child, path, found)
            if path == "/Chrgs":
                found[path] = ""
        elif (text := child.text) and (text := text.strip()):
            found[path] = f"{found[path]}\n{text}" if path in found else text
            if path.endswith("Amt"):
                found[path + "@"] = child.get("Ccy", "")
    return found


def _money(fields: Fields, path: str, currency: str | None) -> Money | None:
    """Read an amount and ignore its sign, because the direction has an element of its own."""
    if path not in fields:
        return None
    currency = _currency(fields[path + "@"] or currency or "")
    text = fields[path]
    whole, _point, fraction = text.partition(".")
    if len(fraction) == exponent(currency) and len(text) < 12 and (digits := whole + fraction).isdecimal():
        return Money(int(digits), currency)
    return Money(abs(to_minor(text, currency)), currency)


def _side_amount(fields: Fields, path: str, currency: str | None) -> Money | None:
    """Read an amount that only informs, such as one before an exchange. Returns None if it is flawed."""
    try:
        return _money(fields, path, currency)
    except Refusal:
        return None


@lru_cache(maxsize=64)
def _currency(code: str) -> str:
    if not code:
        raise Refusal(_("An amount has no currency."))
    return checked_currency(code)


def _date(fields: Fields, path: str) -> date | None:
    text = fields.get(f"{path}/Dt") or fields.get(f"{path}/DtTm") or fields.get(path)
    return _day(text[:10]) if text else None


@lru_cache(maxsize=1024)
def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise Refusal(_("“%(value)s” is not a date.", value=text)) from None


def _sign(fields: Fields) -> int:
    direction = fields.get("/CdtDbtInd", "").upper()
    if direction not in ("CRDT", "DBIT"):
        raise Refusal(_("An amount is marked neither as credit nor as debit."))
    return 1 if direction == "CRDT" else -1


def _charges(fields: Fields, element: Any, currency: str | None) -> tuple[int | None, int]:
    """Return the sum of all charges, and of those that the bank marks as included in the amount."""
    if "/Chrgs" not in fields:
        return None, 0
    total = included = 0
    for block in element.iterfind("{*}Chrgs"):
        records = [_fields(record) for record in block.findall("{*}Rcrd") or [block]]
        for record in records:
            charge = _side_amount(record, "/Amt", currency) or _side_amount(record, "/TtlChrgsAndTaxAmt", currency)
            if charge and currency in (None, charge.currency):
                size = -charge.minor if record.get("/CdtDbtInd") == "CRDT" else charge.minor
                total += size
                included += size if record.get("/ChrgInclInd") in ("true", "1") else 0
    return abs(total) or None, max(included, 0)


def _party(fields: Fields, role: str) -> tuple[str | None, str | None, str | None]:
    get = fields.get
    return (
        said(get(f"/RltdPties/{role}/Nm") or get(f"/RltdPties/Ultmt{role}/Nm")),
        account_number(get(f"/RltdPties/{role}Acct/Id/IBAN") or get(f"/RltdPties/{role}Acct/Id/Othr/Id")),
        get(f"/RltdAgts/{role}Agt/FinInstnId/BIC"),
    )


@lru_cache(maxsize=256)
def _code(domain: str | None, family: str | None, kind: str | None, own: str | None) -> tuple[str | None, bool]:
    """Return the bank's transaction code, and whether it is one of a return."""
    code = " ".join(filter(None, ("/".join(filter(None, (domain, family, kind))), own)))
    return code or None, kind in _RETURN_CODES or bool(own and _GERMAN_RETURN.match(own))


def _code_of(fields: Fields) -> tuple[str | None, bool]:
    get = fields.get
    return _code(
        get("/BkTxCd/Domn/Cd"), get("/BkTxCd/Domn/Fmly/Cd"), get("/BkTxCd/Domn/Fmly/SubFmlyCd"), get("/BkTxCd/Prtry/Cd")
    )


def _detail(fields: Fields, element: Any, currency: str | None) -> _Detail:
    get = fields.get
    own = _side_amount(fields, "/Amt", currency)
    moved = _side_amount(fields, "/AmtDtls/TxAmt/Amt", currency)
    instructed = _side_amount(fields, "/AmtDtls/InstdAmt/Amt", currency)
    charges, included = _charges(fields, element, currency)
    code, is_return = _code_of(fields)
    reason, reason_text = get("/RtrInf/Rsn/Cd") or get("/RtrInf/Rsn/Prtry"), said(get("/RtrInf/AddtlInf"))
    line = StatementLine(
        0,
        "",
        date.min,
        bank_reference=said(get("/Refs/AcctSvcrRef")),
        instructed_amount=instructed.minor if instructed else None,
        instructed_currency=instructed.currency if instructed else None,
        charges=charges,
        end_to_end_id=said(get("/Refs/EndToEndId")),
        batch_id=said(get("/Refs/PmtInfId")),
        message_id=said(get("/Refs/MsgId")),
        mandate_reference=said(get("/Refs/MndtId")),
        remittance=said(" ".join(filter(None, map(get, ("/RmtInf/Ustrd", *_STRUCTURED))))),
        creditor_reference=said(get("/RmtInf/Strd/CdtrRefInf/Ref") or get("/RmtInf/Strd/CdtrRefInf/CdtrRef")),
        note=said(get("/AddtlTxInf")),
        code=code,
        is_return=is_return or bool(reason or reason_text),
        return_reason=reason,
        return_text=reason_text,
    )
    if "/RmtInf/Strd/RfrdDocAmt/RmtdAmt" in fields or "/RmtInf/Strd/RfrdDocAmt/DuePyblAmt" in fields:
        line.stated_amounts = _stated_amounts(element, currency)
    ultimate = get("/RltdPties/UltmtDbtr/Nm"), get("/RltdPties/UltmtCdtr/Nm")
    amounts = (own, moved, _side_amount(fields, "/AmtDtls/CntrValAmt/Amt", currency), instructed)
    return _Detail(line, amounts, get("/CdtDbtInd"), included, _party(fields, "Dbtr"), _party(fields, "Cdtr"), ultimate)


def _stated_amounts(element: Any, currency: str | None) -> list[Any] | None:
    """Return the number and amount of each document in the structured remittance.

    A credit note's amount is negative.
    """
    stated = []
    for block in map(_fields, element.iterfind("{*}RmtInf/{*}Strd")):
        number = said(block.get("/RfrdDocInf/Nb") or block.get("/CdtrRefInf/Ref"))
        paid, credited, due = (
            _side_amount(block, f"/RfrdDocAmt/{name}", currency) for name in ("RmtdAmt", "CdtNoteAmt", "DuePyblAmt")
        )
        is_credit = block.get("/RfrdDocInf/Tp/CdOrPrtry/Cd") == "CREN" or bool(credited and not paid and not due)
        if number and (amount := paid or (credited if is_credit else None) or due):
            stated.append([number, -amount.minor if is_credit else amount.minor])
    return stated or None


def _book(statement: Contents, element: Any, details: list[_Detail]) -> bool:
    """Add an entry to the statement. Returns False for one that is not booked."""
    fields = _fields(element)
    get = fields.get
    status = get("/Sts") or get("/Sts/Cd") or get("/Sts/Prtry") or "BOOK"
    if status.upper() not in ("BOOK", "BOOKED"):
        return False
    if (booked := _money(fields, "/Amt", statement.currency)) is None:
        raise Refusal(_("A booking has no amount."))
    total, currency = _sign(fields) * booked.minor, booked.currency
    count = sum(int(number[:9]) for number in get("/NtryDtls/Btch/NbOfTxs", "").split() if number[:9].isdecimal())
    charges, included = _charges(fields, element, currency)
    amounts = _split(details, total, currency, charges or 0) if len(details) > 1 else None
    if amounts is None:
        transactions = max(len(details), 1)
        if transactions > 1:
            message = _("The details of a booking of %(amount)s do not add up to it, so it is kept as one item.")
            statement.warn(message % {"amount": booked})
        # One detail of many that were announced describes the booking only if it is for the whole amount.
        if len(details) != 1 or (count > 1 and booked not in details[0].amounts):
            transactions = max(transactions, count)
        details, amounts = [_whole(fields, details, transactions, currency, charges, included)], [total]
    value_date = _date(fields, "/ValDt")
    day = _date(fields, "/BookgDt") or value_date or date.min
    reference, note = said(get("/AcctSvcrRef")), said(get("/AddtlNtryInf"))
    batch_id, message_id = (
        said(get(f"/NtryDtls/Btch/{name}", "").partition("\n")[0]) for name in ("PmtInfId", "MsgId")
    )
    code, is_return = _code_of(fields)
    is_return = is_return or get("/RvslInd") in ("true", "1")
    lines = []
    for detail, amount in zip(details, amounts, strict=True):
        line = detail.line
        line.amount, line.currency, line.booking_date, line.value_date = amount, currency, day, value_date
        line.booking_reference, line.bank_reference = reference, line.bank_reference or reference
        line.batch_id, line.message_id = line.batch_id or batch_id, line.message_id or message_id
        line.note, line.code, line.is_return = line.note or note, line.code or code, line.is_return or is_return
        moved = detail.amounts[1]
        line.transaction_amount = moved.minor if moved and moved.currency == currency else None
        line.name, line.iban, line.bic = _other_party(detail, statement.account)
        line.ultimate_name = said(detail.ultimate[(amount > 0) == line.is_return])
        line.take_out_charges(detail.included_charges)
        lines.append(line)
    if fee := total - sum(amounts):
        note = _("Charges for the batch")
        lines.append(
            StatementLine(fee, currency, day, value_date, booking_reference=reference, charges=abs(fee), note=note)
        )
    statement.book(*lines)
    return True


def _whole(
    fields: Fields, details: list[_Detail], transactions: int, currency: str, charges: int | None, included: int
) -> _Detail:
    """Return the single item of an entry that is not broken down. The entry supplies what its detail leaves out."""
    if transactions > 1 or not details:
        detail = _detail({}, None, currency)
        detail.line.transactions = transactions
        if len(batch_ids := {other.line.batch_id for other in details}) == 1:
            detail.line.batch_id = batch_ids.pop()
    else:
        detail = details[0]
    line = detail.line
    if line.instructed_amount is None and (instructed := _side_amount(fields, "/AmtDtls/InstdAmt/Amt", currency)):
        line.instructed_amount, line.instructed_currency = instructed
    if detail.amounts[1] is None and (moved := _side_amount(fields, "/AmtDtls/TxAmt/Amt", currency)):
        detail = detail._replace(amounts=(detail.amounts[0], moved, *detail.amounts[2:]))
    if charges and line.charges is None:
        line.charges, detail = charges, detail._replace(included_charges=included)
    return detail


def _split(details: list[_Detail], total: int, currency: str, entry_charges: int) -> list[int] | None:
    """Return the details' amounts, in the first reading in which they add up to the entry."""
    sign = 1 if total > 0 else -1
    own_signs = [{"CRDT": 1, "DBIT": -1}.get(detail.direction or "", sign) for detail in details]
    readings = []
    for first in range(4):
        sizes = [next((a.minor for a in d.amounts[first:] if a and a.currency == currency), None) for d in details]
        if None not in sizes:
            for signs in (own_signs, [sign] * len(details)):
                amounts = [direction * (size or 0) for direction, size in zip(signs, sizes, strict=True)]
                charged = [amount - (d.line.charges or 0) for amount, d in zip(amounts, details, strict=True)]
                for reading in (amounts, charged):
                    if sum(reading) == total:
                        return reading
                readings.append(amounts)
    return next((amounts for amounts in readings if sum(amounts) - entry_charges == total), None)


def _other_party(detail: _Detail, own_account: str | None) -> tuple[str | None, str | None, str | None]:
    """Return the details of an item's other party.

    In a return, most banks keep the original roles, and some swap them.
    """
    line = detail.line
    likely, other = detail.debtor, detail.creditor
    if (line.amount > 0) == line.is_return:
        likely, other = other, likely
    if line.is_return and (not any(likely[:2]) or (likely[1] and likely[1] == own_account)):
        return other
    return likely


def _finished(statement: Contents, element: Any, unbooked: int) -> Contents:
    fields, name = _fields(element), _local(element.tag)
    statement.format, statement.reference = _REPORTS[name], said(fields.get("/Id"))
    page = fields.get(f"/{name}Pgntn/PgNb") or element.getparent().findtext("{*}GrpHdr/{*}MsgPgntn/{*}PgNb") or ""
    statement.page = int(page) if page.isdecimal() and len(page) < 9 else None
    if statement.account is None:
        raise Refusal(_("The statement names no account."))
    _read_balances(statement, [_fields(balance) for balance in element.iterfind("{*}Bal")])
    if undated := [line for line in statement.lines if line.booking_date is date.min]:
        day = statement.closing_date or _date(fields, "/FrToDt/ToDtTm") or _date(fields, "/CreDtTm")
        if day is None:
            raise Refusal(_("A booking has no date."))
        for line in undated:
            line.booking_date = day
    declared, present = fields.get("/TxsSummry/TtlNtries/NbOfNtries", ""), statement.bookings + unbooked
    if declared.isdecimal() and int(declared[:18]) not in (present, statement.bookings) and statement.page is None:
        message = _("The statement announces %(declared)s bookings, but has %(present)s.")
        statement.warn(message % {"declared": declared, "present": present})
    return statement.finish()


def _read_balances(statement: Contents, balances: list[Fields]) -> None:
    def of_type(code: str) -> list[Fields]:
        return [b for b in balances if code in (b.get("/Tp/CdOrPrtry/Cd"), b.get("/Tp/Cd")) and "/Amt" in b]

    opening = next(iter(of_type("OPBD") or of_type("PRCD")), None)
    closing = next(reversed(of_type("CLBD")), None)
    if opening and (amount := _money(opening, "/Amt", statement.currency)):
        statement.currency = statement.currency or amount.currency
        statement.opening_balance, statement.opening_date = _sign(opening) * amount.minor, _date(opening, "/Dt")
    if closing and (amount := _money(closing, "/Amt", statement.currency)):
        statement.currency = statement.currency or amount.currency
        statement.closing_balance, statement.closing_date = _sign(closing) * amount.minor, _date(closing, "/Dt")
