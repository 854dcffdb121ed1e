"""Lists of invoices and bank statements, imported by the command as an operator does."""

import json
from itertools import count

from shared.billing.invoices import Invoice
from shared.ledger.holds import entry_holds
from shared.ledger.payments import Payment
from tests.support.needs import ROOT
from tests.support.world import rows

CASES = ROOT / "tests" / "cases" / "invoices"
USUAL = {"customer_number": "K1", "customer_name": "Koch AG", "date": "2026-11-02", "due_date": "2026-11-16"}


def row(number, amount, paid="", **more):
    return {"number": number, **USUAL, "amount": amount, "paid_amount": paid, **more}


class Desk:
    def __init__(self, world, folder):
        self.world, self.folder, self._files = world, folder, count(1)

    def run(self, *arguments, code=0):
        result = self.world.command(*arguments, "--json")
        assert result.exit_code == code, result.output
        return json.loads(result.stdout)

    def file(self, *lines):
        """Write a list of these lines. No two files have the same bytes, just as two exports seldom do."""
        place, names = next(self._files), list({name: None for line in lines for name in line})
        text = "\n".join(";".join(cells) for cells in [names, *([line.get(n, "") for n in names] for line in lines)])
        (path := self.folder / f"list-{place}.csv").write_text(text + "\n" * place)
        return path

    def add(self, *lines, flags=(), code=0):
        return self.run("import", "invoices", self.file(*lines), *flags, code=code)

    def update(self, *lines, code=0):
        return self.add(*lines, flags=["--update"], code=code)

    def transfer(self, text, amount, day="20.12.2026", name="Koch AG"):
        path = self.folder / f"bank-{next(self._files)}.csv"
        lines = [
            "Buchungstag;Name;IBAN;Verwendungszweck;Betrag;Währung",
            f"{day};{name};DE75512108001245126199;{text};{amount};EUR",
        ]
        path.write_text("\n".join(lines))
        self.run("import", "statement", path)


def invoice(number):
    return rows(Invoice, number=number)[-1]


def holds(number):
    found = entry_holds(entry.id for entry in invoice(number).entries if entry.unpaid)
    return sorted({hold.reason.value for own in found.values() for hold in own})


def money():
    """Return what each payment collected and what is left of it, as positive numbers."""
    return [
        (-payment.collected_amount, -payment.available_amount) for payment in rows(Payment) if payment.collected_amount
    ]
