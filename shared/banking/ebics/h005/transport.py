"""HTTPS to the bank. The server's certificate is always checked: downloaded data has no other protection."""

import ssl
from functools import cache

import httpx

from shared.banking.ebics.h005.errors import NoAnswer, NotSent

TIMEOUT = httpx.Timeout(120, connect=15)
_MAX_ANSWER_BYTES = 8 * 2**20


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def post(url: str, request: bytes) -> bytes:
    """Post a request to the bank and return its answer.

    Each request opens a new connection, so that a failure to connect proves that nothing was sent.
    """
    headers = {"Content-Type": "text/xml; charset=UTF-8", "Accept-Encoding": "identity"}
    secure = url.lower().startswith("https:")
    try:
        with httpx.stream(
            "POST", url, content=request, headers=headers, timeout=TIMEOUT, verify=_trust(), trust_env=secure
        ) as response:
            if response.status_code != 200:
                raise NoAnswer(f"HTTP {response.status_code}")
            answer = bytearray()
            for chunk in response.iter_bytes():
                answer += chunk
                if len(answer) > _MAX_ANSWER_BYTES:
                    raise NoAnswer("The answer is too long.")
            return bytes(answer)
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise NotSent(str(error) or type(error).__name__) from error
    except httpx.HTTPError as error:
        raise NoAnswer(str(error) or type(error).__name__) from error
