"""Building EBICS requests, still unsigned, and the order data that carries our keys and signatures."""

import secrets
import zlib
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import StrEnum, auto
from typing import Any

from shared.banking.ebics.h005.documents import DS, ESIG, HEV, SHA256_URI, E, Element, encode, serialise
from shared.banking.ebics.h005.encryption import encrypt, wrap
from shared.banking.ebics.h005.keys import BankKeys, Certificate, KeyPair, Keys
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.h005.signatures import sign_order

Period = tuple[date, date]  # both days included

_SIGNED = {"authenticate": "true"}


@dataclass(frozen=True)
class Subscriber:
    host_id: str
    partner_id: str
    user_id: str


class SignatureFlag(StrEnum):
    DISTRIBUTED = auto()  # the order waits at the bank for its signers
    SUFFICIENT = auto()  # our own signature must release it
    ABSENT = auto()  # it is released outside EBICS


def _envelope(root: str, static: list[Element], mutable: list[Element], body: list[Element]) -> Any:
    header = E.header(E.static(*static), E.mutable(*mutable), _SIGNED)
    return E(root, header, E.body(*body), Version="H005", Revision="1")


def _opening(who: Subscriber, now: datetime | None, order_type: str, *parameters: Element) -> list[Element]:
    fresh = []
    if now:
        fresh = [E.Nonce(secrets.token_hex(16).upper()), E.Timestamp(f"{now.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")]
    details = E.OrderDetails(E.AdminOrderType(order_type), *parameters)
    return [E.HostID(who.host_id), *fresh, E.PartnerID(who.partner_id), E.UserID(who.user_id), details]


def _digest(tag: str, version: str, certificate: Certificate) -> Any:
    return E(tag, encode(certificate.digest), Version=version, Algorithm=SHA256_URI)


def versions(host_id: str) -> Any:
    return HEV.ebicsHEVRequest(HEV.HostID(host_id))


def unsecured(who: Subscriber, order_type: str, order_data: bytes) -> Any:
    static = [*_opening(who, None, order_type), E.SecurityMedium("0000")]
    transfer = E.DataTransfer(E.OrderData(encode(zlib.compress(order_data))))
    return _envelope("ebicsUnsecuredRequest", static, [], [transfer])


def bank_keys(who: Subscriber, now: datetime) -> Any:
    return _envelope("ebicsNoPubKeyDigestsRequest", [*_opening(who, now, "HPB"), E.SecurityMedium("0000")], [], [])


def initialisation(
    who: Subscriber,
    bank: BankKeys,
    now: datetime,
    order_type: str,
    parameters: Element,
    upload: tuple[int, Element] | None = None,
) -> Any:
    """Build a transaction's first request. `upload` holds the number of segments and the result of `signed_order`."""
    digests = E.BankPubKeyDigests(
        _digest("Authentication", "X002", bank.authentication), _digest("Encryption", "E002", bank.encryption)
    )
    static = [*_opening(who, now, order_type, parameters), digests, E.SecurityMedium("0000")]
    if upload:
        static.append(E.NumSegments(str(upload[0])))
    return _envelope("ebicsRequest", static, [E.TransactionPhase("Initialisation")], [upload[1]] if upload else [])


def transfer(who: Subscriber, transaction_id: str, number: int, last: bool, segment: str | None = None) -> Any:
    mutable = [E.TransactionPhase("Transfer"), E.SegmentNumber(str(number), lastSegment=str(last).lower())]
    body = [] if segment is None else [E.DataTransfer(E.OrderData(segment))]
    return _envelope("ebicsRequest", [E.HostID(who.host_id), E.TransactionID(transaction_id)], mutable, body)


def receipt(who: Subscriber, transaction_id: str, taken: bool) -> Any:
    static = [E.HostID(who.host_id), E.TransactionID(transaction_id)]
    body = E.TransferReceipt(E.ReceiptCode("0" if taken else "1"), _SIGNED)
    return _envelope("ebicsRequest", static, [E.TransactionPhase("Receipt")], [body])


def upload_parameters(service: Service, flag: SignatureFlag) -> Any:
    # requestEDS="false" passes the schema, but the standard forbids it.
    attributes = {"requestEDS": "true"} if flag is SignatureFlag.DISTRIBUTED else {}
    return E.BTUOrderParams(service.element(), *([] if flag is SignatureFlag.ABSENT else [E.SignatureFlag(attributes)]))


def download_parameters(service: Service | None, period: Period | None) -> Any:
    days = [E.DateRange(E.Start(period[0].isoformat()), E.End(period[1].isoformat()))] if period else []
    return E.BTDOrderParams(service.element(), *days) if service else E.StandardOrderParams(*days)


def signed_order(who: Subscriber, signer: KeyPair, bank: BankKeys, digest: bytes, transaction_key: bytes) -> Any:
    signature = ESIG.UserSignatureData(
        ESIG.OrderSignatureData(
            ESIG.SignatureVersion("A006"),
            ESIG.SignatureValue(encode(sign_order(digest, signer.private_key))),
            ESIG.PartnerID(who.partner_id),
            ESIG.UserID(who.user_id),
        )
    )
    return E.DataTransfer(
        E.DataEncryptionInfo(
            _digest("EncryptionPubKeyDigest", "E002", bank.encryption),
            E.TransactionKey(encode(wrap(transaction_key, bank.encryption))),
            _SIGNED,
        ),
        E.SignatureData(encrypt(serialise(signature), transaction_key), _SIGNED),
        E.DataDigest(encode(digest), SignatureVersion="A006"),
    )


def _x509(pair: KeyPair) -> Any:
    return DS.X509Data(DS.X509Certificate(encode(pair.certificate.der)))


def _signature_key(keys: Keys) -> Any:
    return ESIG.SignaturePubKeyInfo(_x509(keys.signature), ESIG.SignatureVersion("A006"))


def _message_keys(keys: Keys) -> list[Element]:
    return [
        E.AuthenticationPubKeyInfo(_x509(keys.authentication), E.AuthenticationVersion("X002")),
        E.EncryptionPubKeyInfo(_x509(keys.encryption), E.EncryptionVersion("E002")),
    ]


def ini_data(who: Subscriber, keys: Keys) -> bytes:
    owner = ESIG.PartnerID(who.partner_id), ESIG.UserID(who.user_id)
    return serialise(ESIG.SignaturePubKeyOrderData(_signature_key(keys), *owner))


def hia_data(who: Subscriber, keys: Keys) -> bytes:
    return serialise(E.HIARequestOrderData(*_message_keys(keys), E.PartnerID(who.partner_id), E.UserID(who.user_id)))


def hcs_data(who: Subscriber, keys: Keys) -> bytes:
    owner = E.PartnerID(who.partner_id), E.UserID(who.user_id)
    return serialise(E.HCSRequestOrderData(*_message_keys(keys), _signature_key(keys), *owner))
