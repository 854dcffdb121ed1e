"""What makes a life quick and repeatable: a clock, a network and crashes that all stay inside one thread.

Real threads, sockets and processes have tests of their own.
"""

import logging
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime, timedelta

import httpx
from flask import current_app
from sqlalchemy.orm import Session
from werkzeug.test import EnvironBuilder, run_wsgi_app

from shared.collection.run import call_queue
from shared.jobs import dispatch


class Clock:
    """The true time. It moves a little with each reading, and never with the machine's own clock."""

    def __init__(self):
        self.moment = datetime(2027, 2, 1, tzinfo=UTC)
        self.error = timedelta()  # by how much Tallyport's clock is ahead

    def __call__(self):
        self.moment += timedelta(microseconds=50)
        return self.moment

    def as_tallyport_sees_it(self):
        return self() + self.error

    def advance(self, **span):
        self.moment += timedelta(**span)


class Crash(BaseException):
    """Stands for kill -9: from here on, nothing commits and no call goes out."""


class Fuse:
    """Counts commits and calls, and blows just before or just after one of them."""

    def __init__(self, monkeypatch):
        self.left = None
        for owner, name in ((Session, "commit"), (httpx.Client, "send")):
            monkeypatch.setattr(owner, name, self._guarded(getattr(owner, name)))

    def _guarded(self, step):
        def guarded(*arguments, **keywords):
            self._burn()
            result = step(*arguments, **keywords)
            self._burn()
            return result

        return guarded

    def _burn(self):
        if self.left is not None:
            self.left -= 1
            if self.left < 0:
                raise Crash

    @contextmanager
    def lit(self, length):
        self.left = length
        try:
            with suppress(Crash):
                yield
        finally:
            self.left = None


class _Line:
    """Takes the place of the socket, which a simulator shuts to drop a request or an answer."""

    is_dead = False

    def shutdown(self, _how):
        self.is_dead = True


class Network:
    """Hands each HTTP request straight to a sandbox's application. No other address can be reached."""

    def __init__(self, monkeypatch, after_each_call):
        self.sandboxes, self._after_each_call = [], after_each_call
        monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lambda _transport, request: self._answer(request))

    def _answer(self, request):
        url, line = request.url, _Line()
        sandbox = next((known for known in self.sandboxes if str(url).startswith(f"{known.url}/")), None)
        if sandbox is None:
            raise httpx.ConnectError("Only the sandbox can be reached.")
        sent = {"method": request.method, "headers": request.headers.multi_items(), "data": request.read()}
        environ = EnvironBuilder(url.path, sandbox.url, url.query.decode(), **sent).get_environ()
        body, status, headers = run_wsgi_app(sandbox.app, environ | {"werkzeug.socket": line}, buffered=True)
        self._after_each_call()
        if line.is_dead:
            raise httpx.RemoteProtocolError("The line went dead.")
        return httpx.Response(int(status[:3]), headers=list(headers), stream=httpx.ByteStream(b"".join(body)))


def _at_once(call, *arguments):
    future = Future()
    future.set_result(call(*arguments))
    return future


class _NoThreads(nullcontext):
    submit = staticmethod(_at_once)

    def __enter__(self):
        return self


def _in_own_context(call):
    with current_app.app_context():
        return _at_once(call)


def run_threads_in_turn(monkeypatch):
    monkeypatch.setattr(call_queue, "ThreadPoolExecutor", _NoThreads)
    monkeypatch.setattr(dispatch, "in_thread", _in_own_context)


class _Errors(logging.Handler):
    def __init__(self, report):
        super().__init__(logging.ERROR)
        self._report = report

    def emit(self, record):
        self._report(self.format(record))


@contextmanager
def reporting_errors(report):
    """Tallyport logs an unexpected error and goes on. In the simulation, each one is a finding."""
    logging.getLogger().addHandler(handler := _Errors(report))
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
