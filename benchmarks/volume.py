"""The pages with a million entries, compared with the same pages with ten thousand."""

import re
import statistics
from collections.abc import Iterator
from functools import partial
from urllib.parse import urlsplit

import httpx

from benchmarks.harness import (
    COMPANY,
    IDLE_PROVIDER,
    Installation,
    Result,
    benchmark,
    installation,
    invoice_table,
    timed,
)
from shared.access.users import Role, add_user
from shared.billing.linking import invoice_link
from shared.billing.payment_operations import receive_payment
from shared.billing.rankings import rank_customers
from shared.core.db import transaction

_PASSWORD = "a long sample password"
PAGES = {
    "home": "/office/",
    "invoices": "/office/invoices",
    "invoices by due date": "/office/invoices?sort=3",
    "invoices by customer": "/office/invoices?sort=1",
    "invoices by outstanding": "/office/invoices?sort=-6",
    "invoices, open": "/office/invoices?status=Open",
    "invoices, searched": "/office/invoices?q=R-0004711",
    "invoices of a year": "/office/invoices?from=2026-01-01&until=2026-12-31",
    "invoices, drafts": "/office/invoices?status=Draft",
    "invoices, overdue": "/office/invoices?view=overdue",
    "invoices of a customer": "/office/invoices?q=C-77",
    "entries": "/office/entries",
    "entries, under way": "/office/entries?view=under-way",
    "entries, overdue": "/office/entries?view=overdue",
    "entries by amount": "/office/entries?sort=-4",
    "payments": "/office/payments",
    "payments by customer": "/office/payments?sort=2",
    "payments by amount": "/office/payments?sort=-7",
    "payments, received": "/office/payments?view=received",
    "tasks": "/office/tasks",
    "settings": "/office/settings",
    "customers by outstanding": "/office/accounts",
    "customers by overdue": "/office/accounts?sort=-6",
    "customers by days late": "/office/accounts?sort=-5",
    "customers by days to pay": "/office/accounts?sort=-4",
    "customers by name": "/office/accounts?sort=1",
    "customers by way to pay": "/office/accounts?sort=3",
    "customers in credit": "/office/accounts?view=left-over",
    "customers, overdue": "/office/accounts?view=overdue",
    "accounts that owe": "/office/accounts?view=owing",
    "audit log of a day": "/office/audit-log?from=2026-01-05&until=2026-01-05",
    "audit log of an invoice": "/office/audit-log?q=R-0004711",
    "account": "/office/accounts/7",
    "invoice": "/office/invoices/1",
    "entry": "/office/entries/1",
    "search for a number": "/office/search?q=R-0004711",
    "search for a name": "/office/search?q=Sample+Customer+1234",
    "search for an amount": "/office/search?q=823.11",
    "search without a hit": "/office/search?q=nothing",
}
# A long list asks for these after its page is shown. The first request reads all its rows; the answer is then kept.
TOTALS = {
    "totals of the customers": "/office/accounts?totals=only",
    "totals of the invoices": "/office/invoices?totals=only",
    "totals of the overdue invoices": "/office/invoices?view=overdue&totals=only",
    "totals of the payments": "/office/payments?totals=only",
}
# No index serves these, so they read their table and miss the target.
SLOW_PAGES = {
    "customers, searched inside words": "/office/accounts?q=nothing",
    "entries by status": "/office/entries?sort=-3",
    "entries of an unused method": "/office/entries?method=SEPA",
    "entries, searched inside words": "/office/entries?q=nothing",
    "audit log, searched inside words": "/office/audit-log?q=nothing",
}


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = max(int(1_000_000 * scale), 10_000)
    with installation(COMPANY + IDLE_PROVIDER) as small, installation(COMPANY + IDLE_PROVIDER) as large:
        links = fill(small, 10_000), fill(large, count)
        with small.gunicorn() as small_port, large.gunicorn() as large_port:
            clients = staff_client(small_port), staff_client(large_port)
            first = [timed(partial(get_page, client, PAGES["home"])) for client in clients]
            yield Result(
                f"With {count:,} entries: home, first of the day", 1000 * first[1], 1000 * first[0], "ms", most=2
            )
            pages = {key: (path, path) for key, path in (PAGES | TOTALS | SLOW_PAGES).items()}
            for name, paths in {"payment page": links, **pages}.items():
                # The two installations are measured in turns, so that both meet the same noise.
                if name in TOTALS:
                    first = [1000 * timed(partial(get_page, *pair)) for pair in zip(clients, paths, strict=True)]
                    yield Result(f"With {count:,} entries: {name}, not yet kept", first[1], first[0], "ms", most=2)
                times = [
                    [timed(partial(get_page, *pair)) for pair in zip(clients, paths, strict=True)] for _ in range(15)
                ]
                floor, ours = (1000 * statistics.median(column) for column in zip(*times, strict=True))
                yield Result(f"With {count:,} entries: {name}", ours, floor, "ms", most=2)


def fill(site: Installation, count: int) -> str:
    """Import `count` invoices, 20 for each customer and one in a hundred paid. Returns the path of a payment page."""
    for first in range(0, count, 250_000):
        table = invoice_table(min(250_000, count - first), count // 20, first=first)
        site.run("import", "invoices", site.write("invoices.csv", table))
    with site.app():
        add_user("admin@example.com", _PASSWORD, Role.ADMIN)
        with transaction():
            for number in range(0, count, 100):
                amount = (20 + number % 977) * 100
                receive_payment(1, 1 + number % (count // 20), -amount, "EUR", [number + 1])
        rank_customers()
        return urlsplit(invoice_link(4712)).path


def staff_client(port: int) -> httpx.Client:
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=120)
    token = re.findall(r'"csrf_token"[^>]* value="([^"]+)"', client.get("/office/login").text)[0]
    client.post("/office/login", data={"email": "admin@example.com", "password": _PASSWORD, "csrf_token": token})
    return client


def get_page(client: httpx.Client, path: str) -> None:
    client.get(path).raise_for_status()
