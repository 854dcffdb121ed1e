"""The EBICS clients, with a method for each order type.

No method repeats a request whose answer was lost. The caller decides what to do then.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from shared.banking.ebics.h005 import encryption, requests
from shared.banking.ebics.h005.answers import OK, Answer, signed_answer, unsigned_answer
from shared.banking.ebics.h005.documents import H000, Element, decode, every, one, parse, serialise, text
from shared.banking.ebics.h005.errors import BadAnswer, Refused
from shared.banking.ebics.h005.keys import BankKeys, Certificate, Keys
from shared.banking.ebics.h005.requests import Period, SignatureFlag, Subscriber
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.h005.signatures import order_digest, sign_message

Transport = Callable[[bytes], bytes]

_NO_DATA = "090005"
_RESYNCHRONISE = "061101"
_TOO_FEW_SEGMENTS = "011101"
_MAX_RESYNCHRONISATIONS = 3


def supported_versions(post: Transport, host_id: str) -> list[str]:
    """Ask which EBICS versions the bank speaks (HEV). This tests the address and host ID, and needs no keys."""
    root = parse(post(serialise(requests.versions(host_id))))
    if root.tag != f"{{{H000}}}ebicsHEVResponse":
        raise BadAnswer("It is not an EBICS answer.")
    if (code := text(root, "SystemReturnCode/ReturnCode")) != OK:
        raise Refused(code[:6], technical=True, text=text(root, "SystemReturnCode/ReportText")[:256])
    return [version.get("ProtocolVersion", "") for version in every(root, "VersionNumber")]


@dataclass(frozen=True)
class KeyExchangeClient:
    """A client for exchanging keys, before we trust those of the bank. The bank does not sign these answers."""

    post: Transport
    now: Callable[[], datetime]
    subscriber: Subscriber
    keys: Keys

    def send_signature_key(self) -> None:
        """Send the bank the certificate of the key with which we sign orders (INI)."""
        self._ask(requests.unsecured(self.subscriber, "INI", requests.ini_data(self.subscriber, self.keys)))

    def send_message_keys(self) -> None:
        """Send the bank the certificates of our authentication and encryption keys (HIA)."""
        self._ask(requests.unsecured(self.subscriber, "HIA", requests.hia_data(self.subscriber, self.keys)))

    def fetch_bank_keys(self) -> BankKeys:
        """Fetch the bank's keys (HPB). Do not use them before a person has compared their hashes with the bank's."""
        request = requests.bank_keys(self.subscriber, self.now())
        answer = self._ask(sign_message(request, self.keys.authentication.private_key))
        data = parse(encryption.decrypt(answer.segment, answer.transaction_key(self.keys.encryption)))
        paths = (f"{use}PubKeyInfo/ds:X509Data/ds:X509Certificate[1]" for use in ("Authentication", "Encryption"))
        return BankKeys(*(Certificate.received(decode(one(data, path).text)) for path in paths))

    def _ask(self, request: Element) -> Answer:
        return unsigned_answer(self.post(serialise(request))).accepted()


@dataclass(frozen=True)
class Upload:
    """An upload that the bank has opened. It is safe to store, because its segments are encrypted for the bank."""

    transaction_id: str
    order_id: str
    segments: list[str]


@dataclass(frozen=True)
class Download:
    transaction_id: str
    content: bytes


@dataclass(frozen=True)
class Client:
    """A client for a subscriber whom the bank has activated. It checks the bank's signature on every answer."""

    post: Transport
    now: Callable[[], datetime]
    subscriber: Subscriber
    keys: Keys
    bank: BankKeys

    def open_upload(self, service: Service, content: bytes, flag: SignatureFlag = SignatureFlag.DISTRIBUTED) -> Upload:
        """Open the upload of a file (BTU). The bank has no order until `transfer` has sent the last segment."""
        return self._open_upload("BTU", requests.upload_parameters(service, flag), content)

    def transfer(self, upload: Upload, before_last: Callable[[], object] = lambda: None, first: int = 1) -> str:
        """Send the segments from number `first` on. Returns the bank's order ID, if it has given one.

        Any failure before `before_last` was called means that the bank does not have the order.
        """
        number, count, resynchronised = first, len(upload.segments), 0
        while True:
            if number == count:
                before_last()
            segment = upload.segments[number - 1]
            request = requests.transfer(self.subscriber, upload.transaction_id, number, number == count, segment)
            answer = self._ask(request, upload.transaction_id)
            if answer.technical_code == _RESYNCHRONISE and resynchronised < _MAX_RESYNCHRONISATIONS:
                number, resynchronised = min(answer.segment_number + 1, count), resynchronised + 1
                continue
            if answer.accepted().technical_code == _TOO_FEW_SEGMENTS or answer.segment_number not in (0, number):
                raise BadAnswer("It counts the segments differently.")
            if number == count:
                return answer.order_id or upload.order_id
            number += 1

    def download(self, service: Service, period: Period | None = None) -> Download | None:
        """Download a service's file (BTD), or return None if there is none. Store the file, then `acknowledge` it."""
        return self._download("BTD", requests.download_parameters(service, period))

    def download_contract(self) -> Download | None:
        """Download the bank's list of accounts and services (HTD)."""
        return self._download("HTD", requests.download_parameters(None, None))

    def download_log(self, period: Period | None = None) -> Download | None:
        """Download the customer log (HAC), or return None if it has no entries to give."""
        return self._download("HAC", requests.download_parameters(None, period))

    def acknowledge(self, download: Download, taken: bool = True) -> None:
        """Send the receipt for a download. If it says that the data was `taken`, the bank no longer offers the data."""
        request = requests.receipt(self.subscriber, download.transaction_id, taken)
        self._ask(request, download.transaction_id).accepted()

    def change_keys(self, new: Keys) -> None:
        """Replace our keys at the bank (HCS). The bank switches before it answers, so store the new keys first."""
        content = requests.hcs_data(self.subscriber, new)
        self.transfer(self._open_upload("HCS", requests.download_parameters(None, None), content))

    def suspend(self) -> None:
        """Have the bank block our keys (SPR). The request carries no data, only a signature over a single blank."""
        key, parameters = secrets.token_bytes(16), requests.download_parameters(None, None)
        signed = requests.signed_order(self.subscriber, self.keys.signature, self.bank, order_digest(b" "), key)
        self._initialise("SPR", parameters, (0, signed)).accepted()

    def _open_upload(self, order_type: str, parameters: Element, content: bytes) -> Upload:
        key = secrets.token_bytes(16)
        segments = encryption.split(encryption.encrypt(content, key))
        signed = requests.signed_order(self.subscriber, self.keys.signature, self.bank, order_digest(content), key)
        answer = self._initialise(order_type, parameters, (len(segments), signed)).accepted()
        if not answer.transaction_id:
            raise BadAnswer("It names no transaction.")
        return Upload(answer.transaction_id, answer.order_id, segments)

    def _download(self, order_type: str, parameters: Element) -> Download | None:
        answer = self._initialise(order_type, parameters)
        if _NO_DATA in (answer.technical_code, answer.business_code):
            return None
        transaction_id, count = answer.accepted().transaction_id, answer.segment_count
        if not transaction_id:
            raise BadAnswer("It names no transaction.")
        key, segments = answer.transaction_key(self.keys.encryption), [answer.segment]
        size = len(answer.segment)
        while not answer.is_last_segment:
            number = len(segments) + 1
            if number > count or size > encryption.MAX_DATA_BYTES:
                raise BadAnswer("Its segments do not end.")
            request = requests.transfer(self.subscriber, transaction_id, number, number == count)
            answer = self._ask(request, transaction_id).accepted()
            if answer.segment_number != number:
                raise BadAnswer("It counts the segments differently.")
            segments.append(answer.segment)
            size += len(answer.segment)
        return Download(transaction_id, encryption.decrypt("".join(segments), key))

    def _initialise(self, order_type: str, parameters: Element, upload: tuple[int, Element] | None = None) -> Answer:
        request = requests.initialisation(self.subscriber, self.bank, self.now(), order_type, parameters, upload)
        return self._ask(request)

    def _ask(self, request: Element, transaction_id: str | None = None) -> Answer:
        sent = serialise(sign_message(request, self.keys.authentication.private_key))
        answer = signed_answer(self.post(sent), self.bank.authentication)
        # The signature proves only that the bank wrote the answer. These checks tie the answer to this request.
        failed = answer.technical_code >= "04" or answer.business_code >= "04"
        if transaction_id and (answer.transaction_id or not failed) and answer.transaction_id != transaction_id:
            raise BadAnswer("It belongs to another transaction.")
        if not failed and answer.phase != text(request, "header/mutable/TransactionPhase"):
            raise BadAnswer("It belongs to another step.")
        return answer
