"""A company with its providers, and the steps of a user's story."""

import os
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

from click.testing import CliRunner
from flask.testing import FlaskClient
from sqlalchemy import select

import backoffice.cli
from backoffice.cli.base import tallyport
from shared.access.users import Role, User, add_user
from shared.billing.intake import NewInvoice, add_invoices
from shared.billing.invoices import Invoice
from shared.billing.linking import invoice_link
from shared.core.db import db, transaction
from shared.core.discovery import import_all
from shared.core.money import to_minor
from shared.core.tasks import open_tasks
from shared.ledger.accounts import Customer
from shared.ledger.books import open_books
from shared.ledger.check import check_books
from shared.ledger.instruments import Instrument, InstrumentType, add_instrument
from shared.ledger.lifecycle import record_payment
from shared.ledger.payments import Channel
from shared.ledger.settlement import settle_in_order
from shared.providers.configuration import save_provider
from shared.setup.entities import save_bank_account, save_entity
from tests.support.needs import ROOT

PASSWORD = "a long sample password"


class Clock:
    """A clock that runs like the real one, and can jump."""

    def __init__(self):
        self.offset = timedelta()

    def __call__(self):
        return datetime.now(UTC) + self.offset

    def advance(self, **span):
        self.offset += timedelta(**span)

    def set(self, moment):
        self.offset = datetime.fromisoformat(moment).replace(tzinfo=UTC) - datetime.now(UTC)


class Client(FlaskClient):
    """A test client whose every request gets its own application context and database session, as on a server."""

    _token = (None, None)

    def open(self, *args, **kwargs):
        with self.application.app_context():
            return super().open(*args, **{"buffered": True, "base_url": self.base_url(args), **kwargs})

    def base_url(self, args):
        whole = args and (not isinstance(args[0], str) or "://" in args[0])
        return None if whole else self.application.extensions["tallyport.settings"].base_url

    def submit(self, url, data=None, **kwargs):
        """Post a back-office form with its CSRF token, and follow where it leads."""
        data = {"csrf_token": self.csrf_token(), **(data or {})}
        return self.post(url, data=data, **{"follow_redirects": True, **kwargs})

    def csrf_token(self):
        """Return the CSRF token. It is read from a page, which is loaded again only if the session has a new token."""
        if self._token[0] is None or self._token[0] != self._session().get("csrf_token"):
            page = self.get("/office/login", follow_redirects=True).text
            self._token = self._session()["csrf_token"], re.search(r'"csrf_token"[^>]* value="([^"]+)"', page)[1]
        return self._token[1]

    def _session(self):
        cookie = next((cookie for cookie in self._cookies.values() if cookie.key == "tallyport"), None)
        signer = self.application.session_interface.get_signing_serializer(self.application)
        return signer.loads_unsafe(cookie.value)[1] if cookie else {}


def fresh(record):
    """Forget what the session has loaded, and return the record as the database has it now."""
    db.session.rollback()
    db.session.expire_all()
    return record


def rows(model, **where):
    fresh(None)
    return db.session.scalars(select(model).filter_by(**where).order_by(model.id)).all()


class World:
    def __init__(self, app, sandbox, clock):
        self.app, self.sandbox, self.clock = app, sandbox, clock
        self.settings = app.extensions["tallyport.settings"]
        self.entity = save_entity(
            "acme", {"company": "Acme GmbH", "country": "DE", "creditor_id": "DE98ZZZ09999999999"}
        )
        self.bank_account = save_bank_account(self.entity, "DE89370400440532013000", {"bic": "COBADEFFXXX"})
        self.buyer = app.test_client()
        self.buyer.environ_base["HTTP_ACCEPT_LANGUAGE"] = "en"
        self._invoices = 0

    def provider(self, kind="stripe", name=None, **values):
        simulator = self.sandbox.simulators[kind]
        provider = save_provider(name or kind, kind, simulator.configuration() | values)
        simulator.webhook_url = provider.webhook_url
        return provider

    def token(self, account, provider, method="card", decline=None, entity=None):
        """Create an instrument whose token the provider's simulator knows, and declines with `decline`."""
        customer, token = self.sandbox.simulators[provider.kind].saved_token(method, decline)
        owner = {"account_id": account.id, "entity_id": (entity or self.entity).id, "provider_id": provider.id}
        with transaction():
            saved = {"provider_customer": customer, "token": token, "method": method}
            return add_instrument(Instrument(type=InstrumentType.ONLINE, **owner, **saved))

    def invoice(self, amount="100.00", number=None, customer="C-1", currency="EUR", due_in=0, entity=None, **fields):
        self._invoices += 1
        entity = entity or self.entity
        if isinstance(customer, str):
            customer = Customer(customer, f"Sample customer {customer}", f"{customer.lower()}@example.com")
        dates = {"date": entity.today - timedelta(14), "due_date": entity.today + timedelta(due_in)}
        number = number or f"INV-{self._invoices:04}"
        new = NewInvoice(
            number=number, customer=customer, amount=to_minor(amount, currency), currency=currency, **dates | fields
        )
        return db.session.get(Invoice, add_invoices(entity, [new])[0])

    def receive(self, amount, *invoices, account=None, **details):
        """Record money that came some other way, and settle these invoices with it in order."""
        currency = invoices[0].currency if invoices else "EUR"
        with open_books() as books:
            entries = books.entries(entry.id for invoice in invoices for entry in invoice.entries)
            account_id = account.id if account else invoices[0].account_id
            payment = record_payment(
                books, self.entity.id, account_id, -to_minor(amount, currency), currency, Channel.MANUAL, **details
            )
            settle_in_order(books, payment, entries)
        return payment

    def link(self, invoice):
        return invoice_link(invoice.id)

    def start_paying(self, invoice, method="stripe.card", **form):
        """Press the pay button; `consent=True` turns its switch on first. Returns where the buyer is sent."""
        link = self.link(invoice)
        key = re.search(rf'value="(\w+\.{re.escape(method)})"', self.buyer.get(link).text)[1]
        entries = [entry.id for entry in fresh(invoice).entries if entry.unpaid]
        form |= {"consent": key} if form.get("consent") is True else {}
        response = self.buyer.post(link, data={"entry": entries, "method": key, **form})
        assert response.status_code == 303, response.text
        return response.location

    def pay(self, invoice, method="stripe.card", **form):
        """Pay by link, from the button to the webhook. Returns the payment."""
        self.sandbox.simulators[method.partition(".")[0]].pay(self.start_paying(invoice, method, **form))
        self.sandbox.deliver()
        return fresh(invoice).entries[-1].items[-1].payment

    def user(self, role=Role.ADMIN, email=None):
        email = email or f"{role}@example.com"
        return next(iter(rows(User, email=email)), None) or add_user(email, PASSWORD, Role(role))

    def staff(self, role=Role.ADMIN, email=None):
        """Return a client that is logged in with this role."""
        client = self.app.test_client()
        login = {"email": self.user(role, email).email, "password": PASSWORD}
        assert client.submit("/office/login", login, follow_redirects=False).location == "/office/"
        return client

    def command(self, *arguments, **kwargs):
        import_all(backoffice.cli)
        fresh(None)
        return CliRunner().invoke(
            tallyport, list(map(str, arguments)), obj=lambda **_: self.app, catch_exceptions=False, **kwargs
        )

    def spawn(self, *arguments, env=None, **popen):
        """Start a command in a process of its own, on this installation."""
        names = {
            "HOME": self.settings.home,
            "DATABASE_URL": self.settings.database_url,
            "BASE_URL": self.settings.base_url,
        }
        environ = os.environ | {f"TALLYPORT_{name}": str(value) for name, value in names.items()} | (env or {})
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, "-m", "wsgi", *map(str, arguments)], cwd=ROOT, env=environ, **streams | popen
        )

    def tasks(self):
        fresh(None)
        return sorted(task.kind for task in open_tasks())

    def check(self):
        assert [str(discrepancy) for discrepancy in check_books()] == []
