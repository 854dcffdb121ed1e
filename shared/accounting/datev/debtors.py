"""The file of debtors and creditors, version 5."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any

from shared.accounting.datev.bookings import eu_vat_id
from shared.accounting.datev.columns import DEBTORS
from shared.accounting.datev.writing import MOST_ROWS, Client, Row, written
from shared.core.db import batches


def debtor_row(number: int, account: Any) -> Row:
    # A person's name is stored in one piece, and DATEV would want it in two. So only a company gets a type.
    name, kind = (
        ("Name (Adressattyp Unternehmen)", "2") if account.is_business else ("Name (Adressattyp keine Angabe)", "0")
    )
    country, vat_number = eu_vat_id(account.vat_id)
    has_address = account.street or account.postal_code or account.city
    return {
        "Konto": number,
        name: account.name,
        "Adressattyp": kind,
        "Kurzbezeichnung": account.name,
        "EU-Land": country,
        "EU-UStID": vat_number,
        "Adressart": "STR" if has_address else None,
        "Straße": account.street,
        "Postleitzahl": _whole(account.postal_code, 10),
        "Ort": account.city,
        "Land": account.country,
        "Kennz. Korrespondenzadresse": 1 if has_address else None,
        "E-Mail": _whole(account.email, 60),
        "Kunden-/Lief.-Nr.": _whole(account.number, 15),
    }


def _whole(text: str | None, length: int) -> str | None:
    """Return the text if it fits the field, and otherwise None. This is for values that are wrong once cut short."""
    return text if text and len(text) <= length else None


def debtor_files(client: Client, number: int, day: dt.date, rows: Iterable[Row]) -> Iterator[tuple[str, bytes]]:
    header = client.header('16;"Debitoren/Kreditoren";5', day, ';;"";"";;;;""')
    for part, some in enumerate(batches(rows, MOST_ROWS), 1):
        yield f"EXTF_Debitoren_{number}{f'_{part}' if part > 1 else ''}.csv", written(header, DEBTORS, some)
