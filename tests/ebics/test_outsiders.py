"""Our client and our bank could share a mistake, so each is held against the work of others."""

import base64
import json
import random
import ssl
import subprocess
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from lxml import etree

from sandbox.simulators.bank import markup, vault
from sandbox.simulators.server import Sandbox
from shared.banking.archives import files_in
from shared.banking.ebics.h005 import documents, encryption, signatures, transport
from shared.banking.ebics.h005.answers import signed_answer
from shared.banking.ebics.h005.client import Client, KeyExchangeClient, supported_versions
from shared.banking.ebics.h005.errors import BadAnswer, BadSignature, Refused
from shared.banking.ebics.h005.keys import Certificate, Keys
from shared.banking.ebics.h005.requests import SignatureFlag, Subscriber
from shared.banking.ebics.h005.services import Service
from tests.support import needs
from tests.support.banking import schema
from tests.support.ebics import steps
from tests.support.world import Clock

IBAN = "DE89370400440532013000"
TRANSFERS, STATEMENTS = Service.parse("SCT/-/-/-/pain.001"), Service.parse("EOP/DE/-/ZIP/camt.053")
REPORTS = Service.parse("REP/DE/SCT/ZIP/pain.002")


def vector(path):
    return needs.shared_file(f"specs/ebics/vectors/{path}").read_bytes()


def vectors(kind):
    return json.loads(vector("vectors.json"))[kind]


def certificate(path):
    return Certificate(ssl.PEM_cert_to_DER_cert(vector(path).decode()))


def found(path, name):
    return etree.fromstring(vector(path)).findtext(f".//{{*}}{name}")


def test_letter_hashes():
    hashes_by_path = vectors("letter_hashes")
    assert {path: "".join(certificate(path).hash_rows).replace(" ", "") for path in hashes_by_path} == hashes_by_path


def test_message_signatures_hold_for_client_and_bank_and_fail_once_altered():
    assert len(vectors("x002")) == 19
    for case in vectors("x002"):
        genuine, signer = vector(case["message"]), certificate(case["certificate"])
        altered = genuine.replace(b"mutable", b"altered")
        assert [signatures.is_signed_by(documents.parse(m), signer) for m in (genuine, altered)] == [True, False]
        theirs = x509.load_der_x509_certificate(signer.der)
        assert [vault.is_authentic(markup.read(m), theirs) for m in (genuine, altered)] == [True, False]


def test_canonical_forms():
    for case in vectors("canonical_forms"):
        root = documents.parse(vector(case["message"]))
        assert signatures.authenticated_bytes(root) == vector(case["authenticated"])
        assert documents.canonical(root.find(".//{*}SignedInfo")) == vector(case["signed_info"])


def test_recorded_uploads():
    for case in vectors("uploads"):
        key, payload = bytes.fromhex(case["transaction_key_hex"]), vector(case["payload"])
        assert encryption.decrypt("".join(found(path, "OrderData") for path in case["segments"]), key) == payload
        digest = signatures.order_digest(payload)
        assert digest.hex() == case["order_digest_hex"]
        signature = etree.fromstring(encryption.decrypt(found(case["init"], "SignatureData"), key))
        value = base64.b64decode(signature.findtext(".//{*}SignatureValue"))
        certificate(case["a006_certificate"]).public_key.verify(value, digest, signatures.A006_PADDING, hashes.SHA256())
        numbers, block = certificate(case["e002_certificate"]).public_key.public_numbers(), case["rsa_padded_block_hex"]
        wrapped = int.from_bytes(base64.b64decode(found(case["init"], "TransactionKey")))
        assert (pow(int(block, 16), numbers.e, numbers.n), block[-32:]) == (wrapped, key.hex())


def test_a_recorded_download():
    (case,) = vectors("downloads")
    answers = [signed_answer(vector(path), certificate("bank/x002.crt")) for path in case["segments"]]
    assert [(answer.segment_number, answer.is_last_segment) for answer in answers] == [(1, False), (2, True)]
    joined, key = "".join(answer.segment for answer in answers), bytes.fromhex(case["transaction_key_hex"])
    assert encryption.decrypt(joined, key) == vector(case["payload"])
    with pytest.raises(BadAnswer, match="larger"):
        encryption.decrypt(joined, key, limit=10)


def transfer_file(padding=0, seed=1):
    """`padding` random bytes in a comment make it take several segments."""
    sums = "<NbOfTxs>1</NbOfTxs><CtrlSum>12.30</CtrlSum>"
    return (
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:pain.001.001.09"><CstmrCdtTrfInitn><GrpHdr><MsgId>M{seed}'
        f"</MsgId>{sums}</GrpHdr><PmtInf><PmtInfId>B</PmtInfId><BtchBookg>false</BtchBookg>{sums}<DbtrAcct><Id><IBAN>"
        f"{IBAN}</IBAN></Id></DbtrAcct><CdtTrfTxInf><PmtId><EndToEndId>E2E-{seed}</EndToEndId></PmtId><Amt><InstdAmt>"
        f"12.30</InstdAmt></Amt><Cdtr><Nm>Payee</Nm></Cdtr><CdtrAcct><Id><IBAN>{IBAN}</IBAN></Id></CdtrAcct>"
        f"</CdtTrfTxInf></PmtInf></CstmrCdtTrfInitn><!--{random.Random(seed).randbytes(padding).hex()}--></Document>"
    ).encode()


@pytest.fixture
def bank(quick_keys):
    """The bank alone, with no application."""
    with Sandbox(Clock(), post=None) as sandbox:
        sandbox.bank.host.schema = schema("ebics/xsd/ebics_H005")
        yield sandbox.bank


def poster(bank):
    return partial(transport.post, bank.access_data()["url"])


def new_keys(bank):
    return Keys.generate("USER1", bank.now(), timedelta(365))


@pytest.fixture
def client(bank):
    newcomer = KeyExchangeClient(poster(bank), bank.now, Subscriber("SANDBOX", "PARTNER1", "USER1"), new_keys(bank))
    assert supported_versions(poster(bank), "SANDBOX") == ["H005"]
    newcomer.send_message_keys()
    newcomer.send_signature_key()
    bank.activate()
    return Client(*vars(newcomer).values(), newcomer.fetch_bank_keys())


def xmlsec_accepts(message, signer, folder):
    root = etree.fromstring(message)
    root.find("{*}AuthSignature").tag = f"{{{documents.XMLDSIG}}}Signature"
    (folder / "message.xml").write_bytes(etree.tostring(root))
    form = (serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    (folder / "key.pem").write_bytes(signer.public_key.public_bytes(*form))
    options = ["--verify", "--enabled-reference-uris", "same-doc", "--pubkey-pem", "key.pem", "message.xml"]
    # From version 1.3 on, xmlsec1 uses a key that the message does not name only if it is told to.
    lax = ["--lax-key-search"] if b" 1.2." not in subprocess.check_output([needs.program("xmlsec1"), "version"]) else []
    command = [needs.program("xmlsec1"), options[0], *lax, *options[1:]]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


@pytest.mark.parametrize("ornate", [False, True])
def test_every_order_validates_and_xmlsec1_verifies_it(bank, client, ornate, tmp_path):
    bank.host.ornate, bank.host.segment_size = ornate, 400
    content = transfer_file(0 if ornate else 900_000).replace(b"<PmtInf>", b"\r\n<PmtInf>")
    client.transfer(client.open_upload(TRANSFERS, content))
    assert (bank.clearing.orders[0].content, "Transfer 1" in steps(bank)) == (content, not ornate)
    bank.release_all()
    period = (date(2020, 1, 1), date(2099, 1, 1))
    downloads = {
        "ebics/xsd/ebics_H005": client.download_contract(),
        "iso20022/camt.053.001.08": client.download(STATEMENTS),
        "iso20022/pain.002.001.10": client.download(REPORTS, period),
        "iso20022/pain.002.001.03": client.download_log(),
    }
    for name, download in downloads.items():
        client.acknowledge(download)
        for file in files_in(download.content):
            schema(name).assertValid(etree.fromstring(file))
    assert client.download(STATEMENTS) is None
    client.change_keys(renewed := new_keys(bank))
    replace(client, keys=renewed).suspend()
    assert bank.host.subscribers["USER1"].state == "New"

    one_of_each = dict(zip(steps(bank), bank.calls, strict=True))
    assert {"HEV", "INI", "HIA", "HPB", "BTU", "BTD", "HTD", "HAC", "HCS", "SPR", "Receipt"} < one_of_each.keys()
    for step, call in zip(steps(bank), bank.calls, strict=True):
        for message in (call.body, call.answer):
            schema(f"ebics/xsd/ebics_{'hev' if step == 'HEV' else 'H005'}").assertValid(etree.fromstring(message))
    for step, call in one_of_each.items():
        if step not in ("HEV", "INI", "HIA"):
            signer = (renewed if step == "SPR" else client.keys).authentication.certificate
            assert xmlsec_accepts(call.body, signer, tmp_path), step
    assert xmlsec_accepts(one_of_each["BTD"].answer, client.bank.authentication, tmp_path)
    assert not xmlsec_accepts(
        one_of_each["BTD"].body.replace(b"EOP", b"STM"), client.keys.authentication.certificate, tmp_path
    )


def test_painfree_completes_its_orders_at_our_bank(bank):
    try:
        from painfree import ebics3
    except ImportError:
        needs.lacking("painfree")
    context, post = ebics3.RequestContext("SANDBOX", "PARTNER1", "USER1"), poster(bank)
    signing, own, opening = (
        ebics3.EbicsKey.generate(v, subject=ebics3.subject_name(v)) for v in ("A006", "X002", "E002")
    )

    def run(exchange, first):
        exchange.feed(post(ebics3.serialize_request(first)))
        while (following := exchange.next_request()) is not None:
            bank.activate()
            exchange.feed(post(ebics3.serialize_request(following)))
        return exchange

    setup = ebics3.Initialisation(context, signing, own, opening)
    run(setup, setup.next_request())
    setup.confirm_bank_keys(**dict(zip(("authentication", "encryption"), bank.published_hashes(), strict=True)))
    theirs = {
        "bank_authentication_key": setup.bank_keys.authentication,
        "bank_encryption_key": setup.bank_keys.encryption,
    }

    def download(service):
        exchange = ebics3.DownloadTransaction(
            context, own, None, theirs["bank_authentication_key"], encryption_key=opening
        )
        start = exchange.admin_initialisation_request if service == "HTD" else exchange.initialisation_request
        return run(exchange, start(service, **theirs))

    content, ids = transfer_file(900), {"partner_id": "PARTNER1", "user_id": "USER1"}
    secured = ebics3.secure_order_data(
        content, signature_key=signing, bank_encryption_key=setup.bank_keys.encryption, **ids
    )
    upload = ebics3.UploadTransaction.prepare(content, secured, context, authentication_key=own, segment_size=800)
    upload.bank_authentication_key = setup.bank_keys.authentication
    run(upload, upload.initialisation_request(ebics3.Service("SCT", "pain.001"), request_eds=True, **theirs))
    assert (bank.clearing.orders[0].content, "Transfer 2" in steps(bank)) == (content, True)

    bank.release_all()
    bank.host.segment_size, statements = 400, ebics3.Service("EOP", "camt.053", scope="DE", container="ZIP")
    assert b"E2E-1" in download(statements).order_data
    assert download(statements).segments == []
    assert IBAN in repr(ebics3.parse_htd_order_data(download("HTD").order_data))


def code_of(attempt):
    with pytest.raises(Refused) as refusal:
        attempt()
    return refusal.value.code


def test_the_bank_enforces_the_rules(bank, client):
    def send(
        sender=client, service=TRANSFERS, content=b"", flag=SignatureFlag.DISTRIBUTED, alter=lambda upload: upload
    ):
        return lambda: sender.transfer(alter(sender.open_upload(service, content or transfer_file(), flag)))

    strange = new_keys(bank)
    swapped = replace(client.bank, encryption=client.bank.authentication)
    attempts = [
        ("061001", send(replace(client, keys=strange))),
        ("091301", send(replace(client, keys=replace(client.keys, signature=strange.signature)))),
        ("091103", send(replace(client, now=lambda: bank.now() - timedelta(1)))),
        ("091002", send(replace(client, subscriber=Subscriber("SANDBOX", "PARTNER1", "NOBODY")))),
        ("091010", send(replace(client, subscriber=Subscriber("SANDBOX", "PARTNER1", "no body")))),
        ("091008", send(replace(client, bank=swapped))),
        ("091005", send(service=replace(TRANSFERS, scope="DE"))),
        ("090003", send(flag=SignatureFlag.SUFFICIENT)),
        ("090003", send(flag=SignatureFlag.ABSENT)),
        ("090004", send(content=transfer_file().replace(b"12.30</InstdAmt>", b"12.31</InstdAmt>"))),
        ("091009", send(alter=lambda upload: replace(upload, segments=["AAAA" * (2**18 + 1)]))),
        ("091104", send(alter=lambda upload: replace(upload, segments=upload.segments * 2))),
        ("091101", send(alter=lambda upload: replace(upload, transaction_id="0" * 32))),
        ("091210", lambda: client.change_keys(replace(strange, encryption=strange.signature))),
    ]
    assert [code_of(attempt) for _code, attempt in attempts] == [code for code, _attempt in attempts]
    assert bank.clearing.orders == []

    send()()
    assert code_of(send()) == "091122"
    assert b"091103" in client.post(bank.calls[-1].body)
    bank.host.distributed_signature = False
    assert code_of(send(content=transfer_file(seed=2))) == "091007"
    bank.release_all()
    client.acknowledge(client.download(STATEMENTS), taken=False)
    assert client.download(STATEMENTS) is not None


def test_the_client_goes_on_where_the_bank_says_it_stands(bank, client, monkeypatch):
    monkeypatch.setattr(encryption, "SEGMENT_SIZE", 400)
    upload = client.open_upload(TRANSFERS, transfer_file(600))
    assert client.transfer(upload, first=len(upload.segments)) == upload.order_id
    assert bank.clearing.orders[0].content == transfer_file(600)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        (b'"true">000000', b'"true">090005', BadSignature),
        (b"<NumSegments>1", b"<NumSegments>2", BadSignature),
        (b"<ds:SignatureValue>", b"<ds:SignatureValue>AAAA", BadSignature),
        (b"<body>", b"<body><ReturnCode>090005</ReturnCode>", BadAnswer),
        (b"<OrderData>", b"<OrderData>" + b"A" * 64, BadAnswer),
        (b"<ebicsResponse", b'<!DOCTYPE x [<!ENTITY e "x">]><ebicsResponse', BadAnswer),
        (b"</ebicsResponse>", b"", BadAnswer),
    ],
)
def test_an_altered_answer_is_not_used(bank, client, old, new, error):
    bank.alter = lambda answer: answer.replace(old, new)
    with pytest.raises(error):
        client.download_contract()


def test_a_genuine_answer_to_another_transfer_is_not_used(bank, client):
    client.transfer(client.open_upload(TRANSFERS, transfer_file()))
    earlier, upload = bank.calls[-1].answer, client.open_upload(TRANSFERS, transfer_file(seed=2))
    bank.alter = lambda answer: earlier
    with pytest.raises(BadAnswer, match="another transaction"):
        client.transfer(upload)
