"""The two EBICS signatures: X002 signs a message, and A006 signs an order."""

import hashlib
from typing import cast

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256

from shared.banking.ebics.h005.documents import DS, SHA256_URI, E, Element, canonical, decode, encode, one, text
from shared.banking.ebics.h005.errors import BadAnswer
from shared.banking.ebics.h005.keys import Certificate

_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
A006_PADDING = padding.PSS(padding.MGF1(SHA256()), 32)


def authenticated_bytes(root: Element) -> bytes:
    marked = root.xpath("//*[@authenticate='true'][not(ancestor::*[@authenticate='true'])]")
    return b"".join(map(canonical, cast(list[Element], marked)))


def sign_message(root: Element, key: rsa.RSAPrivateKey) -> Element:
    signed_info = DS.SignedInfo(
        DS.CanonicalizationMethod(Algorithm=_C14N),
        DS.SignatureMethod(Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"),
        DS.Reference(
            DS.Transforms(DS.Transform(Algorithm=_C14N)),
            DS.DigestMethod(Algorithm=SHA256_URI),
            DS.DigestValue(encode(hashlib.sha256(authenticated_bytes(root)).digest())),
            URI="#xpointer(//*[@authenticate='true'])",
        ),
    )
    # SignedInfo is inserted before it is signed, because its canonical form includes the document's namespaces.
    root.insert(1, signature := E.AuthSignature(signed_info))
    signature.append(DS.SignatureValue(encode(key.sign(canonical(signed_info), padding.PKCS1v15(), SHA256()))))
    return root


def is_signed_by(root: Element, certificate: Certificate) -> bool:
    """Whether a message has a valid X002 signature by this key. The algorithms that the message names are ignored."""
    key = certificate.public_key
    try:
        signed_info = one(root, "AuthSignature/ds:SignedInfo")
        value = decode(text(root, "AuthSignature/ds:SignatureValue")).rjust((key.key_size + 7) // 8, b"\0")
        key.verify(value, canonical(signed_info), padding.PKCS1v15(), SHA256())
        digest = decode(text(signed_info, "Reference/DigestValue"))
        return digest == hashlib.sha256(authenticated_bytes(root)).digest()
    except (InvalidSignature, BadAnswer):
        return False


def order_digest(content: bytes) -> bytes:
    """Hash an order's file without line ends and end-of-file marks, so that every system gets the same digest."""
    return hashlib.sha256(content.translate(None, b"\r\n\x1a")).digest()


def sign_order(digest: bytes, key: rsa.RSAPrivateKey) -> bytes:
    """Sign an order's digest by A006, which treats the digest as the message and so hashes it once more."""
    return key.sign(digest, A006_PADDING, SHA256())
