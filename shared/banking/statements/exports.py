"""The lists of transactions that online banking exports as CSV or XLSX. The package `tables` does the work."""

from shared.banking.statements.contents import Contents
from shared.banking.statements.tables.reading import read_bank_table
from shared.tables.reading import Options


def read_export(content: bytes, options: Options | None = None) -> list[Contents]:
    """Return one statement for each account and currency in the table."""
    return read_bank_table(content, options or Options())
