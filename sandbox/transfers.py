"""Sample transfers as a bank reports them, for the demo, the tests and the benchmark."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from xml.sax.saxutils import escape

from stdnum import iban

_MESSAGES = {
    "053": ("BkToCstmrStmt", "Stmt"),
    "052": ("BkToCstmrAcctRpt", "Rpt"),
    "054": ("BkToCstmrDbtCdtNtfctn", "Ntfctn"),
}


@dataclass
class Transfer:
    """A sample transfer. `amount` is positive for a credit, and with `details` it is a batch."""

    amount: str
    text: str | Sequence[str] = ()
    name: str | None = None
    iban: str | None = None
    day: date | None = None
    reference: str | None = None
    end_to_end_id: str | None = None
    details: Sequence["Transfer"] = ()
    more: str = ""  # further XML for its transaction details
    batch: str = ""  # the XML inside Btch


def sample_iban(number: int) -> str:
    """Return a valid IBAN under a bank code that no bank has."""
    national = f"99999999{number:010}"
    return f"DE{iban.calc_check_digits(f'DE00{national}')}{national}"


def camt(
    account: str,
    day: date,
    transfers: Iterable[Transfer],
    *,
    kind: str = "053",
    opening: str | None = "0.00",
    statement_id: str = "SAMPLE",
) -> bytes:
    """Return a camt file of version 08. `day` is the date of the transfers that have none."""
    message, report = _MESSAGES[kind]
    entries, total = [], Decimal(opening or 0)
    for transfer in transfers:
        entries.append(_entry(transfer, transfer.day or day).encode())
        total += Decimal(transfer.amount)
    balances = ""
    if opening is not None and kind != "054":
        balances = "".join(
            f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(amount)}<Dt><Dt>{day}</Dt></Dt></Bal>"
            for code, amount in (("OPBD", opening), ("CLBD", str(total)))
        )
    head = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{kind}.001.08"><{message}>\n'
        f"<GrpHdr><MsgId>{statement_id}</MsgId><CreDtTm>{day}T23:00:00</CreDtTm></GrpHdr>\n"
        f"<{report}><Id>{statement_id}</Id><Acct><Id><IBAN>{account}</IBAN></Id><Ccy>EUR</Ccy></Acct>{balances}"
    )
    return b"\n".join([head.encode(), *entries, f"</{report}></{message}></Document>\n".encode()])


def _amount(amount: str) -> str:
    direction = "DBIT" if amount.startswith("-") else "CRDT"
    return f'<Amt Ccy="EUR">{amount.lstrip("-")}</Amt><CdtDbtInd>{direction}</CdtDbtInd>'


def _element(path: str, text: str | None) -> str:
    names = path.split("/")
    opening, closing = "".join(f"<{name}>" for name in names), "".join(f"</{name}>" for name in reversed(names))
    return f"{opening}{escape(text)}{closing}" if text else ""


def _entry(transfer: Transfer, day: date) -> str:
    details = "".join(map(_detail, transfer.details or [transfer]))
    batch = f"<Btch>{transfer.batch}</Btch>" if transfer.batch else ""
    family = "ICDT" if transfer.amount.startswith("-") else "RCDT"
    return (
        f"<Ntry>{_amount(transfer.amount)}<Sts><Cd>BOOK</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
        f"<ValDt><Dt>{day}</Dt></ValDt>{_element('AcctSvcrRef', transfer.reference)}"
        f"<BkTxCd><Domn><Cd>PMNT</Cd><Fmly><Cd>{family}</Cd><SubFmlyCd>ESCT</SubFmlyCd></Fmly></Domn></BkTxCd>"
        f"<NtryDtls>{batch}{details}</NtryDtls></Ntry>"
    )


def _detail(transfer: Transfer) -> str:
    if not (transfer.text or transfer.name or transfer.end_to_end_id or transfer.more):
        return ""
    role = "Cdtr" if transfer.amount.startswith("-") else "Dbtr"
    party = _element(f"{role}/Pty/Nm", transfer.name) + _element(f"{role}Acct/Id/IBAN", transfer.iban)
    rows = [transfer.text] if isinstance(transfer.text, str) else transfer.text
    return (
        f"<TxDtls>{_element('Refs/EndToEndId', transfer.end_to_end_id or 'NOTPROVIDED')}{_amount(transfer.amount)}"
        f"<RltdPties>{party}</RltdPties><RmtInf>{''.join(_element('Ustrd', row) for row in rows)}</RmtInf>"
        f"{transfer.more}</TxDtls>"
    )
