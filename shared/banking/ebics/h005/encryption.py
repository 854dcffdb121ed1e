"""EBICS encryption (E002): data is compressed, encrypted with a key made for the transaction, and cut into segments."""

import zlib

from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from shared.banking.ebics.h005.documents import decode, encode
from shared.banking.ebics.h005.errors import BadAnswer
from shared.banking.ebics.h005.keys import Certificate, KeyPair

SEGMENT_SIZE = 2**20
MAX_DATA_BYTES = 512 * 2**20
_BLOCK = 16


def _cipher(key: bytes) -> Cipher[modes.CBC]:
    return Cipher(algorithms.AES(key), modes.CBC(bytes(_BLOCK)))


def encrypt(content: bytes, key: bytes) -> str:
    packed = zlib.compress(content)
    filler = _BLOCK - len(packed) % _BLOCK
    encryptor = _cipher(key).encryptor()
    return encode(encryptor.update(packed + bytes(filler - 1) + bytes([filler])) + encryptor.finalize())


def decrypt(encoded: str, key: bytes, limit: int = MAX_DATA_BYTES) -> bytes:
    encrypted = decode(encoded)
    if not encrypted or len(encrypted) % _BLOCK:
        raise BadAnswer("Its data is cut short.")
    decryptor, inflater = _cipher(key).decryptor(), zlib.decompressobj()
    padded = decryptor.update(encrypted) + decryptor.finalize()
    try:
        # Only the last byte of the padding means anything; the others may be random.
        content = inflater.decompress(padded[: -padded[-1]], limit + 1) if 1 <= padded[-1] <= _BLOCK else b""
    except zlib.error as error:
        raise BadAnswer("Its data is damaged.") from error
    if len(content) > limit:
        raise BadAnswer(f"Its data is larger than {limit} bytes.")
    if not inflater.eof:
        raise BadAnswer("Its data is damaged.")
    return content


def wrap(key: bytes, recipient: Certificate) -> bytes:
    return recipient.public_key.encrypt(key, PKCS1v15())


def unwrap(wrapped: bytes, recipient: KeyPair) -> bytes:
    try:
        key = recipient.private_key.decrypt(wrapped.rjust((recipient.private_key.key_size + 7) // 8, b"\0"), PKCS1v15())
    except ValueError:
        key = b""
    if len(key) != _BLOCK:
        raise BadAnswer("Its data cannot be decrypted with our key.")
    return key


def split(encoded: str) -> list[str]:
    return [encoded[start : start + SEGMENT_SIZE] for start in range(0, len(encoded), SEGMENT_SIZE)]
