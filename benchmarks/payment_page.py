"""The payment page under gunicorn, compared with a Flask page that makes one query."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from flask import Flask, render_template
from flask_sqlalchemy import SQLAlchemy
from jinja2 import Template
from sqlalchemy import text

from benchmarks.harness import COMPANY, IDLE_PROVIDER, Result, benchmark, installation, invoice_table
from shared.billing.linking import invoice_link

CLIENTS = 4


def floor_app() -> Flask:
    app = Flask(__name__)
    app.config["SQLALCHEMY_DATABASE_URI"] = f"sqlite:///{os.environ['TALLYPORT_HOME']}/tallyport.db"
    db, page = SQLAlchemy(app), Template("<h1>{{ entry.title }}</h1><p>Pay {{ entry.open_amount }}</p>")

    @app.get("/<int:entry_id>")
    def show(entry_id: int) -> str:
        entry = db.session.execute(text("SELECT * FROM entries WHERE id = :id"), {"id": entry_id}).one()
        return render_template(page, entry=entry)

    return app


def rate(port: int, paths: list[str], seconds: float) -> float:
    def client(_number: int) -> int:
        count, end = 0, time.perf_counter() + seconds
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            while time.perf_counter() < end:
                connection.request("GET", paths[count % len(paths)], headers={"Accept-Language": "en-GB,en;q=0.8"})
                response, count = connection.getresponse(), count + 1
                assert response.status == 200 and b"Pay" in response.read()
        return count

    with ThreadPoolExecutor(CLIENTS) as pool:
        return sum(pool.map(client, range(CLIENTS))) / seconds


@benchmark
def measure(scale: float) -> Iterator[Result]:
    with installation(COMPANY + IDLE_PROVIDER) as site:
        site.run("import", "invoices", site.write("invoices.csv", invoice_table(10_000, 2000)))
        with site.app():
            links = [urlsplit(invoice_link(number)).path for number in range(1, 10_000, 20)]
        rates = []
        for application, paths in (
            ("wsgi:create_app()", links),
            ("benchmarks.payment_page:floor_app()", [f"/{number}" for number in range(1, 10_000, 20)]),
        ):
            with site.gunicorn(application) as port:
                rate(port, paths, 5)  # start-up, and the first use of each template
                rates.append(rate(port, paths, max(10 * scale, 2)))
    yield Result("Payment page under gunicorn", rates[0], rates[1], "per s", least=0.25)
