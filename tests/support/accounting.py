"""Reading the journal, and checking DATEV's files against DATEV's own field definitions."""

import csv
import io
import json
import re
from collections import Counter
from datetime import date, datetime
from decimal import Decimal
from functools import cache

from lxml import etree
from sqlalchemy import select

from shared.accounting.journal import update_journal
from shared.accounting.open_items import open_items
from shared.accounting.postings import Posting
from shared.core.db import db
from shared.ledger.entries import Entry
from tests.support.needs import shared_file
from tests.support.world import fresh, rows


def postings(**where):
    update_journal()
    return rows(Posting, **where)


def balances(until=date.max):
    """The balance of each purpose that has one, with the tax rate where there is one."""
    found = Counter()
    for posting in postings():
        if posting.date <= until:
            found[str(posting.purpose)] += posting.amount
            found[" ".join(filter(None, (posting.counter, posting.tax_rate)))] -= posting.amount
    return {name: amount for name, amount in found.items() if amount}


def open_on(day):
    """What is open by invoice number. Money on account is under None."""
    update_journal()
    items, found = open_items(day), Counter()
    query = select(Entry.statement_no, items.c.open_amount).outerjoin_from(items, Entry, Entry.id == items.c.entry_id)
    for number, amount in fresh(db.session).execute(query):
        found[number] += amount
    return dict(found)


def exported(world, *arguments):
    result = world.command("export", *arguments)
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout)))


_FORMATS = {
    '21;"Buchungsstapel";13': ("buchungsstapel_v13", "format-buchungsstapel-v12.xml", "datev-buchungsstapel-v13.csv"),
    '16;"Debitoren/Kreditoren";5': ("debitoren_v5", "format-debitoren-v5.xml", "datev-debitoren-v5.csv"),
}


def _pattern(kind, length, decimals, required):
    if kind == "Text":
        return f'"(?:[^"\\x00-\\x1f\\x7f]|""){{{int(required)},{length}}}"'
    if kind == "Betrag":
        value = f"(?!0+,00)[0-9]{{1,{length}}},[0-9]{{{decimals}}}"
    elif kind == "Datum":
        value = "(?:0[1-9]|[12][0-9]|3[01])(?:0[1-9]|1[0-2])" + ("" if required else "[0-9]{4}")
    else:
        value = f"[0-9]{{1,{length}}}" + (f"(?:,[0-9]{{1,{decimals}}})?" if decimals else "")
    return value if required else f"(?:{value})?"


@cache
def _definition(category):
    """The example's headings, and a pattern for a whole row from the definitions of its fields."""
    name, definitions, example = _FORMATS[category]
    fields = etree.parse(shared_file(f"samples/datev/{definitions}")).findall("Field")
    fields = sorted(fields, key=lambda field: int(field.findtext("OrdinalNumber")))
    rules = [
        (
            f.findtext("FormatType"),
            int(f.findtext("Length")),
            int(f.findtext("DecimalPlaces")),
            f.findtext("Necessary") == "1",
        )
        for f in fields
    ]
    newer = json.loads(shared_file("samples/datev/columns.json").read_text())[name][len(rules) :]
    rules += [(column["type"], column["length"], column["decimals"], column["required"]) for column in newer]
    header, headings = shared_file(f"samples/datev/{example}").read_bytes().split(b"\r\n")[:2]
    text = headings.decode("utf-8" if "stapel" in name else "cp1252")
    return header.decode().split(";"), text, re.compile(";".join(_pattern(*rule) for rule in rules))


def read_datev(name, content):
    """Check a file as strictly as the definitions allow. Returns the header's fields, and the rows by heading."""
    assert re.fullmatch(r"EXTF_[\w-]+\.csv", name, re.ASCII)
    first, headings, *lines, end = content.decode("cp1252").split("\r\n")
    header = first.split(";")
    example, expected_headings, row = _definition(";".join(header[2:5]))
    assert (header[:2], headings, end) == (['"EXTF"', "700"], expected_headings, "")
    shapes = [[field[:1] == '"' or (bool(field) and "bare") for field in fields] for fields in (header, example)]
    assert shapes[0] == shapes[1]
    assert (
        datetime.fromisoformat(f"{header[5][:8]}T{header[5][8:14]}") and len(header[5]) == 17 and len(header[16]) <= 32
    )
    assert 1001 <= int(header[10]) <= 9_999_999 and 1 <= int(header[11]) <= 99_999 and 0 < len(lines) <= 99_999
    distinct = dict.fromkeys(lines)
    assert [line for line in distinct if not row.fullmatch(line)] == []
    parsed = dict(zip(distinct, csv.DictReader([headings, *distinct], delimiter=";"), strict=True))
    length = int(header[13])
    for cells in parsed.values():
        assert not [cell for cell in cells.values() if cell.startswith(("=", "+", "-", "@"))]
        assert len(cells["Konto"]) == length + 1 if "Belegdatum" not in cells else _is_a_booking(header, cells)
    return header, [parsed[line] for line in lines]


def _is_a_booking(header, cells):
    year, first, last = (date.fromisoformat(header[place]) for place in (12, 14, 15))
    assert year <= first <= last < year.replace(year=year.year + 1)
    assert first <= date(first.year, int(cells["Belegdatum"][2:]), int(cells["Belegdatum"][:2])) <= last
    accounts = cells["Konto"], cells["Gegenkonto (ohne BU-Schlüssel)"]
    assert accounts[0] != accounts[1] and max(map(len, accounts)) <= int(header[13]) + 1
    assert cells["Soll/Haben-Kennzeichen"] in ("S", "H") and cells["Festschreibung"] == header[20] == "0"
    assert len({bool(cells[name]) for name in ("WKZ Umsatz", "Kurs", "Basis-Umsatz", "WKZ Basis-Umsatz")}) == 1
    return re.fullmatch(r"[A-Za-z0-9$&%*+/-]+", cells["Belegfeld 1"])


def datev_balances(bookings):
    """By account and currency, as DATEV would add the rows up."""
    found = Counter()
    for row in bookings:
        amount = Decimal(row["Umsatz (ohne Soll/Haben-Kz)"].replace(",", "."))
        amount *= 1 if row["Soll/Haben-Kennzeichen"] == "S" else -1
        found[row["Konto"], row["WKZ Umsatz"] or "EUR"] += amount
        found[row["Gegenkonto (ohne BU-Schlüssel)"], row["WKZ Umsatz"] or "EUR"] -= amount
    return {key: amount for key, amount in found.items() if amount}
