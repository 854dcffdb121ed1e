"""The booking batch (Buchungsstapel), version 13."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import ROUND_HALF_UP, Decimal
from itertools import chain, groupby, islice

from anyascii import anyascii

from shared.accounting.datev.columns import BOOKINGS
from shared.accounting.datev.writing import MOST_ROWS, Client, Row, written
from shared.accounting.lines import Line, reference_of, text_of
from shared.accounting.postings import PostingKind, Purpose
from shared.core.money import to_decimal

Rates = Mapping[tuple[str, dt.date], Decimal]  # by currency and month

_CENT, _LARGEST = Decimal("0.01"), Decimal("9999999999.99")
_KEY_LENGTH = 36
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "AE", "Ö": "OE", "Ü": "UE"})
_WITH_DUE_DATE = (PostingKind.INVOICE, PostingKind.SUPPLIER_INVOICE, PostingKind.FEE, PostingKind.INTEREST)


def open_item_key(number: str) -> str:
    """A document number in the characters of Belegfeld 1, by which DATEV sets payments against invoices."""
    plain = number if number.isascii() else anyascii(number.translate(_UMLAUTS))
    return re.sub(r"[^A-Za-z0-9$&%*+/-]+", "-", plain)[-_KEY_LENGTH:].lstrip("+-")


def distinct_keys(invoices: Iterable[tuple[int, str]]) -> dict[int, str]:
    """By invoice id, a key for each of one customer's invoices whose number would give the key of an older one."""
    seen, keys = set(), {}
    for invoice_id, number in sorted(invoices):
        if (key := open_item_key(number)) in seen:
            keys[invoice_id] = f"{key[: _KEY_LENGTH - len(str(invoice_id)) - 1]}*{invoice_id}"
        seen.add(key)
    return keys


def booking_rows(line: Line, currency: str, rates: Rates, keys: Mapping[int, str]) -> Iterator[Row]:
    """A line's rows: one, unless its amount has more digits than DATEV takes or both accounts are the same."""
    if int(str(line.account)) == int(str(line.counter)):
        return
    posting, document = line.posting, line.posting.document
    key = keys.get(posting.invoice_id) or open_item_key(document or "") or reference_of(posting)
    provider = line.counter.key.partition(":")[2] if posting.counter is Purpose.CLEARING else None
    row: dict[str, object] = {
        "Soll/Haben-Kennzeichen": "S" if line.amount > 0 else "H",
        "Konto": line.account.number,
        "Gegenkonto (ohne BU-Schlüssel)": line.counter.number,
        "BU-Schlüssel": line.counter.tax_key or line.account.tax_key,
        "Belegdatum": f"{posting.date:%d%m}",
        "Belegfeld 1": key,
        "Buchungstext": text_of(posting, posting.name or provider, posting.remark),
        "Festschreibung": 0,  # if this field is empty, DATEV locks the batch for good
    }
    if document and document != key:
        row |= {"Beleginfo - Art 1": "Belegnummer", "Beleginfo - Inhalt 1": document}
    if posting.occurred_on != posting.date:
        row |= {"Beleginfo - Art 2": "Vorgang vom", "Beleginfo - Inhalt 2": f"{posting.occurred_on:%d.%m.%Y}"}
    if posting.remark:  # the booking text is too short for the whole remark
        row |= {"Beleginfo - Art 3": "Verwendungszweck", "Beleginfo - Inhalt 3": posting.remark}
    if posting.due_date and posting.kind in _WITH_DUE_DATE:
        row["Fälligkeit"] = f"{posting.due_date:%d%m%Y}"
    if posting.counter is Purpose.REVENUE and line.tax_rate == "0":
        row["EU-Land u. UStID (Bestimmung)"] = "".join(eu_vat_id(posting.vat_id, abroad=True))
    rest = to_decimal(abs(line.amount), posting.currency)
    rate = None if posting.currency == currency else rates[posting.currency, posting.occurred_on.replace(day=1)]
    while rest > 0:
        part = min(rest, _LARGEST if rate is None else min(_LARGEST, _LARGEST * rate // 1))
        rest -= part
        amounts = {"Umsatz (ohne Soll/Haben-Kz)": _amount(part)}
        if rate is not None:
            amounts |= {"WKZ Umsatz": posting.currency, "Kurs": f"{rate:f}".replace(".", ",")}
            amounts |= {"Basis-Umsatz": _amount(part / rate), "WKZ Basis-Umsatz": currency}
        yield row | amounts


def _amount(value: Decimal) -> str:
    return f"{max(value.quantize(_CENT, ROUND_HALF_UP), _CENT):f}".replace(".", ",")


_EU = "AT BE BG CY CZ DE DK EE EL ES FI FR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK XI"


def eu_vat_id(vat_id: str | None, *, abroad: bool = False) -> tuple[str, str]:
    """The country and the number of a VAT id from the EU. Both are empty for any other."""
    found = re.fullmatch(r"([A-Z]{2})([0-9A-Z]{2,13})", re.sub(r"[\s.-]", "", (vat_id or "").upper()))
    is_wanted = found and found[1] in _EU.split() and not (abroad and found[1] == "DE")
    return (found[1], found[2]) if found and is_wanted else ("", "")


def booking_files(
    client: Client, number: int, days: tuple[dt.date, dt.date], rows: Iterable[tuple[dt.date, Row]]
) -> Iterator[tuple[str, bytes]]:
    """The batches of a hand-over, for rows in the order of their dates.

    Each month has its own, so that none crosses the end of a fiscal year: the date of a row has no year.
    """
    for month, of_month in groupby(rows, key=lambda pair: pair[0].replace(day=1)):
        last = month.replace(day=calendar.monthrange(month.year, month.month)[1])
        period = f"{max(month, days[0]):%Y%m%d};{min(last, days[1]):%Y%m%d}"
        remaining = (row for _day, row in of_month)
        for part, first in enumerate(remaining, 1):
            name = f"{number}_{month:%Y-%m}" + (f"_{part}" if part > 1 else "")
            batch = f'{period};"Tallyport {name.replace("_", " ")}";"";1;0;0;"{client.currency}"'
            some = chain([first], islice(remaining, MOST_ROWS - 1))
            yield (
                f"EXTF_Buchungsstapel_{name}.csv",
                written(client.header('21;"Buchungsstapel";13', month, batch), BOOKINGS, some),
            )
