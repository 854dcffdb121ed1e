"""The text that comes with a booking in MT940 and CSV. Each country packs its fields into it in its own way."""

import re

from shared.banking.statements.contents import StatementLine, account_number, is_iban, said
from shared.core.errors import Refusal
from shared.core.money import to_minor

_SUBFIELDS = re.compile(r"(\d{3})?\s*([?~<>^])(?=\d\d)")
_SUBFIELD_WIDTH = 27
_LINE_WIDTH = 65
_SEPA_TAGS = re.compile(r"(EREF|KREF|MREF|CRED|DEBT|COAM|OAMT|SVWZ|ABWA|ABWE|IBAN|BIC|PURP|SQTP|RREF)\+|(MTLG):")
_LABELS = re.compile(
    r"\b(End-to-End-Ref\.?|EREF|Mandatsref(?:erenz)?|MREF|Kundenreferenz|Gl(?:ä|ae)ubiger-ID|CRED|IBAN|BIC): ?(\S+)",
    re.IGNORECASE,
)
_LABELLED = {"end-": "EREF", "mand": "MREF", "kund": "KREF", "gläu": "CRED", "glae": "CRED"}
_SLASHED = re.compile(
    r"/(TRTP|RTYP|EREF|PREF|MARF|CSID|IBAN|BBAN|BIC|NAME|ADDR|REMI|ORDP|BENM|CNTP|RTRN|NRTX|ISDT|PURP|ULTC|ULTD|ULTB"
    r"|ACCW|PIND|OCMT|CHGS|EXCH|ID|SWOC|TRCD)/"
)
_NAMED = re.compile(r"\b(?:NAAM|OD|AUFTRAGGEBER|Auftraggeber): ?(.+?)(?= ?(?:;|MITTEILUNGEN:|Buchungstext:|$))")
_DUTCH_ACCOUNT = re.compile(r"\bREK: ?(\w+)/?")
_RETURN_CODES = {"108", "109", "159", "160", "181", "184"}
_RETURN_WORDS = re.compile(r"R(Ü|UE?)CK(LASTSCHRIFT|BELASTUNG|(Ü|UE)BERWEISUNG)|RETOURE|\bSTORNO", re.IGNORECASE)
_REASON = re.compile(r"\b(?:A[CGM]|BE|FF|M[DS]|R[CR]|SL)\d\d\b")
# German banks give the reason of a return as a number in subfield 34.
_KEYED_REASONS = "AC01 AC04 AC06 AG01 AG02 AM04 AM05 BE04 MD01 MD02 FF01 MD06 MD07 MS03 RC01 TM01 RR01 SL01"
_REASON_KEYS = dict(enumerate(_KEYED_REASONS.split(), 901))


def read_field_86(line: StatementLine, rows: list[str]) -> None:
    """Fill a line from the rows of its MT940 field 86."""
    joined = "".join(rows)
    if start := _SUBFIELDS.match(joined):
        _read_subfields(line, joined[start.end(1) if start[1] else 0 :], start[1], start[2])
    elif _SLASHED.match(joined):
        _read_slashed(line, joined)
    else:
        read_text(line, "".join(row if len(row) >= _LINE_WIDTH - 4 else f"{row} " for row in rows))


def _read_subfields(line: StatementLine, text: str, code: str | None, separator: str) -> None:
    parts = re.split(rf"{re.escape(separator)}(\d\d)", text)
    fields: dict[int, str] = {}
    for number, value in zip(map(int, parts[1::2]), parts[2::2], strict=True):
        fields[number] = fields.get(number, "") + value

    def joined(*numbers: int) -> str:
        """Join these subfields. A full subfield runs on in the next, even in the middle of a word."""
        pieces = (fields.get(number, "") for number in numbers)
        return "".join(piece if len(piece) >= _SUBFIELD_WIDTH else f"{piece} " for piece in pieces)

    line.code, line.note = " ".join(filter(None, (line.code, code))), said(fields.get(0)) or line.note
    line.name, line.iban = said(joined(32, 33)), account_number(fields.get(38) or fields.get(31))
    line.bic = bic if (bic := said(fields.get(30))) and not bic.isdecimal() else None
    line.is_return = line.is_return or code in _RETURN_CODES
    if line.is_return and (key := fields.get(34, "").strip()).isdecimal():
        line.return_reason = _REASON_KEYS.get(int(key[:9]))
    read_text(line, joined(*range(20, 30), *range(60, 64)))


def _read_slashed(line: StatementLine, text: str) -> None:
    parts = _SLASHED.split(text)
    fields = dict(zip(reversed(parts[1::2]), reversed(parts[2::2]), strict=True))

    def value(tag: str) -> str | None:
        return said(fields.get(tag, "").strip("/"))

    iban, bic, name = f"{fields.get('CNTP', '')}//".split("/")[:3]
    line.name, line.bic = value("NAME") or said(name), value("BIC") or said(bic)
    line.iban = account_number(value("IBAN") or value("BBAN") or iban) or line.iban
    line.end_to_end_id, line.batch_id, line.mandate_reference = value("EREF"), value("PREF"), value("MARF")
    line.ultimate_name = said((value("ULTD" if line.amount > 0 else "ULTC") or "").partition("/")[0])
    line.note = value("TRTP") or value("RTYP") or line.note
    remittance = value("REMI") or ""
    if structured := re.match(r"STRD/\w*/|CDTRREFTP.*CDTRREF/", remittance):
        line.creditor_reference = said(remittance[structured.end() :])
    else:
        line.remittance = said(remittance.removeprefix("USTD//"))
    if (count := value("NRTX") or "").isdecimal():
        line.transactions = max(int(count[:9]), 1)
    if "RTRN" in fields or "RTYP" in fields:
        reason = _REASON.search(fields.get("RTRN", ""))
        line.is_return, line.return_reason, line.return_text = True, reason[0] if reason else None, value("RTRN")


def read_text(line: StatementLine, text: str) -> None:
    """Take the references out of a free text, and keep the rest as the remittance. Known fields stay as they are."""
    rest, *tagged = _SEPA_TAGS.split(text)
    fields = {tag or note: value for tag, note, value in zip(tagged[::3], tagged[1::3], tagged[2::3], strict=True)}
    rest = f"{rest} {fields.get('SVWZ', '')}"
    for label, value in _LABELS.findall(rest):
        fields.setdefault(_LABELLED.get(label[:4].lower(), label.upper()), value)
    rest = _LABELS.sub("", rest)
    if not line.name and (named := _NAMED.search(rest)):
        line.name, rest = said(named[1]), rest.replace(named[0], " ")
    if account := _DUTCH_ACCOUNT.search(rest):
        fields["IBAN"], rest = account[1], rest.replace(account[0], " ")
    line.remittance = said(rest)
    line.end_to_end_id = line.end_to_end_id or said(fields.get("EREF"))
    line.batch_id = line.batch_id or said(fields.get("KREF"))
    line.mandate_reference = line.mandate_reference or said(fields.get("MREF"))
    line.bic = line.bic or said(fields.get("BIC"))
    line.ultimate_name = line.ultimate_name or said(fields.get("ABWA" if line.amount > 0 else "ABWE"))
    if not is_iban(line.iban) and is_iban(iban := account_number(fields.get("IBAN"))):
        line.iban = iban
    line.is_return = line.is_return or bool(_RETURN_WORDS.search(line.note or ""))
    if line.is_return:
        reason = _REASON.search(text)
        line.return_reason = line.return_reason or (reason[0] if reason else None)
        line.return_text = said(fields.get("MTLG"))
    if original := _size(fields.get("OAMT"), line.currency):
        line.instructed_amount, line.instructed_currency = original, line.currency
    line.charges = line.charges or _size(fields.get("COAM"), line.currency)
    line.take_out_charges()


def _size(text: str | None, currency: str) -> int | None:
    found = re.search(r"\d+[.,]\d*", text or "")
    try:
        return to_minor(found[0].replace(",", "."), currency) if found else None
    except Refusal:
        return None
