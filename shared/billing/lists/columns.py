"""Which column of a list holds which field. The headings propose, and the cells beneath them confirm or correct."""

import re
from collections import defaultdict
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

from shared.billing.lists.fields import FIELDS
from shared.billing.lists.words import is_vague, loose, meaning_of
from shared.core.errors import Refusal
from shared.tables.layout import folded, without_unit
from shared.tables.reading import Table
from shared.tables.values import Ambiguous, as_amount, as_text, decimal_marks

_SAMPLE_ROWS = 2000
_SHORT_DATE = r"\d{1,4}[./-]\d\d?[./-]\d{2,4}( .*)?"
_MARKED_AMOUNT = re.compile(r"([\d.,' ]*\d) ?(S|H|D|C|DR|CR|Dr|Cr)")
_SAYS_GROSS = re.compile(r"gross|brutto|incl|inkl|ttc|lordo|grand|coniva")
_SAYS_TAX = re.compile(r"\b(tax|vat|ust|mwst|steuer|tva|btw|iva)\b")
# "Amount due" is what is still open in most systems, but in some it is what was billed.
_SAYS_DUE = ("amountdue", "totaldue")
_SAYS_CUSTOMER = ("customer", "client", "kunde", "klant", "relatie", "cliente")
_OF_THE_CUSTOMER = (
    *("customer_number", "customer_name", "first_name", "last_name", "email", "locale", "currency"),
    *("street", "postal_code", "city", "country", "vat_id", "debtor_number"),
)
_SAYS_WHOLE_INVOICE = re.compile(r"invoice|rechnung|factu|fattura|document|grand")


@cache
def _spellings() -> tuple[dict[str, list[tuple[int, str]]], ...]:
    """Return the rank and field of each known heading, once by its exact spelling and once by its loose one."""
    exact, by_words = defaultdict(list), defaultdict(list)
    for item in FIELDS:
        for rank, spelling in enumerate(item.spellings):
            exact[spelling].append((rank, item.name))
        for rank, heading in enumerate(item.headings.split(",")):
            by_words[loose(heading)].append((2 * rank, item.name))
    return dict(exact), dict(by_words)


def _fits(heading: str) -> list[tuple[int, str]]:
    """Return the fields that a heading can stand for, each with its rank. The lowest rank is the clearest."""
    if found := _known(heading):
        return found
    words = loose(heading).split()
    for place, word in enumerate(words):
        if owner := meaning_of("owner", word):
            # "Customer balance" and "Customer status" say nothing about one invoice.
            fits = _known(" ".join(words[:place] + words[place + 1 :]))
            found += [(rank + 1000, name) for rank, name in fits if owner == "document" or name in _OF_THE_CUSTOMER]
    return [(rank, "tax_rate" if name == "tax_amount" and "%" in heading else name) for rank, name in found]


def _known(heading: str) -> list[tuple[int, str]]:
    """Look a heading up. "Amount (net)" is tried whole before its bracket is dropped."""
    exact, by_words = _spellings()
    for text in (heading, without_unit(heading), without_unit(without_unit(heading))):
        if found := exact.get(folded(text)) or by_words.get(loose(text)):
            return [(rank, "tax_rate" if name == "tax_amount" and "%" in heading else name) for rank, name in found]
    return []


class Columns:
    """The columns of one list. What the user chose is never overruled."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._fixed = table.options.columns
        self.of = {name: column for name, column in self._fixed.items() if isinstance(column, int)}
        self.fitting: dict[str, list[int]] = defaultdict(list)  # by field: all columns whose heading fits it
        self.explained: set[int] = set()  # unused columns that are known to be harmless
        self.uncertain: set[str] = set()  # fields whose column may mean something else
        self._amounts: dict[int, list[Decimal | None]] = {}
        fits = sorted((rank, c, name) for c, heading in enumerate(table.headings) for rank, name in _fits(heading))
        for _rank, column, name in fits:
            if column not in self.fitting[name]:
                self.fitting[name].append(column)
            self._take(name, column)
        self._sign_marked_amounts()
        self._check_cells()
        self._settle_customer()
        self._settle_amount()
        self._settle_open_amount()
        self._find_by_cells()

    def __contains__(self, name: str) -> bool:
        return name in self.of

    @property
    def unused(self) -> list[int]:
        used = set(self.of.values())
        return [column for column in range(len(self.table.headings)) if column not in used]

    def heading(self, name: str) -> str:
        return self.table.headings[self.of[name]]

    @cached_property
    def _sample(self) -> list[list[Any]]:
        """The first rows that have an invoice number and a date, which leaves out totals and notes."""
        keys = [self.of[name] for name in ("number", "date") if name in self]
        return [cells for _row, cells in self.table.rows[:_SAMPLE_ROWS] if all(cells[key] != "" for key in keys)]

    def texts(self, column: int) -> set[str]:
        return {as_text(cells[column]) for cells in self._sample} - {""}

    def amounts(self, column: int) -> list[Decimal | None]:
        """Return the sample's amounts in this column, with None for a cell that holds none."""
        if column not in self._amounts:
            marks = decimal_marks(cells[column] for cells in self._sample)
            mark = self.table.options.decimal or min(marks, default=".")
            self._amounts[column] = [_amount_or_none(cells[column], mark) for cells in self._sample]
        return self._amounts[column]

    def _take(self, name: str, column: int) -> None:
        if name not in self.of and name not in self._fixed and column not in self.of.values():
            self.of[name] = column

    def _guessed(self, name: str) -> bool:
        return name in self.of and name not in self._fixed

    def _move(self, name: str, other: str | None = None) -> None:
        """Take a field's column away, and give it to the `other` field if that has none."""
        column = self.of.pop(name)
        if other:
            self._take(other, column)

    def _all(self, name: str, pattern: str) -> bool:
        texts = self.texts(self.of[name]) if self._guessed(name) else None
        return bool(texts) and all(re.fullmatch(pattern, text) for text in texts or ())

    def _sign_marked_amounts(self) -> None:
        """Turn the debit or credit mark after an amount, as in "119,00 H", into a sign."""
        for column in {self.of[name] for name in ("amount", "open_amount") if name in self}:
            if not any(map(_MARKED_AMOUNT.fullmatch, self.texts(column))):
                continue
            for _row, cells in self.table.rows:
                if marked := _MARKED_AMOUNT.fullmatch(as_text(cells[column])):
                    cells[column] = f"-{marked[1]}" if marked[2][0] in "HC" else marked[1]

    def _check_cells(self) -> None:
        """Correct the headings that mean two things, such as "Paid" above amounts or above yes and no."""
        if "number" not in self and self._guessed("reference"):
            self._move("reference", "number")
        # Italian and Spanish lists count each series from 1, so the series is part of the number.
        bare = "number" in self and folded(self.heading("number")).startswith("numero")
        if self._guessed("series") and not bare and folded(self.heading("series")) != "sezionale":
            self._move("series")
        if self._all("due_date", r"(?i)(net\w* ?)?\d{1,3}( ?(days?|tage?n?|jours?|dagen|giorni|d[ií]as)\b.*)?"):
            self._move("due_date", "payment_days")
        elif self._all("due_date", r"\D*[\d.,' ]*\d[.,]\d\d\D*") and not self._all("due_date", _SHORT_DATE):
            self._move("due_date", "open_amount")
        for name, mark in (("paid_amount", "paid_mark"), ("open_amount", None)):
            texts = self.texts(self.of[name]) if self._guessed(name) else set()
            if texts - {"0"} and all(meaning_of("answer", text) or meaning_of("status", text) for text in texts):
                self._move(name, mark)
        for column in self.fitting["paid_amount"]:
            if (texts := self.texts(column)) - {"0", "1"} and all(meaning_of("answer", text) for text in texts):
                self.explained.add(column)
                self._take("paid_mark", column)
        if self._all("paid_amount", _SHORT_DATE):
            self._move("paid_amount", "paid_mark")
        for mark in ("paid_mark", "canceled_mark", "draft_mark"):
            if self._guessed(mark) and any(re.fullmatch(r"-?\d+[.,]\d\d", t) for t in self.texts(self.of[mark])):
                self._move(mark, "paid_amount" if mark == "paid_mark" else None)
        if self._all("tax_amount", r"[\d.,]+ ?%"):
            self._move("tax_amount", "tax_rate")
        elif self._all("tax_amount", r"[A-Z]{2}[\dA-Z .]{8,}"):
            self._move("tax_amount", "vat_id")
        for name in ("net_amount", "tax_amount", "line_amount", "debit_amount", "credit_amount"):
            if self._guessed(name) and not self._holds_amounts(self.of[name]):
                self._move(name)
        if self._all("document_url", r"(?!https?:).*") and not self._all("document_url", r".*[./].*\.\w+.*"):
            self._move("document_url", "number")
        if self._guessed("type") and not any(meaning_of("type", text) for text in self.texts(self.of["type"])):
            self._move("type")
        if self._guessed("debit_credit") and not any(
            meaning_of("side", t) for t in self.texts(self.of["debit_credit"])
        ):
            self._move("debit_credit")

    def _holds_amounts(self, column: int) -> bool:
        pairs = zip(self._sample, self.amounts(column), strict=True)
        return all(amount is not None or as_text(cells[column]) in ("", "-") for cells, amount in pairs)

    def _holds_codes(self, column: int) -> bool:
        texts = self.texts(column)
        return bool(texts) and all(re.fullmatch(r"\S*\d\S*|cus_\w+", text) for text in texts)

    def _settle_customer(self) -> None:
        number, name = "customer_number", "customer_name"
        if self._guessed(number) and is_vague(number, self.heading(number)) and not self._identifies_customers():
            self._move(number)
        if number not in self and self._guessed("debtor_number"):
            named = name in self or any(re.search(r"\d", text) for text in self.texts(self.of["debtor_number"]))
            self._move("debtor_number", number if named else name)
        # "Customer" beside "Name" is the customer's number, if its cells look like numbers.
        if len(self.fitting[name]) > 1 and self._guessed(name):
            codes = [c for c in self.fitting[name] if folded(self.table.headings[c]) in _SAYS_CUSTOMER]
            if codes and self._holds_codes(codes[0]):
                if self.of[name] == codes[0]:
                    self._move(name)
                    self._take(name, next(column for column in self.fitting[name] if column != codes[0]))
                self._take(number, codes[0])

    def _identifies_customers(self) -> bool:
        """Tell whether the column holds customers' accounts.

        Revenue or bank accounts would merge strangers into one customer.
        """
        column = self.of["customer_number"]
        if "debtor_number" in self or self.line_columns or any(re.fullmatch(r"\d{1,4}", t) for t in self.texts(column)):
            return False
        if "customer_name" not in self:
            return True
        pairs = {(cells[column], cells[self.of["customer_name"]]) for cells in self._sample}
        return len(pairs) == len({number for number, _name in pairs}) and not any(" " in t for t in self.texts(column))

    @cached_property
    def line_columns(self) -> dict[str, int]:
        """The columns for an invoice line's quantity, price and item."""
        meanings = {column: meaning_of("line", without_unit(text)) for column, text in enumerate(self.table.headings)}
        return {meaning: column for column, meaning in meanings.items() if meaning}

    def _settle_amount(self) -> None:
        if self._guessed("amount"):
            for rival in self.fitting["amount"]:
                if rival in self.unused and self._is_better_amount(rival):
                    earlier, self.of["amount"] = self.of["amount"], rival
                    self.explained.add(earlier)
        if self._guessed("amount") and any(name in self._fixed for name in ("line_amount", "debit_amount")):
            self._move("amount")
        if self._guessed("amount") and "debit_amount" in self and "credit_amount" in self:
            net = self._debits_less_credits()
            if self.amounts(self.of["amount"]) in (net, list(map(abs, net))):
                self.explained.add(self.of.pop("amount"))
        if "amount" in self and self._guessed("line_amount"):
            self.explained.add(self.of.pop("line_amount"))
        for name in ("debit_amount", "credit_amount"):
            if self._guessed(name) and ("amount" in self or "debit_amount" not in self):
                self._move(name)
        if self._guessed("line_amount") and "amount" not in self:
            if "net_amount" in self and "tax_amount" in self:
                self._move("line_amount")
            elif not _SAYS_GROSS.search(folded(self.heading("line_amount"))) and not self._includes_tax("line_amount"):
                self.uncertain.add("line_amount")

    def _debits_less_credits(self) -> list[Decimal]:
        sides = zip(self.amounts(self.of["debit_amount"]), self.amounts(self.of["credit_amount"]), strict=True)
        return [(debit or Decimal(0)) - abs(credit or Decimal(0)) for debit, credit in sides]

    def _includes_tax(self, name: str) -> bool:
        """Say whether the field's column is the sum of a column for tax and some other column."""
        others = [column for column in range(len(self.table.headings)) if column != self.of[name]]
        for tax in (column for column in others if _SAYS_TAX.search(loose(self.table.headings[column]))):
            pairs = zip(self.amounts(self.of[name]), self.amounts(tax), strict=True)
            nets = [(gross or 0) - (part or 0) for gross, part in pairs]
            if any(self.amounts(tax)) and any(self.amounts(column) == nets for column in others):
                return True
        return False

    @cached_property
    def has_postings(self) -> bool:
        """Tell whether rows with the same number must be added up, as an account's postings and installments must."""
        installments = any(meaning_of("plan", heading) for heading in self.table.headings)
        whole = "amount" in self and _SAYS_WHOLE_INVOICE.search(folded(self.heading("amount")))
        return "debit_amount" in self or "debit_credit" in self or (installments and not whole)

    def _is_better_amount(self, rival: int) -> bool:
        """Say whether the rival column is the gross total where the chosen one is net, or is one line's amount.

        In a list with a row for each installment, the installment's amount is the better one.
        """
        chosen, theirs = self.amounts(self.of["amount"]), self.amounts(rival)
        if chosen == theirs or not self._holds_amounts(rival):
            return False
        if meaning_of("plan", self.table.headings[rival]) and self._has_several_due_dates():
            return True
        if _SAYS_GROSS.search(folded(self.heading("amount"))) or meaning_of("plan", self.heading("amount")):
            return False
        if _SAYS_GROSS.search(folded(self.table.headings[rival])):
            return True
        if "tax_amount" in self:
            taxed = [(a or 0) + (b or 0) for a, b in zip(chosen, self.amounts(self.of["tax_amount"]), strict=True)]
            if taxed == theirs:
                return True
        if "number" not in self:
            return False
        numbers = [cells[self.of["number"]] for cells in self._sample]
        return (
            len(set(zip(numbers, theirs, strict=True)))
            == len(set(numbers))
            < len(set(zip(numbers, chosen, strict=True)))
        )

    def _has_several_due_dates(self) -> bool:
        if "number" not in self or "due_date" not in self:
            return False
        pairs = {(cells[self.of["number"]], cells[self.of["due_date"]]) for cells in self._sample}
        return len(pairs) > len({number for number, _day in pairs})

    def _settle_open_amount(self) -> None:
        if not self._guessed("open_amount"):
            return
        heading = folded(without_unit(self.heading("open_amount")))
        if all(cells[self.of["open_amount"]] == "" for _row, cells in self.table.rows) and "amount" in self:
            self._move("open_amount")
        elif heading == "outstandingamount" and "link_problem" in self.table.headings and self._guessed("paid_amount"):
            # Tallyport's own export: its paid amount leaves out what Tallyport collected.
            self.explained.add(self.of.pop("paid_amount"))
        elif is_vague("open_amount", without_unit(self.heading("open_amount"))) and self._is_account_balance():
            self.explained.add(self.of.pop("open_amount"))
        elif heading in _SAYS_DUE and "paid_amount" in self and "amount" not in self._fixed:
            pairs = zip(self.amounts(self.of["open_amount"]), self.amounts(self.of["paid_amount"]), strict=True)
            paid_rows = [
                (cells, due or Decimal(0), paid) for cells, (due, paid) in zip(self._sample, pairs, strict=True) if paid
            ]
            if "amount" in self:
                status = self.of.get("status")
                settled = [
                    (due, paid) for cells, due, paid in paid_rows if status is not None and _says_paid(cells[status])
                ]
                if settled and all(due == paid for due, paid in settled):
                    self.explained.add(self.of.pop("amount"))
                    self._move("open_amount", "amount")
            elif all(abs(paid) <= abs(due) for _cells, due, paid in paid_rows):
                self._move("open_amount", "amount")
                if any(due != paid for _cells, due, paid in paid_rows):
                    self.uncertain.add("amount")

    def _is_account_balance(self) -> bool:
        """Say whether a "Balance" column is a running sum or each customer's total, and so not one invoice's rest."""
        if "amount" in self:
            billed = [amount or Decimal(0) for amount in self.amounts(self.of["amount"])]
        elif "debit_amount" in self and "credit_amount" in self:
            billed = self._debits_less_credits()
        else:
            return False
        balances = [balance or Decimal(0) for balance in self.amounts(self.of["open_amount"])]
        if not any(amount > 0 and balance > amount for amount, balance in zip(billed, balances, strict=True)):
            return False
        key = self.of.get("customer_number", self.of.get("customer_name"))
        customers = [None if key is None else cells[key] for cells in self._sample]
        totals: dict[Any, Decimal] = defaultdict(Decimal)
        overall, running, by_customer = Decimal(0), [], []
        for customer, amount in zip(customers, billed, strict=True):
            totals[customer] += amount
            running.append(overall := overall + amount)
            by_customer.append(totals[customer])
        return balances in (running, by_customer, [totals[customer] for customer in customers])

    def _find_by_cells(self) -> None:
        """Recognise a status or a kind of document by its words, under a heading that is not known."""
        for column in self.unused:
            texts = self.texts(column)
            if not texts or len(texts) > 12 or any(len(text) < 4 for text in texts):
                continue
            statuses, kinds = ({meaning_of(topic, text) for text in texts} for topic in ("status", "type"))
            if None not in statuses and statuses & {"paid", "partial"}:
                self._take("payment_status" if "status" in self else "status", column)
            elif None not in kinds and "invoice" in kinds and kinds & {"credit", "other"}:
                self._take("type", column)

    @cached_property
    def has_line_amounts(self) -> bool:
        """Tell whether each row's amount is one line of its invoice, and not a repeat of the invoice's total."""
        if "amount" not in self and "line_amount" in self:
            return True
        name = next((name for name in ("amount", "net_amount") if name in self), None)
        if name is None or "number" not in self or not self.line_columns:
            return False
        if _SAYS_WHOLE_INVOICE.search(folded(self.heading(name))):
            return False
        column, key = self.of[name], self.of["number"]
        pairs = {(cells[key], cells[column]) for _row, cells in self.table.rows if cells[key] != "" != cells[column]}
        if len(pairs) > len({number for number, _amount in pairs}):
            return True
        if not {"quantity", "price"} <= self.line_columns.keys():
            return False
        lines = zip(
            *map(self.amounts, (column, self.line_columns["quantity"], self.line_columns["price"])), strict=True
        )
        return all(amount == (quantity or 0) * (price or 0) for amount, quantity, price in lines)


def _says_paid(cell: Any) -> bool:
    return meaning_of("status", as_text(cell)) == "paid"


def _amount_or_none(cell: Any, mark: str) -> Decimal | None:
    try:
        return None if cell == "" else as_amount(cell, mark).value
    except (Refusal, Ambiguous):
        return None
