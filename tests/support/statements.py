"""Statements for the company's bank account, and what became of them."""

import io
import zipfile
from collections import defaultdict

from sandbox.transfers import camt
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import StatementItem
from shared.core.money import decimal_text
from shared.ledger.payments import EntryItem
from tests.support.world import rows


def statement(world, *transfers, day=None, **options):
    return camt(world.bank_account.iban, day or world.entity.today, transfers, **options)


def receive(world, *transfers, **options):
    """Import a statement without balances. Returns the items that are new."""
    before = len(rows(StatementItem))
    import_statements(statement(world, *transfers, **{"opening": None, **options}), "statement.xml")
    return rows(StatementItem)[before:]


def settlements():
    """Return, for each bank reference, the amount assigned by invoice number."""
    found = defaultdict(dict)
    for item in rows(EntryItem):
        if item.assigned_amount:
            number, settled = item.entry.statement_no, found[item.payment.bank_reference]
            settled[number] = settled.get(number, 0) + abs(item.assigned_amount)
    return {key: {number: decimal_text(size, "EUR") for number, size in by.items()} for key, by in found.items()}


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def instructed(amount, charges=None, currency="EUR"):
    charged = f'<Chrgs><Rcrd><Amt Ccy="EUR">{charges}</Amt></Rcrd></Chrgs>' if charges else ""
    return f'<AmtDtls><InstdAmt><Amt Ccy="{currency}">{amount}</Amt></InstdAmt></AmtDtls>{charged}'
