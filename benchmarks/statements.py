"""Importing, matching and settling a camt.053, compared with lxml iterparse reading every field of it."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from random import Random

from lxml import etree

from benchmarks.harness import IBAN, Measured, Result, benchmark, installation, invoice_table, timed
from sandbox.transfers import Transfer, camt, sample_iban


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    (tenth, _floor), (ours, floor) = _import(count // 10), _import(count)
    job = f"Import, match and settle {count:,} transfers"
    yield Result(job, ours.seconds, floor, most=12, megabytes=ours.megabytes, most_megabytes=400)
    yield Result("  beside a tenth of them", ours.seconds, tenth.seconds, most=12)


def transfers_for(invoices: str) -> list[Transfer]:
    """Return one transfer for each invoice, shuffled, with the numbers written in several ways."""
    random, transfers = Random(1), list[Transfer]()
    for row in invoices.splitlines()[1:]:
        number, customer, name, _date, _due, amount, *_rest = row.split(",")
        texts = (
            f"Invoice {number}",
            number.lower(),
            f"{number.replace('-', ' ')} of 12.01.2026",
            f"{customer} {number}",
        )
        transfer = Transfer(amount, random.choice(texts), name.upper(), sample_iban(int(customer[2:])))
        transfer.reference, transfer.end_to_end_id = f"{len(transfers):016}", f"E2E-{random.randrange(10**12)}"
        transfers.append(transfer)
    random.shuffle(transfers)
    return transfers


def _import(count: int) -> tuple[Measured, float]:
    with installation() as site:
        invoices = invoice_table(count, count // 5)
        site.run("import", "invoices", site.write("invoices.csv", invoices))
        statement = site.write("statement.xml", camt(IBAN, date(2026, 3, 2), transfers_for(invoices)))
        before = timed(lambda: _read_every_field(statement))
        ours = site.run("import", "statement", statement, "--json")
        assert json.loads(ours.output)["matching"]["settled"] == count
        return ours, (before + timed(lambda: _read_every_field(statement))) / 2


def _read_every_field(path: Path) -> None:
    fields = {}
    for _event, element in etree.iterparse(str(path)):
        fields[element.tag] = element.text
        if element.tag.endswith("}Ntry"):
            element.clear()
