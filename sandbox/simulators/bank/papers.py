"""The files that the simulated bank writes for its customer: statements, status reports, the log and the contract."""

import io
import secrets
import zipfile
from collections.abc import Iterable
from datetime import date

from sandbox.simulators.bank.clearing import Booking, Event, Item, Report, Statement
from sandbox.simulators.bank.markup import EBICS, Xml, document, tag
from sandbox.simulators.bank.subscribers import HOST, PARTNER, Subscriber

BIC = "SANDDEFFXXX"
CUSTOMER = "Sample customer of the Sandbox Bank"

# Name, scope, option, container, message and its version.
Btf = tuple[str, str, str, str, str, str]
SERVICES: dict[Btf, str] = {
    ("SDD", "", "COR", "", "pain.008", ""): "SEPA Core direct debits",
    ("SDD", "", "B2B", "", "pain.008", ""): "SEPA B2B direct debits",
    ("SCT", "", "", "", "pain.001", ""): "SEPA credit transfers",
    ("EOP", "DE", "", "ZIP", "camt.053", ""): "Statements",
    ("REP", "DE", "SDD", "ZIP", "pain.002", ""): "Status reports on direct debits",
    ("REP", "DE", "SCT", "ZIP", "pain.002", ""): "Status reports on credit transfers",
}


def direction(service: Btf) -> str:
    return "BTU" if service[4] in ("pain.008", "pain.001") else "BTD"


def zipped(files: Iterable[bytes]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for number, content in enumerate(files, 1):
            archive.writestr(f"{number:04}.xml", content)
    return out.getvalue()


def _iso(message: str, root: str, day: date, *content: Xml) -> bytes:
    header = tag("GrpHdr", tag("MsgId", secrets.token_hex(8)), tag("CreDtTm", f"{day}T00:00:00Z"))
    return document(tag("Document", tag(root, header, *content), xmlns=f"urn:iso:std:iso:20022:tech:xsd:{message}"))


def _money(path: str, cents: int) -> Xml:
    return tag(path, f"{abs(cents) // 100}.{abs(cents) % 100:02}", Ccy="EUR")


def _signed(cents: int) -> tuple[Xml, Xml]:
    return _money("Amt", cents), tag("CdtDbtInd", "DBIT" if cents < 0 else "CRDT")


def statement_file(statement: Statement) -> bytes:
    balances = (
        tag("Bal", tag("Tp/CdOrPrtry/Cd", code), *_signed(amount), tag("Dt/Dt", statement.day))
        for code, amount in (("OPBD", statement.opening), ("CLBD", statement.closing))
    )
    account = tag("Acct", tag("Id/IBAN", statement.iban), tag("Ccy", "EUR"))
    head = tag("Id", f"{statement.iban[-6:]}-{statement.number}"), tag("ElctrncSeqNb", statement.number), account
    entries = map(_entry, statement.bookings)
    return _iso("camt.053.001.08", "BkToCstmrStmt", statement.day, tag("Stmt", *head, *balances, *entries))


def _entry(booking: Booking) -> Xml:
    first = booking.item or (booking.block.items[0] if booking.block else None)
    if first and first.mandate:
        family, kind = "IDDT", "UPDD" if booking.returned else "ESDD"
    else:
        family, kind = ("ICDT", "RRTN") if booking.returned else ("ICDT" if booking.amount < 0 else "RCDT", "ESCT")
    details = tag("NtryDtls", _details(booking, booking.item)) if booking.item else None
    if block := booking.block:
        details = tag("NtryDtls/Btch", tag("PmtInfId", block.reference), tag("NbOfTxs", len(block.items)))
    return tag(
        "Ntry",
        *_signed(booking.amount),
        tag("Sts/Cd", "BOOK"),
        tag("BookgDt/Dt", booking.day),
        tag("ValDt/Dt", booking.day),
        tag("AcctSvcrRef", booking.reference),
        tag("BkTxCd/Domn", tag("Cd", "PMNT"), tag("Fmly", tag("Cd", family), tag("SubFmlyCd", kind))),
        details,
    )


def _details(booking: Booking, item: Item) -> Xml:
    """Write a booking's transaction details. In a return, debtor and creditor stay those of the original payment."""
    role = "Dbtr" if item.amount > 0 else "Cdtr"
    fee = tag("Chrgs/Rcrd", *_signed(-booking.fee), tag("ChrgInclInd", "true"))
    return tag(
        "TxDtls",
        tag("Refs", tag("EndToEndId", item.end_to_end_id), tag("MndtId", item.mandate) if item.mandate else None),
        _money("Amt", booking.amount),
        _money("AmtDtls/InstdAmt/Amt", item.amount),
        fee if booking.fee else None,
        tag("RltdPties", tag(f"{role}/Pty/Nm", item.name), tag(f"{role}Acct/Id/IBAN", item.iban)),
        tag("RmtInf/Ustrd", item.text) if item.text else None,
        tag("RmtInf/Strd/CdtrRefInf", tag("Tp/CdOrPrtry/Cd", "SCOR"), tag("Ref", item.reference))
        if item.reference
        else None,
        tag("RtrInf/Rsn/Cd", item.reason) if booking.returned else None,
    )


def report_file(report: Report) -> bytes:
    order, parts = report.order, []
    whole = tag("OrgnlMsgId", order.message_id), tag("OrgnlMsgNmId", order.format), tag("GrpSts", report.status)
    if item := report.item:
        block = next(block for block in order.blocks if item in block.items)
        rejection = (
            tag("OrgnlEndToEndId", item.end_to_end_id),
            tag("TxSts", "RJCT"),
            tag("StsRsnInf/Rsn/Cd", item.reason),
        )
        parts.append(tag("OrgnlPmtInfAndSts", tag("OrgnlPmtInfId", block.reference), tag("TxInfAndSts", *rejection)))
    return _iso("pain.002.001.10", "CstmrPmtStsRpt", report.day, tag("OrgnlGrpInfAndSts", *whole), *parts)


def log_file(events: list[Event], day: date) -> bytes:
    whole = tag("OrgnlGrpInfAndSts", tag("OrgnlMsgId", "EBICS"), tag("OrgnlMsgNmId", "EBICS"))
    return _iso("pain.002.001.03", "CstmrPmtStsRpt", day, whole, *map(_step, events))


def _step(event: Event) -> Xml:
    named = {"PartnerID": PARTNER, "TimeStamp": f"{event.at:%Y-%m-%dT%H:%M:%SZ}", "DataDigest": event.digest}
    if event.signing:
        named |= {"OrderID": f"Z{event.order_id[1:]}", "AdminOrderType": "HVE", "OrderIDRef": event.order_id}
    else:
        named |= {"OrderID": event.order_id, "AdminOrderType": "BTU"}
    pairs = (tag("Othr", tag("Id", text), tag("SchmeNm/Prtry", name)) for name, text in named.items() if text)
    reason = tag("StsRsnInf", tag("Orgtr/Id/OrgId", *pairs), tag("Rsn/Cd", event.code) if event.code else None)
    return tag("OrgnlPmtInfAndSts", tag("OrgnlPmtInfId", event.action), reason)


def _offer(service: Btf) -> tuple[Xml, Xml]:
    name, scope, option, container, message, version = service
    return tag("AdminOrderType", direction(service)), tag(
        "Service",
        tag("ServiceName", name),
        tag("Scope", scope) if scope else None,
        tag("ServiceOption", option) if option else None,
        tag("Container", containerType=container) if container else None,
        tag("MsgName", message, **({"version": version} if version else {})),
    )


def contract_file(subscriber: Subscriber, ibans: Iterable[str], services: dict[Btf, str]) -> bytes:
    accounts = (
        tag(
            "AccountInfo",
            tag("AccountNumber", iban, international="true"),
            tag("BankCode", BIC, international="true"),
            tag("AccountHolder", CUSTOMER),
            ID=f"ACCOUNT{number}",
            Currency="EUR",
        )
        for number, iban in enumerate(ibans, 1)
    )
    offers = (tag("OrderInfo", *_offer(service), tag("Description", text)) for service, text in services.items())
    levels = {"BTU": {"AuthorisationLevel": subscriber.signature_class}, "BTD": {}}
    permissions = (tag("Permission", *_offer(service), **levels[direction(service)]) for service in services)
    partner = tag("PartnerInfo", tag("AddressInfo/Name", CUSTOMER), tag("BankInfo/HostID", HOST), *accounts, *offers)
    user = tag("UserInfo", tag("UserID", subscriber.user_id, Status="1"), *permissions)
    return document(tag("HTDResponseOrderData", partner, user, xmlns=EBICS))
