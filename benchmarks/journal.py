"""Posting invoices and their payments, and handing them over, beside the imports that brought them."""

from collections.abc import Iterator
from datetime import date

from benchmarks.harness import COMPANY, IBAN, Result, benchmark, installation, invoice_table
from benchmarks.statements import transfers_for
from sandbox.transfers import camt

_DATEV = """
[[entity]]
slug = "acme"
chart = "SKR03"
datev_consultant = 1001
datev_client = 1
hand_over_invoices = true
default_tax_rate = 19
"""


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    with installation(COMPANY + _DATEV) as site:
        site.run("run", "journal")
        invoices = invoice_table(count, count // 5)
        statement = site.write("statement.xml", camt(IBAN, date(2026, 3, 2), transfers_for(invoices)))
        imports = site.run("import", "invoices", site.write("invoices.csv", invoices)).seconds
        imports += site.run("import", "statement", statement).seconds
        for job, arguments in (
            (f"Post {count:,} invoices and their transfers", ("journal",)),
            ("  and hand them over", ("accounting", "--until", "2026-03-31")),
        ):
            ours = site.run("run", *arguments)
            yield Result(job, ours.seconds, imports, most=1, megabytes=ours.megabytes, most_megabytes=400)
