"""Helpers that the gateways share: JSON over HTTP, minor units, code tables, and text cut to size."""

import calendar
import json
import re
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from typing import Any, TypeVar

import httpx
from anyascii import anyascii

from shared.core.call_log import logged_call
from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.core.money import Money, exponent
from shared.ledger.return_reasons import Remedy, reason_for
from shared.providers.gateway import (
    TIMEOUT_SECONDS,
    Declined,
    Failure,
    FailureClass,
    Method,
    NeverSent,
    Outcome,
    Unknown,
    detailed,
)

T = TypeVar("T")
Json = dict[str, Any]

CONNECT_SECONDS = 5.0
# These exceptions mean that the request was never sent.
NOT_CONNECTED = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)
UNREADABLE = (LookupError, AttributeError, TypeError, ValueError, Refusal)

# Messages are stored in English and translated where they are shown, so each is a whole text of the catalog.
UNREACHABLE = N_("The provider could not be reached.")
NO_ANSWER = N_("The provider did not answer.")
KEY_REFUSED = N_("The provider did not accept the API key, or does not allow it this call.")
NO_CHECKOUT_ID = N_("The checkout has no id yet.")
NEEDS_BUYER = N_("The buyer must confirm this payment.")
ERROR = N_("The provider answered with an error")

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})


class Unsuccessful(Exception):
    """A call did not succeed. `attempt` turns this into its outcome."""

    def __init__(self, outcome: Declined | NeverSent | Unknown, status: int | None = None) -> None:
        self.outcome = outcome
        self.status = status


class JsonApi:
    """A provider's API. It never repeats a call: only the caller knows whether that is safe."""

    def __init__(
        self,
        base: str,
        headers: dict[str, str],
        refusal: Callable[[int, Json], Declined | Unknown],
        is_definite: Callable[[Json], bool] = lambda error: False,
        *,
        provider: str | None = None,
    ) -> None:
        """`refusal` interprets an answer of 4xx that has a JSON body and is about neither our key nor our rate.

        It also gets an answer of 5xx if `is_definite` finds in the body that the call surely had no effect.
        `provider` is the name in the log and the metrics; the default is the host.
        """
        self._provider = provider or httpx.URL(base).host
        self._refusal, self._is_definite = refusal, is_definite
        self._client = httpx.Client(base_url=base, headers=headers, timeout=timeout(), verify=_trust())

    def call(self, method: str, path: str, body: Json | None = None, *, key: str | None = None, **query: Any) -> Json:
        response = self.send(method, path, body, key=key, **query)
        return {} if response.status_code == 204 else dict(response.json())

    def send(
        self, method: str, path: str, body: Json | None = None, *, key: str | None = None, **query: Any
    ) -> httpx.Response:
        """Make a call whose answer need not be JSON."""
        headers = {"Idempotency-Key": key} if key else {}
        try:
            with logged_call(self._provider, method, f"/{path.lstrip('/')}") as call:
                response = self._client.request(method, path, json=body, params=query or None, headers=headers)
                call.answered(response.status_code, response.headers)
        except NOT_CONNECTED as error:
            raise Unsuccessful(NeverSent(UNREACHABLE)) from error
        except httpx.HTTPError as error:
            raise Unsuccessful(Unknown(NO_ANSWER)) from error
        if not response.is_success:
            raise Unsuccessful(self._failure(response), response.status_code)
        return response

    def attempt(self, steps: Callable[[], Outcome[T]]) -> Outcome[T]:
        """Run the calls in `steps`, and turn any failure into an outcome. What is not a clear refusal is Unknown."""
        try:
            return steps()
        except Unsuccessful as unsuccessful:
            return unsuccessful.outcome
        except UNREADABLE as error:
            return unreadable(error)

    def _failure(self, response: httpx.Response) -> Declined | NeverSent | Unknown:
        status, details = response.status_code, json_object(response.content)
        if status == 429:
            return rate_limited(response.headers.get("Retry-After", ""))
        if status in (401, 403):
            return Declined(Failure(FailureClass.CONFIGURATION, str(status), KEY_REFUSED))
        if details and ((response.is_client_error and status != 408) or self._is_definite(details)):
            return self._refusal(status, details)
        return Unknown(detailed(ERROR, f"HTTP {status}"))


@cache
def _trust() -> ssl.SSLContext:
    """Make the one TLS context that all clients share, because loading the certificates is slow."""
    return httpx.create_ssl_context()


def timeout() -> httpx.Timeout:
    return httpx.Timeout(TIMEOUT_SECONDS, connect=CONNECT_SECONDS)


def unreadable(error: Exception) -> Unknown:
    return Unknown(detailed(N_("The provider's answer could not be read"), type(error).__name__))


def rate_limited(retry_after: str) -> NeverSent:
    return NeverSent(N_("The provider limited our rate."), float(retry_after) if retry_after.isdecimal() else 1.0)


def json_object(text: bytes | str) -> Json:
    """Parse a JSON object. Any other text gives an empty dictionary."""
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


@dataclass(frozen=True)
class Units:
    """How a provider counts money: `decimals` names the currencies in which it differs from ISO 4217."""

    decimals: Mapping[str, int]
    refused: frozenset[str]

    def to_wire(self, amount: int, currency: str) -> int | None:
        """Convert an amount to the provider's units. Returns None if it cannot take exactly this amount."""
        value, rest = divmod(amount * 10 ** self.decimals.get(currency, exponent(currency)), 10 ** exponent(currency))
        return None if rest or currency in self.refused else int(value)

    def from_wire(self, value: int, currency: str) -> int:
        return int(int(value) * 10 ** exponent(currency) // 10 ** self.decimals.get(currency, exponent(currency)))


def not_chargeable(amount: int, currency: str) -> Declined:
    message = detailed(N_("The provider does not take this amount"), Money(amount, currency))
    return Declined(Failure(FailureClass.AMOUNT, "invalid_amount", message))


def by_code(table: Mapping[T, str]) -> dict[str, T]:
    """Turn a table of meanings, each with its codes separated by spaces, into a look-up from code to meaning."""
    return {code: meaning for meaning, codes in table.items() for code in codes.split()}


def class_of_return(code: str) -> FailureClass:
    """Classify a failed SEPA debit by the bank's reason code, from the table that our own direct debits use."""
    remedy = reason_for(code).remedy
    if remedy in (Remedy.NEW_DETAILS, Remedy.END, Remedy.SUSPEND):
        return FailureClass.INSTRUMENT
    return FailureClass.NO_RETRY if remedy is Remedy.DISPUTE else FailureClass.LATER


def refund_outcome(outcome: Outcome[T]) -> Outcome[T]:
    """Make the refusal of one refund final, so that staff get a task. Otherwise every run would send it again."""
    if isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.NOT_SET_UP:
        return replace(outcome, failure=replace(outcome.failure, kind=FailureClass.NO_RETRY))
    return outcome


def unknown_event(name: object) -> str:
    return detailed(N_("The provider sent an event that Tallyport does not know"), name)


def unknown_status(name: object) -> str:
    return detailed(N_("The provider reports a status that Tallyport does not know"), name)


def offered(methods: tuple[Method, ...], chosen: list[str], currency: str) -> list[Method]:
    return [m for m in methods if m.name in chosen and (not m.currencies or currency in m.currencies)]


def one_line(text: str, length: int) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())[:length].strip()


def latin(text: str, allowed: str, length: int) -> str:
    """Reduce a text for a card statement to Latin letters, digits, spaces and the `allowed` signs."""
    return one_line(re.sub(f"[^A-Za-z0-9{re.escape(allowed)}]", " ", anyascii(text.translate(_UMLAUTS))), length)


def origin(url: str) -> str:
    parts = httpx.URL(url)
    return f"{parts.scheme}://{parts.netloc.decode()}"


def end_of_month(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])
