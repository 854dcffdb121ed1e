"""The simulated bank's two addresses: one for EBICS, and a page on which you act as the bank's staff or a signer."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from cryptography import x509
from flask import Response, redirect, render_template_string, request
from flask.typing import ResponseReturnValue

from sandbox.simulators.bank import vault
from sandbox.simulators.bank.clearing import Clearing
from sandbox.simulators.bank.host import Host
from sandbox.simulators.bank.subscribers import HOST, PARTNER
from sandbox.simulators.base import Fault, Post, Simulator

_REASONS = {"AM04": "No funds", "AC04": "Account closed", "MD01": "No mandate", "MD06": "Refund asked for"}
_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Sandbox Bank</title><link rel="icon" href="data:,">
<style>body{font:15px/1.5 system-ui;background:#20242e;margin:0}main{max-width:56rem;margin:2rem auto;padding:2rem;
background:#fff;border-radius:12px}table{width:100%;border-collapse:collapse}form{display:inline}
th,td{text-align:left;padding:.4rem .6rem .4rem 0;border-top:1px solid #ddd}
button,select{font:inherit;padding:.3rem .6rem}
.note{background:#fdf0cf;padding:.5rem .8rem;border-radius:6px}</style>
{% macro act(verb, key, label) %}<form method="post"><input type="hidden" name="key" value="{{ key }}">
{{ caller() if caller }}<button name="do" value="{{ verb }}">{{ label }}</button></form>{% endmacro %}
<main><p class="note">Sandbox: no real money moves here.</p><h1>Sandbox Bank</h1>
<h2>Access data</h2><table>{% for label, text in facts.items() %}
<tr><th scope="row">{{ label }}</th><td><code>{{ text }}</code></td></tr>{% endfor %}</table>
<h2>Subscribers</h2><table>{% for user in subscribers %}<tr><th scope="row">{{ user.user_id }}</th>
<td>{{ user.state }}{% if user.state == "Initialised" %}{% for version, key in user.keys.items() %}
<br><small>{{ version }} <code>{{ hash(key) }}</code></small>{% endfor %}{% endif %}</td>
<td>{% if user.state == "Initialised" %}{{ act("activate", user.user_id, "Activate") }}{% endif %}
{% if user.keys %}{{ act("suspend", user.user_id, "Suspend") }}{% endif %}</td></tr>{% endfor %}</table>
<h2>Orders</h2>{% for order in orders %}<h3>{{ order.id }} · {{ order.message_id }} · {{ order.state }}</h3>
{% if order.state == "Waiting" %}<div>{{ act("release", order.id, "Release") }}
{{ act("cancel", order.id, "Cancel") }}</div>
{% endif %}<table>{% for item in order.items[:50] %}<tr><td>{{ item.name }}</td>
<td>{{ item.text or item.reference }}</td>
<td>{{ "%.2f EUR" % (item.amount / 100) }}</td><td>{{ item.state }} {{ item.reason }}</td><td>
{% if order.state != "Canceled" and item.state in ("Waiting", "Executed") %}
{% call act("send-back", item.end_to_end_id, "Reject" if item.state == "Waiting" else "Return") %}
<select name="reason" aria-label="Reason">{% for code, text in reasons.items() %}
<option value="{{ code }}">{{ code }} {{ text }}</option>{% endfor %}</select> {% endcall %}{% endif %}</td></tr>
{% endfor %}</table>{% else %}<p>No order has come in.</p>{% endfor %}</main></html>"""


class Bank(Simulator):
    name = "bank"

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        super().__init__(now, post)
        self.clearing = Clearing(now)
        self.host = Host(now, self.clearing)
        # A test can set this function to change each answer on its way to the client.
        self.alter: Callable[[bytes], bytes] = lambda answer: answer
        self.blueprint.add_url_rule("/ebics", "ebics", lambda: self.serve(self._ebics), methods=["POST"])
        self.blueprint.add_url_rule("/", "page", self._page, methods=["GET", "POST"])

    def access_data(self, user_id: str = "USER1") -> dict[str, str]:
        return {"url": f"{self.url}/ebics", "host_id": HOST, "partner_id": PARTNER, "user_id": user_id}

    def published_hashes(self) -> list[str]:
        """Return the hashes of the bank's authentication and encryption keys, as its letter would print them."""
        return [_hash(self.host.key(version).certificate) for version in ("X002", "E002")]

    def activate(self, user_id: str = "USER1") -> None:
        subscriber = self.host.subscribers[user_id]
        subscriber.ready = len(subscriber.keys) == 3

    def release_all(self) -> None:
        for order in self.clearing.orders:
            if order.state == "Waiting":
                self.clearing.release(order)

    def _ebics(self, fault: Fault | None) -> Response:
        if fault in (Fault.RATE_LIMIT, Fault.UNAVAILABLE, Fault.ERROR_BEFORE):
            return Response("Try again later", 503)
        with self.lock:
            answer = self.host.answer(request.get_data())
        if fault is Fault.ERROR_AFTER:
            return Response("Internal error", 500)
        return Response(self.alter(answer), content_type="text/xml; charset=UTF-8")

    def _page(self) -> ResponseReturnValue:
        with self.lock:
            if request.method == "POST":
                self._act(request.form["do"], request.form["key"])
                return redirect(request.path, 303)
            authentication, encryption = self.published_hashes()
            facts = {"Address": f"{self.url}/ebics", "Host ID": HOST, "Partner ID": PARTNER}
            facts |= {"Authentication key (X002)": authentication, "Encryption key (E002)": encryption}
            lists = {"subscribers": self.host.subscribers.values(), "orders": self.clearing.orders[:-21:-1]}
            return render_template_string(_PAGE, facts=facts, reasons=_REASONS, hash=_hash, **lists)

    def _act(self, verb: str, key: str) -> None:
        """Carry out the action of a button on the bank's page. A button that no longer applies does nothing."""
        waiting = {order.id: order for order in self.clearing.orders if order.state == "Waiting"}
        if verb == "activate" and key in self.host.subscribers:
            self.activate(key)
        elif verb == "suspend" and key in self.host.subscribers:
            self.host.subscribers[key].suspend()
        elif verb in ("release", "cancel") and key in waiting:
            (self.clearing.release if verb == "release" else self.clearing.cancel)(waiting[key])
        elif verb == "send-back" and request.form["reason"] in _REASONS:
            with suppress(StopIteration):
                self.clearing.send_back(key, request.form["reason"])


def _hash(certificate: x509.Certificate) -> str:
    return vault.fingerprint(certificate).hex(" ").upper()
