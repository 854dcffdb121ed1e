"""A direct debit order with ledger and pre-notifications, compared with sepaxml only writing the file."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from sepaxml import SepaDD
from stdnum import iban

from benchmarks.harness import IBAN, Measured, Result, benchmark, installation, invoice_table, timed


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    (tenth, _floor), (ours, floor) = _order(count // 10), _order(count)
    job = f"Direct debit order of {count:,} entries"
    yield Result(job, ours.seconds, floor, most=6, megabytes=ours.megabytes, most_megabytes=400)
    yield Result("  beside a tenth of them", ours.seconds, tenth.seconds, most=12)


def _order(count: int) -> tuple[Measured, float]:
    """Measure an order of `count` entries, each of a different customer."""
    signed = date.today() - timedelta(30)  # noqa: DTZ011
    ibans = [f"DE{iban.calc_check_digits(f'DE0099999999{n:010}')}99999999{n:010}" for n in range(count)]
    mandates = "".join(f"C-{n},sepa,Sample Customer {n},{ibans[n]},M-{n},{signed}\n" for n in range(count))
    with installation() as site:
        site.run("import", "invoices", site.write("invoices.csv", invoice_table(count, count, "SEPA")))
        headings = "customer_number,type,holder,iban,mandate_reference,mandate_date\n"
        site.run("import", "instruments", site.write("mandates.csv", headings + mandates))
        ours = site.run("run", "direct-debit", "--out", site.folder / "out")
        (file,) = (site.folder / "out").iterdir()
        assert file.read_bytes().count(b"<DrctDbtTxInf>") == count
        return ours, timed(lambda: _with_sepaxml(ibans, signed, site.folder / "floor.xml"))


def _with_sepaxml(ibans: list[str], signed: date, path: Path) -> None:
    creditor = {"name": "Acme GmbH", "IBAN": IBAN, "BIC": "COBADEFFXXX", "creditor_id": "DE98ZZZ09999999999"}
    order = SepaDD(creditor | {"batch": True, "currency": "EUR"}, schema="pain.008.001.08")
    for n, number in enumerate(ibans):
        order.add_payment(
            {
                "name": f"Sample Customer {n}",
                "IBAN": number,
                "amount": (20 + n % 977) * 100 + n % 100,
                "type": "RCUR",
                "collection_date": signed + timedelta(31),
                "mandate_id": f"M-{n}",
                "mandate_date": signed,
                "description": f"R-{n:07}",
                "endtoend_id": f"TP{n:024}",
            }
        )
    path.write_bytes(order.export(validate=False))
