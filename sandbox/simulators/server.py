"""The sandbox as one program on loopback, with every simulator of this package and of installed plugins."""

import importlib
import logging
import pkgutil
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Self

import httpx
from flask import Flask
from werkzeug.serving import WSGIRequestHandler, make_server

import sandbox.simulators
from sandbox.simulators.base import Post, Simulator


def post_over_http(url: str, headers: dict[str, str], body: bytes) -> int:
    if httpx.URL(url).host not in ("127.0.0.1", "localhost"):
        return 502  # The sandbox talks to this machine alone.
    try:
        return httpx.post(url, headers=headers, content=body, timeout=15, trust_env=False, verify=False).status_code
    except httpx.HTTPError:
        return 502


@cache
def _import_simulators() -> None:
    for module in pkgutil.walk_packages(sandbox.simulators.__path__, "sandbox.simulators."):
        importlib.import_module(module.name)
    for plugin in entry_points(group="tallyport.simulators"):
        plugin.load()


def _kinds(base: type[Simulator]) -> list[type[Simulator]]:
    return [kind for child in base.__subclasses__() for kind in ([child] if hasattr(child, "name") else _kinds(child))]


class _Quiet(WSGIRequestHandler):
    def log(self, type: str, message: str, *args: Any) -> None:
        logging.getLogger(__name__).debug(message, *args)


class Sandbox:
    """Each simulator is an attribute under its name: `sandbox.stripe`."""

    def __init__(
        self, now: Callable[[], datetime] = lambda: datetime.now(UTC), post: Post = post_over_http, port: int = 0
    ) -> None:
        _import_simulators()
        self.simulators = {kind.name: kind(now, post) for kind in _kinds(Simulator)}
        self.app = Flask(__name__)
        # Stands for a billing system that takes outgoing webhooks.
        self.app.add_url_rule("/billing/events", "events", lambda: ("", 204), methods=["POST"])
        self._server = make_server("127.0.0.1", port, self.app, threaded=True, request_handler=_Quiet)
        self._stopped = threading.Event()
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        for simulator in self.simulators.values():
            simulator.url = f"{self.url}/{simulator.name}"
            self.app.register_blueprint(simulator.blueprint)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("simulators", ()):
            raise AttributeError(name)
        return self.simulators[name]

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._stopped.set()
        self._server.shutdown()
        self.close()

    def close(self) -> None:
        """Free the port. A sandbox whose application was only called directly needs no more than this."""
        self._server.server_close()

    def deliver(self) -> None:
        """Let time take its course, and send the webhooks that are waiting."""
        for simulator in self.simulators.values():
            simulator.tick()
            simulator.deliver()

    def keep_delivering(self, every: float = 0.5) -> None:
        def loop() -> None:
            while not self._stopped.wait(every):
                self.deliver()

        threading.Thread(target=loop, daemon=True).start()
