"""The envelopes of the bank's answers."""

import re
from dataclasses import dataclass

from cryptography import x509
from lxml import etree

from sandbox.simulators.bank import vault
from sandbox.simulators.bank.markup import DSIG, EBICS, Xml, document, read, tag

OK = "000000"

_SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_UNFILLED_SIGNATURE = tag(
    "AuthSignature",
    tag(
        "ds:SignedInfo",
        tag("ds:CanonicalizationMethod", Algorithm=_C14N),
        tag("ds:SignatureMethod", Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"),
        tag(
            "ds:Reference",
            tag("ds:Transforms/ds:Transform", Algorithm=_C14N),
            tag("ds:DigestMethod", Algorithm=_SHA256),
            tag("ds:DigestValue"),
            URI="#xpointer(//*[@authenticate='true'])",
        ),
    ),
    tag("ds:SignatureValue"),
)


@dataclass
class Reply:
    technical: str = OK
    business: str = OK
    phase: str = "Initialisation"
    transaction_id: str = ""
    order_id: str = ""
    segment_count: int = 0
    segment: tuple[int, bool] | None = None  # its number, and whether it is the last
    key: tuple[x509.Certificate, str] | None = None  # the recipient, and the transaction's key wrapped for it
    data: str = ""

    def _body(self) -> Xml:
        info = None
        if self.key:
            digest = vault.b64(vault.fingerprint(self.key[0]))
            recipient = tag("EncryptionPubKeyDigest", digest, Version="E002", Algorithm=_SHA256)
            info = tag("DataEncryptionInfo", recipient, tag("TransactionKey", self.key[1]), authenticate="true")
        transfer = tag("DataTransfer", info, tag("OrderData", self.data)) if self.data else None
        return tag("body", transfer, tag("ReturnCode", self.business, authenticate="true"))

    def _codes(self) -> tuple[Xml | None, ...]:
        text = "[EBICS_OK] OK" if self.technical == OK else f"[EBICS_{self.technical}] See the return code"
        return _if("OrderID", self.order_id), tag("ReturnCode", self.technical), tag("ReportText", text)

    def unsigned(self) -> bytes:
        header = tag("header", tag("static"), tag("mutable", *self._codes()), authenticate="true")
        return document(_root("ebicsKeyManagementResponse", header, self._body()))

    def signed(self, key: vault.BankKey, *, ornate: bool) -> bytes:
        """Write the answer and sign it. With `ornate`, every element has a namespace prefix and the XML is indented."""
        static = tag("static", _if("TransactionID", self.transaction_id), _if("NumSegments", self.segment_count))
        number = self.segment and tag("SegmentNumber", self.segment[0], lastSegment=str(self.segment[1]).lower())
        mutable = tag("mutable", tag("TransactionPhase", self.phase), number, *self._codes())
        header = tag("header", static, mutable, authenticate="true")
        text: str = _root("ebicsResponse", header, _UNFILLED_SIGNATURE, self._body())
        if ornate:
            text = re.sub(r"<(/?)(?!/|ds:)", r"<\1ebics:", text).replace("xmlns=", "xmlns:ebics=")
        message = read(text.encode())
        if ornate:
            etree.indent(message)
        vault.authenticate(message, key)
        return document(etree.tostring(message, encoding="unicode"))


def _if(name: str, content: object) -> Xml | None:
    return tag(name, content) if content else None


def _root(name: str, *content: Xml) -> Xml:
    return tag(name, *content, xmlns=EBICS, Version="H005", Revision="1", **{"xmlns:ds": DSIG})


def versions(known_host: bool) -> bytes:
    code, text = (OK, "[EBICS_OK] OK") if known_host else ("091011", "[EBICS_INVALID_HOST_ID] Unknown host")
    status = tag("SystemReturnCode", tag("ReturnCode", code), tag("ReportText", text))
    version = tag("VersionNumber", "03.00", ProtocolVersion="H005") if known_host else None
    return document(tag("ebicsHEVResponse", status, version, xmlns="http://www.ebics.org/H000"))


def public_keys(host: str, authentication: x509.Certificate, encryption: x509.Certificate) -> bytes:
    infos = (
        tag(
            f"{use}PubKeyInfo",
            tag("ds:X509Data/ds:X509Certificate", vault.b64(vault.der(certificate))),
            tag(f"{use}Version", version),
        )
        for use, version, certificate in (
            ("Authentication", "X002", authentication),
            ("Encryption", "E002", encryption),
        )
    )
    return document(tag("HPBResponseOrderData", *infos, tag("HostID", host), xmlns=EBICS, **{"xmlns:ds": DSIG}))
