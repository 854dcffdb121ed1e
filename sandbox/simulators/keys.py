"""A provider's memory of idempotency keys."""

import threading
from collections.abc import Callable
from datetime import datetime, timedelta

from flask import request

from sandbox.simulators.base import Fault, Simulator

Answer = tuple[int, str]


class Keys:
    """Answers a repeated POST from memory for as long as `window`. After that, the same key is a new request."""

    def __init__(
        self, simulator: Simulator, window: timedelta, *, in_use: Answer, other_body: Answer, server_error: Answer
    ) -> None:
        self._simulator = simulator
        self._window = window
        self._in_use, self._other_body, self._server_error = in_use, other_body, server_error
        self._lock = threading.Lock()
        self._seen: dict[str, tuple[datetime, bytes, Answer | None]] = {}

    def once(self, execute: Callable[[], Answer], fault: Fault | None) -> Answer:
        key = request.headers.get("Idempotency-Key") if request.method == "POST" else None
        sent = request.path.encode() + request.get_data()
        if key and (remembered := self._claim(key, sent)):
            return remembered
        self._simulator.take_time()
        with self._simulator.lock:
            answer = self._server_error if fault is Fault.ERROR_BEFORE else execute()
        answer = self._server_error if fault is Fault.ERROR_AFTER else answer
        if key:
            self._seen[key] = (self._simulator.now(), sent, answer)
        return answer

    def _claim(self, key: str, sent: bytes) -> Answer | None:
        with self._lock:
            if key not in self._seen or self._seen[key][0] + self._window < self._simulator.now():
                self._seen[key] = (self._simulator.now(), sent, None)
                return None
            _at, first, answer = self._seen[key]
        return self._other_body if first != sent else answer or self._in_use
