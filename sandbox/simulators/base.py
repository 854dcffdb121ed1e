"""What all simulators share: their own books, faults on demand, and a queue of webhooks."""

import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import ClassVar

from flask import Blueprint, Response, request

Post = Callable[[str, dict[str, str], bytes], int]


class Fault(StrEnum):
    RATE_LIMIT = "rate_limit"  # 429; nothing is done
    UNAVAILABLE = "unavailable"  # 5xx; nothing is done or remembered
    DROP_REQUEST = "drop_request"  # the line goes dead before anything is done
    DROP_ANSWER = "drop_answer"  # it is done, and then the line goes dead
    ERROR_AFTER = "error_after"  # it is done, and a 500 is answered and remembered under the key
    ERROR_BEFORE = "error_before"  # nothing is done, and a 500 is answered and remembered under the key


@dataclass(frozen=True)
class Movement:
    """Money that moved, in ISO 4217 minor units, positive towards the merchant."""

    kind: str  # payment, refund, refund_returned, chargeback or chargeback_won
    payment_id: str
    reference: str | None  # the merchant's, of the payment
    amount: int
    currency: str
    at: datetime | None = None
    source_id: str | None = None  # of the refund or the dispute


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes
    status: int
    answer: bytes


@dataclass
class Webhook:
    url: str
    body: bytes
    type: str
    attempts: int = 0


class Simulator:
    """The base of every simulator, served under /<name>.

    A subclass adds its routes to `blueprint` and passes API calls through `serve`.
    """

    name: ClassVar[str]

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        self.now = now
        self.post = post
        self.url = ""
        self.blueprint = Blueprint(self.name, type(self).__module__, url_prefix=f"/{self.name}")
        self.lock = threading.RLock()
        self.books: list[Movement] = []
        self.calls: list[Call] = []
        self.webhooks: list[Webhook] = []  # not yet delivered; a test may reorder, repeat or lose them
        self.delivered: list[Webhook] = []
        self.webhook_url: str | None = None
        self.hold_refunds = False  # a refund then stays pending until a test finishes it
        self.latency = 0.0
        self.calls_per_second: int | None = None
        self.retry_after = 1
        self.choose_fault: Callable[[str, str], Fault | None] = lambda method, path: None
        self.before_answer: Callable[[], object] = lambda: None
        self._faults: list[tuple[Fault, str, str]] = []
        self._recent: list[float] = []

    def fail(self, fault: Fault, path: str = "", times: int = 1, method: str = "POST") -> None:
        """Make the next calls whose path contains `path` fail with this fault. An empty `method` means any."""
        self._faults += [(fault, path, method)] * times

    def serve(self, answer: Callable[[Fault | None], Response]) -> Response:
        """Serve an API call with the next planned fault, if any. `answer` builds the provider's own response to it."""
        body, fault = request.get_data(), self._next_fault()
        response = Response() if fault is Fault.DROP_REQUEST else answer(fault)
        path = request.full_path.rstrip("?").removeprefix(f"/{self.name}")
        self.calls.append(
            Call(request.method, path, dict(request.headers), body, response.status_code, response.get_data())
        )
        self.before_answer()
        if fault in (Fault.DROP_REQUEST, Fault.DROP_ANSWER):
            with suppress(OSError):
                request.environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return response

    def take_time(self) -> None:
        """Wait while a request holds its idempotency key, so that a simultaneous repeat finds it in use."""
        time.sleep(self.latency)

    def _next_fault(self) -> Fault | None:
        with self.lock:
            if self.calls_per_second:
                self._recent = [moment for moment in self._recent if moment > time.monotonic() - 1]
                if len(self._recent) >= self.calls_per_second:
                    return Fault.RATE_LIMIT
                self._recent.append(time.monotonic())
            for planned in self._faults:
                fault, path, method = planned
                if path in request.path and method in ("", request.method):
                    self._faults.remove(planned)
                    return fault
            return self.choose_fault(request.method, request.path)

    def sign(self, webhook: Webhook) -> dict[str, str]:
        """Return the headers for one delivery of a webhook."""
        return {}

    def send(self, webhook: Webhook) -> int:
        webhook.attempts += 1
        return self.post(webhook.url, self.sign(webhook), webhook.body)

    def deliver(self) -> None:
        """Send the waiting webhooks. Those that are not accepted wait for the next time."""
        with self.lock:
            waiting, self.webhooks = self.webhooks, []
        for webhook in waiting:
            if 200 <= self.send(webhook) < 300:
                self.delivered.append(webhook)
            elif webhook.attempts < 10:
                self.webhooks.append(webhook)

    def tick(self) -> None:
        """Do what time alone brings about, such as letting checkouts expire."""

    def balance(self, currency: str = "EUR") -> int:
        return sum(movement.amount for movement in self.books if movement.currency == currency)


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"
