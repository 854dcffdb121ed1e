"""The simulated bank's EBICS server. It authenticates requests and runs the uploads and downloads."""

import secrets
from base64 import b64decode
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import count
from typing import Any

from lxml import etree

from sandbox.simulators.bank import papers, replies, vault
from sandbox.simulators.bank.clearing import Clearing
from sandbox.simulators.bank.markup import Node, at, read, value
from sandbox.simulators.bank.replies import Reply
from sandbox.simulators.bank.subscribers import HOST, PARTNER, Business, Subscriber, Technical, check_validity

MAX_SEGMENT = 2**20
CLOCK_TOLERANCE = timedelta(hours=6)

_STATIC = "header/static/"
_DETAILS = f"{_STATIC}OrderDetails/"


@dataclass
class Upload:
    subscriber: Subscriber
    opening: Node
    order_id: str
    announced: int
    segments: list[str] = field(default_factory=list)
    finished: bool = False


@dataclass
class Download:
    subscriber: Subscriber
    segments: list[str]
    offered: Sequence[Any]  # The records in the download. A positive receipt marks them as delivered.


class Host:
    def __init__(self, now: Callable[[], datetime], clearing: Clearing) -> None:
        self.now, self.clearing = now, clearing
        self.subscribers = {user_id: Subscriber(user_id) for user_id in ("USER1", "USER2")}
        self.services = dict(papers.SERVICES)
        # The code with which the bank refuses a download, by what is asked for: HAC, or a message such as camt.054.
        self.refusals: dict[str, str] = {}
        self.transactions: dict[str, Upload | Download] = {}
        self.key_generation = 1  # Raising this number gives the bank new keys.
        self.segment_size = MAX_SEGMENT
        self.checks_duplicates = True
        self.offers_recovery = True
        self.distributed_signature = True
        self.release_outside_ebics = False
        self.ornate = False
        self.logs_digests = False  # This is off by default, because a digest is longer than the log's schema allows.
        # The official schemas are not shipped. If a test sets one here, the bank validates every message against it.
        self.schema: etree.XMLSchema | None = None
        self._nonces: set[str] = set()
        self._digests: set[bytes] = set()
        self._order_numbers = count(1)

    def key(self, version: str) -> vault.BankKey:
        return vault.bank_key(version, self.key_generation)

    def answer(self, body: bytes) -> bytes:
        reply, kind = Reply(), "ebicsRequest"
        try:
            request = read(body)
            kind = etree.QName(request).localname
            if kind == "ebicsHEVRequest":
                return replies.versions(value(request, "HostID") == HOST)
            if request.get("Version") != "H005" or (self.schema and not self.schema.validate(request)):
                raise Technical("091010")
            if value(request, f"{_STATIC}HostID") != HOST:
                raise Technical("091011")
            steps = {"ebicsUnsecuredRequest": self._take_keys, "ebicsNoPubKeyDigestsRequest": self._give_keys}
            steps.get(kind, self._transact)(request, reply)
        except Technical as refusal:
            reply.technical = refusal.args[0]
        except Business as refusal:
            reply.business = refusal.args[0]
        except (ValueError, TypeError):
            reply.technical = "091010"
        return reply.signed(self.key("X002"), ornate=self.ornate) if kind == "ebicsRequest" else reply.unsigned()

    def _subscriber(self, request: Node) -> Subscriber:
        subscriber = self.subscribers.get(value(request, f"{_STATIC}UserID"))
        if subscriber is None or value(request, f"{_STATIC}PartnerID") != PARTNER:
            raise Technical("091002")
        return subscriber

    def _authenticated(self, request: Node) -> Subscriber:
        """Return the subscriber who sent a transaction's first request, after checking signature, state and nonce."""
        subscriber = self._subscriber(request)
        if "X002" not in subscriber.keys or not vault.is_authentic(request, subscriber.keys["X002"]):
            raise Technical("061001")
        if not subscriber.ready:
            raise Technical("091004")
        nonce, sent_at = (
            value(request, f"{_STATIC}Nonce"),
            datetime.fromisoformat(value(request, f"{_STATIC}Timestamp")),
        )
        if nonce in self._nonces or abs(sent_at - self.now()) > CLOCK_TOLERANCE:
            raise Technical("091103")
        self._nonces.add(nonce)
        check_validity(subscriber.keys["X002"], self.now())
        return subscriber

    def _take_keys(self, request: Node, reply: Reply) -> None:
        subscriber = self._subscriber(request)
        versions = {"INI": ("A006",), "HIA": ("X002", "E002")}.get(value(request, f"{_DETAILS}AdminOrderType"))
        if versions is None:
            raise Technical("091005")
        if versions[0] in subscriber.keys:
            raise Technical("091002")
        data = self._document(vault.inflate(b64decode(value(request, "body/DataTransfer/OrderData"))))
        subscriber.keys |= subscriber.keys_in(data, versions, self.now(), alone=False)

    def _give_keys(self, request: Node, reply: Reply) -> None:
        recipient = self._authenticated(request).keys["E002"]
        keys = replies.public_keys(HOST, self.key("X002").certificate, self.key("E002").certificate)
        wrapped, reply.data = vault.lock_up(keys, recipient)
        reply.key = recipient, wrapped

    def _document(self, content: bytes) -> Node:
        root = read(content)
        if self.schema and not self.schema.validate(root):
            raise Business("090004")
        return root

    def _transact(self, request: Node, reply: Reply) -> None:
        phase = value(request, "header/mutable/TransactionPhase")
        if phase == "Initialisation":
            return self._initialise(request, reply)
        reply.phase, transaction_id = phase, value(request, f"{_STATIC}TransactionID").upper()
        if (transaction := self.transactions.get(transaction_id)) is None:
            raise Technical("091101")
        key = transaction.subscriber.keys.get("X002")
        if key is None or not vault.is_authentic(request, key):
            raise Technical("061001")
        reply.transaction_id = transaction_id
        if isinstance(transaction, Upload):
            return self._receive(request, transaction, reply)
        if phase == "Transfer":
            return self._send(transaction, int(value(request, "header/mutable/SegmentNumber")), reply)
        taken = value(request, "body/TransferReceipt/ReceiptCode") == "0"
        for offered in transaction.offered:
            offered.delivered |= taken
        reply.technical = "011000" if taken else "011001"
        del self.transactions[transaction_id]
        return None

    def _initialise(self, request: Node, reply: Reply) -> None:
        subscriber, order_type = self._authenticated(request), value(request, f"{_DETAILS}AdminOrderType")
        for use, version in (("Authentication", "X002"), ("Encryption", "E002")):
            known = b64decode(value(request, f"{_STATIC}BankPubKeyDigests/{use}"))
            if known != vault.fingerprint(self.key(version).certificate):
                raise Technical("091008")
        transaction: Upload | Download
        if order_type == "SPR":
            self._check_signature(subscriber, request, b" ")
            return subscriber.suspend()
        if order_type in ("BTU", "HCS"):
            transaction = self._open_upload(subscriber, request, order_type)
            reply.order_id = transaction.order_id
        else:
            content, offered = self._on_offer(subscriber, request, order_type)
            wrapped, data = vault.lock_up(content, subscriber.keys["E002"])
            segments = [data[start : start + self.segment_size] for start in range(0, len(data), self.segment_size)]
            transaction = Download(subscriber, segments, offered)
            reply.key, reply.segment_count = (subscriber.keys["E002"], wrapped), len(segments)
            self._send(transaction, 1, reply)
        reply.transaction_id = secrets.token_hex(16).upper()
        self.transactions[reply.transaction_id] = transaction
        return None

    def _service(self, request: Node, order_type: str) -> papers.Btf:
        path = f"{_DETAILS}{order_type}OrderParams/Service/"
        container, message = at(request, f"{path}Container"), at(request, f"{path}MsgName")
        service = (
            *(value(request, path + name) for name in ("ServiceName", "Scope", "ServiceOption")),
            "" if container is None else container.get("containerType", ""),
            value(request, f"{path}MsgName"),
            "" if message is None else message.get("version", ""),
        )
        for known in self.services:
            if known == service and papers.direction(known) == order_type:
                return known
        raise Technical("091005")

    def _on_offer(self, subscriber: Subscriber, request: Node, order_type: str) -> tuple[bytes, Sequence[Any]]:
        if order_type == "HTD":
            return papers.contract_file(subscriber, self.clearing.accounts, self.services), ()
        if order_type not in ("BTD", "HAC"):
            raise Technical("091006")
        if code := self.refusals.get(value(request, f"{_DETAILS}BTDOrderParams/Service/MsgName") or order_type):
            raise Technical(code)
        period = [date.fromisoformat(str(day.text)) for span in request.iter("{*}DateRange") for day in span]

        def wanted(things: list[Any], day: Callable[[Any], date] = lambda thing: thing.day) -> list[Any]:
            found = [x for x in things if (period[0] <= day(x) <= period[1] if period else not x.delivered)]
            if not found:
                raise Business("090005")
            return found

        if order_type == "HAC":
            events = wanted(self.clearing.log, lambda event: event.at.date())
            return papers.log_file(events, self.now().date()), events
        _name, _scope, option, _container, message, _version = self._service(request, "BTD")
        if option == "VOP":  # It carries only the results of payee checks, and this bank makes none.
            raise Business("090005")
        if message == "pain.002":
            about = {"SDD": "pain.008", "SCT": "pain.001"}.get(option, "")
            reports = wanted([report for report in self.clearing.reports if report.order.format.startswith(about)])
            return papers.zipped(map(papers.report_file, reports)), reports
        self.clearing.close_statements()
        statements = wanted(self.clearing.statements if message == "camt.053" else [])
        return papers.zipped(map(papers.statement_file, statements)), statements

    @staticmethod
    def _send(download: Download, number: int, reply: Reply) -> None:
        if not 1 <= number <= len(download.segments):
            raise Technical("091104")
        reply.segment, reply.data = (number, number == len(download.segments)), download.segments[number - 1]

    def _open_upload(self, subscriber: Subscriber, request: Node, order_type: str) -> Upload:
        order_id = f"A{next(self._order_numbers):03X}"
        if order_type == "BTU":
            self._service(request, "BTU")
            flag = at(request, f"{_DETAILS}BTUOrderParams/SignatureFlag")
            if flag is not None and flag.get("requestEDS") == "false":
                raise Technical("091112")
            if flag is not None and flag.get("requestEDS") and not self.distributed_signature:
                raise Technical("091007")
            allowed = self.release_outside_ebics if flag is None else flag.get("requestEDS")
            if not allowed and (flag is None or subscriber.signature_class != "E"):
                raise Business("090003")
            if self.checks_duplicates and b64decode(value(request, "body/DataTransfer/DataDigest")) in self._digests:
                self.clearing.note(order_id, "FILE_UPLOAD", "AM05")
                self.clearing.note(order_id, "ORDER_HAC_FINAL_NEG")
                raise Technical("091122")
        return Upload(subscriber, request, order_id, int(value(request, f"{_STATIC}NumSegments")))

    def _receive(self, request: Node, upload: Upload, reply: Reply) -> None:
        marker = at(request, "header/mutable/SegmentNumber")
        if marker is None:
            raise Technical("061002")
        number, is_last = int(marker.text or ""), marker.get("lastSegment") in ("true", "1")
        reply.segment, reply.order_id = (number, is_last), upload.order_id
        if upload.finished and number == upload.announced:
            return
        if number > upload.announced:
            raise Technical("091104")
        if number != len(upload.segments) + 1:
            if not self.offers_recovery:
                raise Business("091105")
            reply.segment = (len(upload.segments), False) if upload.segments else None
            raise Technical("061101")
        if len(data := value(request, "body/DataTransfer/OrderData")) > MAX_SEGMENT:
            raise Technical("091009")
        upload.segments.append(data)
        if not is_last:
            return
        del self.transactions[reply.transaction_id]
        if number < upload.announced:
            raise Technical("011101")
        if value(upload.opening, f"{_DETAILS}AdminOrderType") == "HCS":
            data_root = self._document(self._content(upload))
            upload.subscriber.keys = upload.subscriber.keys_in(
                data_root, ("A006", "X002", "E002"), self.now(), alone=True
            )
        else:
            self._take_order(upload)
            upload.finished = True
            if self.offers_recovery:
                self.transactions[reply.transaction_id] = upload

    def _content(self, upload: Upload) -> bytes:
        wrapped = value(upload.opening, "body/DataTransfer/DataEncryptionInfo/TransactionKey")
        try:
            content = vault.open_up(wrapped, "".join(upload.segments), self.key("E002"))
        except ValueError:
            raise Business("090004") from None
        self._check_signature(upload.subscriber, upload.opening, content)
        return content

    def _check_signature(self, subscriber: Subscriber, opening: Node, content: bytes) -> None:
        wrapped = value(opening, "body/DataTransfer/DataEncryptionInfo/TransactionKey")
        try:
            signed = vault.open_up(wrapped, value(opening, "body/DataTransfer/SignatureData"), self.key("E002"))
            signature = self._document(signed)
        except ValueError:
            raise Business("091111") from None
        signer = [value(signature, f"OrderSignatureData/{name}") for name in ("PartnerID", "UserID")]
        if signer != [PARTNER, subscriber.user_id]:
            raise Business("091304")
        digest, signature_value = vault.digest_of(content), value(signature, "OrderSignatureData/SignatureValue")
        stated = b64decode(value(opening, "body/DataTransfer/DataDigest"))
        if stated != digest or not vault.signs_order(subscriber.keys["A006"], signature_value, digest):
            raise Business("091301")

    def _take_order(self, upload: Upload) -> None:
        name, _scope, option, _container, message, _version = self._service(upload.opening, "BTU")
        try:
            content = self._content(upload)
            order = self.clearing.take(upload.order_id, content, message, option if name == "SDD" else "")
        except Business as refusal:
            self.clearing.note(upload.order_id, "FILE_UPLOAD", "DS0B" if refusal.args[0] == "091301" else "TD03")
            self.clearing.note(upload.order_id, "ORDER_HAC_FINAL_NEG")
            raise
        self._digests.add(digest := vault.digest_of(content))
        self.clearing.note(order.id, "FILE_UPLOAD", "TS01", vault.b64(digest) if self.logs_digests else "")
        is_flagged = at(upload.opening, f"{_DETAILS}BTUOrderParams/SignatureFlag") is not None
        if is_flagged and upload.subscriber.signature_class == "E":
            self.clearing.release(order)
        elif is_flagged:
            self.clearing.note(order.id, "VEU_FORWARDING", "DS06")

    def abort_uploads(self) -> None:
        """End all open transactions as a timeout would, and log the unfinished uploads as aborted."""
        for transaction in self.transactions.values():
            if isinstance(transaction, Upload) and not transaction.finished:
                self.clearing.note(transaction.order_id, "FILE_UPLOAD", "TA01")
                self.clearing.note(transaction.order_id, "ORDER_HAC_FINAL_NEG")
        self.transactions.clear()
