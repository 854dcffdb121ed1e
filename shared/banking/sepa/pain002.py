"""Reading payment status reports (pain.002) of any version, with or without their namespace."""

import io
from dataclasses import dataclass, field

from lxml import etree

from shared.banking.archives import files_in
from shared.core.errors import Refusal
from shared.core.i18n import _

_ROOT = "CstmrPmtStsRpt"
_MARKS = [_ROOT.encode(encoding) for encoding in ("ascii", "utf-16-le")]
_HEAD_BYTES = 2**14


@dataclass(frozen=True)
class Status:
    """The status that a report gives to a file, a block or a transaction. `reference` is the id that we gave it."""

    reference: str
    status: str
    code: str | None
    text: str | None
    parts: list["Status"] = field(default_factory=list)

    @property
    def rejected(self) -> bool:
        return self.status == "RJCT"


def is_status_report(content: bytes) -> bool:
    """Whether a file is a pain.002 status report, or a zip that holds only such reports."""
    try:
        heads = list(files_in(content, _HEAD_BYTES))
    except Refusal:
        return False
    return bool(heads) and all(any(mark in head for mark in _MARKS) for head in heads)


def read_status_reports(content: bytes) -> list[Status]:
    try:
        return [_report(file) for file in files_in(content)]
    except etree.XMLSyntaxError as error:
        raise Refusal(_("The status report is cut short or is not XML: %(cause)s", cause=error.msg)) from None


def _report(content: bytes) -> Status:
    transactions: list[Status] = []
    blocks: list[Status] = []
    whole = None
    tags = ("{*}TxInfAndSts", "{*}OrgnlPmtInfAndSts", "{*}OrgnlGrpInfAndSts")
    source = io.BytesIO(content.lstrip())
    for _event, element in etree.iterparse(source, tag=tags, resolve_entities=False, remove_comments=True):
        name = etree.QName(element).localname
        if name == "TxInfAndSts":
            transactions.append(_status(element, "OrgnlEndToEndId", "TxSts", []))
        elif name == "OrgnlPmtInfAndSts":
            blocks.append(_status(element, "OrgnlPmtInfId", "PmtInfSts", transactions))
            transactions = []
        elif element.getroottree().docinfo.doctype:
            raise Refusal(_("The file has a document type declaration, which no bank sends."))
        else:
            whole = _status(element, "OrgnlMsgId", "GrpSts", blocks)
        element.clear()
    if whole is None:
        raise Refusal(_("The file is not a payment status report: it names no order."))
    return whole


def _status(element: etree._Element, id_tag: str, status_tag: str, parts: list[Status]) -> Status:
    def texts(*path: str) -> list[str]:
        found = element.findall("/".join(f"{{*}}{tag}" for tag in path))
        return [text for node in found if (text := " ".join((node.text or "").split()))]

    codes = texts("StsRsnInf", "Rsn", "Cd") or texts("StsRsnInf", "Rsn", "Prtry")
    return Status(
        "".join(texts(id_tag)).upper(),
        "".join(texts(status_tag)).upper(),
        codes[0][:35].upper() if codes else None,
        " ".join(texts("StsRsnInf", "AddtlInf"))[:500] or None,
        parts,
    )
