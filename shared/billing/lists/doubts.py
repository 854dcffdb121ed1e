"""What in a list was not used, or not understood, although it looks as if it changed what is owed."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from shared.billing.file_contents import Doubt
from shared.billing.lists.columns import Columns
from shared.billing.lists.rows import is_marked
from shared.billing.lists.taxes import USUAL_RATES
from shared.billing.lists.words import meaning_of, words_of
from shared.billing.mapping import NewInvoice
from shared.core.i18n import _
from shared.tables.layout import folded, without_unit
from shared.tables.values import as_text

_MOST_WORDS = 10
_PLAIN_AMOUNT = ("amount", "betrag", "montant", "bedrag", "importo", "importe")
_CREDIT_NUMBER = re.compile(r"(GS|GU|CN|AV|NC)[-/ ]?\d")
_CREDIT_TITLE = re.compile(
    r"gutschrift|storno|rechnungskorrektur|credit (note|memo)|creditnota|avoir\b|nota di credito", re.IGNORECASE
)

Rows = list[tuple[int, list[Any]]]


def column_doubts(columns: Columns, rows: Rows) -> Iterator[Doubt]:
    """Yield the doubts about a list's columns. `rows` are the rows that will be imported."""
    table = columns.table
    suspects = [c for c in columns.unused if c not in columns.explained and _looks_relevant(columns, rows, c)]
    # A "payment date" is the day of payment in some lists and the due date in others, so alone it does not show what is
    # paid.
    alone = not columns.of.keys() & {"open_amount", "paid_amount", "status", "payment_status", "paid_mark"}
    if alone and "payment_date" in columns and columns.texts(columns.of["payment_date"]):
        suspects.append(columns.of["payment_date"])
    for column in suspects:
        message = _("Column %(column)s is not used, but it looks as if it changed what is owed.")
        yield Doubt(f"column:{column}", message % {"column": table.column_name(column)}, column)
    for name in sorted(columns.uncertain):
        if name == "amount":
            message = _("Column %(column)s was read as the amount billed, and what is paid was taken off it.")
        else:
            message = _("The lines in column %(column)s were added up as they are. Check that they include tax.")
        column = columns.of[name]
        yield Doubt(f"meaning:{column}", message % {"column": table.column_name(column)}, column)
    if _looks_net(columns):
        message = _("Column %(column)s was read as the gross amount, but by the tax beside it, it looks like the net.")
        column = columns.of["amount"]
        yield Doubt(f"net:{column}", message % {"column": table.column_name(column)}, column)
    for name in ("status", "payment_status", "type", "paid_mark", "canceled_mark", "draft_mark"):
        if name in columns:
            yield from _unknown_words(columns, rows, name)


def _looks_net(columns: Columns) -> bool:
    """Say whether the tax is a usual percentage of a column that is headed merely "Amount"."""
    if "amount" not in columns or "tax_amount" not in columns or columns.of.keys() & {"net_amount", "open_amount"}:
        return False
    pairs = zip(columns.amounts(columns.of["amount"]), columns.amounts(columns.of["tax_amount"]), strict=True)
    taxed = [(amount, tax) for amount, tax in pairs if amount and tax]
    plain = folded(without_unit(columns.heading("amount"))) in _PLAIN_AMOUNT and bool(taxed)
    return plain and all(any(abs(amount * rate - tax * 100) <= 1 for rate in USUAL_RATES) for amount, tax in taxed)


def credit_doubts(columns: Columns, invoices: list[NewInvoice], canceled: list[tuple[str, str]]) -> Iterator[Doubt]:
    """Ask about credit notes that were read as claims, and about those that only reverse a canceled invoice.

    `canceled` holds the customer and the digits of the amount of each row that was left out as canceled.
    """
    if not columns.of.keys() & {"type", "debit_credit", "debit_amount"}:
        named = [new.number for new in invoices if new.amount > 0 and _CREDIT_NUMBER.match(new.number)]
        # If all numbers start like that, the letters are the company's own.
        named = [] if len(named) == len(invoices) > 1 else named
        named += [new.number for new in invoices if new.title and new.amount > 0 and _CREDIT_TITLE.match(new.title)]
        if named:
            message = _("These look like credit notes, but have a positive amount and would be collected: %(numbers)s.")
            numbers = examples(list(dict.fromkeys(named)))
            yield Doubt(f"credits:{numbers}", message % {"numbers": numbers}, columns.of["number"])
    if canceled and "open_amount" not in columns:
        sizes = {(customer, re.sub(r"\D", "", digits).strip("0")) for customer, digits in canceled}
        credits = (new for new in invoices if new.outstanding < 0)
        if twins := [
            n.number for n in credits if (n.customer.number or n.customer.name, str(-n.amount).strip("0")) in sizes
        ]:
            message = _("These credit notes may only reverse a canceled invoice, and then give no credit: %(numbers)s.")
            yield Doubt(f"reversals:{examples(twins)}", message % {"numbers": examples(twins)}, columns.of["number"])


def examples(texts: list[str]) -> str:
    return ", ".join(texts[:5]) + (", …" if len(texts) > 5 else "")


def _unknown_words(columns: Columns, rows: Rows, name: str) -> Iterator[Doubt]:
    table, column = columns.table, columns.of[name]
    cells = {cells[column] for _row, cells in rows if cells[columns.of["date"]] != ""}
    texts = sorted(set(map(as_text, cells)) - {"", "-", table.headings[column]})
    if name.endswith("_mark"):
        texts = [text for text in texts if not (is_marked(text) or meaning_of("answer", text) or text[0] == "0")]
    unknown = [text for text in texts if not meaning_of("type" if name == "type" else "status", text)]
    if unknown:
        words = ", ".join(f"“{text[:40]}”" for text in unknown[:_MOST_WORDS])
        message = _("Column %(column)s has words that are not known: %(words)s. Their rows count by their amounts.")
        # The key holds the words, so that a new word is asked about again.
        key = f"words:{column}:{','.join(map(folded, unknown[:_MOST_WORDS]))}"
        yield Doubt(key, message % {"column": table.column_name(column), "words": words}, column)


def _looks_relevant(columns: Columns, rows: Rows, column: int) -> bool:
    heading = folded(columns.table.headings[column])
    suspect = {topic: _mentions(heading, topic) for topic in ("payment", "status", "harmless")}
    if suspect["harmless"]:
        return False
    known = {name for name, fitting in columns.fitting.items() if column in fitting}
    suspect["status"] |= bool(known & {"type", "debit_credit", "canceled_mark"})
    suspect["payment"] |= bool(known & {"debit_amount", "credit_amount", "paid_amount", "paid_mark", "open_amount"})
    # A column with such a heading is read in full, because the one row that matters may be the last.
    telling = suspect["status"] or suspect["payment"]
    texts = {as_text(cells[column]) for _row, cells in rows} if telling else columns.texts(column)
    texts = {text for text in texts if text.strip("0.,-€ ") and meaning_of("answer", text) != "no"}
    if not texts:
        return False
    if "open_amount" in known & columns.of.keys() and all(meaning_of("answer", text) for text in texts):
        return False
    for name in known & {"amount", "open_amount", "paid_amount"} & columns.of.keys():
        return columns.amounts(column) != columns.amounts(columns.of[name])
    few = texts if len(texts) <= 20 else set()
    statuses = {meaning_of("status", text) for text in few}
    if statuses & {"canceled", "draft", "written_off"} and "title" not in known:
        return True
    if suspect["status"]:
        return not statuses or not statuses <= {"open", "issued"}
    if "open_amount" in columns:
        return False
    marks = {meaning_of("side", text) for text in few} == {"debit", "credit"} and "debit_amount" not in columns
    credits = "type" not in columns and any(meaning_of("type", text) == "credit" for text in few if len(text) > 3)
    if suspect["payment"] or "paid" in statuses or marks or (credits and "title" not in known):
        return True
    return not known and "paid_amount" not in columns and _looks_like_a_rest(columns, column)


def _mentions(heading: str, topic: str) -> bool:
    return any(folded(part) in heading for part in words_of("suspect", topic))


def _looks_like_a_rest(columns: Columns, column: int) -> bool:
    """Say whether a column equals the amount in some rows and is less in others, as paid and open amounts do."""
    if "amount" not in columns or column in columns.line_columns.values():
        return False
    pairs = zip(columns.amounts(column), columns.amounts(columns.of["amount"]), strict=True)
    sizes = [(abs(part or Decimal(0)), abs(whole)) for part, whole in pairs if whole]
    return all(part <= whole for part, whole in sizes) and {part == whole for part, whole in sizes} == {True, False}
