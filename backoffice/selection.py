"""The ids of selected rows as a short text, for a confirming form and for the work that follows."""

import base64
import binascii
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise

_MOST_BYTES = 64 * 2**20


def pack(ids: Sequence[int]) -> str:
    steps = ",".join(str(later - earlier) for earlier, later in pairwise([0, *ids]))
    return base64.urlsafe_b64encode(zlib.compress(steps.encode())).decode()


def unpack(text: str) -> list[int]:
    """The ids in a text that `pack` made. Raises ValueError for any other text."""
    unpacker = zlib.decompressobj()
    try:
        steps = unpacker.decompress(base64.urlsafe_b64decode(text), _MOST_BYTES)
    except (binascii.Error, zlib.error) as error:
        raise ValueError(text[:20]) from error
    if not unpacker.eof:
        raise ValueError(text[:20])
    return list(accumulate(map(int, steps.split(b","))))
