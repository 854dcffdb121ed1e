"""What each column of a bank's table holds. A heading counts only as far as the values beneath it bear it out."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from shared.banking.statements.contents import account_number, is_iban
from shared.banking.statements.tables.body import AMOUNT_FIELDS, DATE_FIELDS, Body, not_a_statement
from shared.banking.statements.tables.cells import is_amount, is_blank, is_date, is_money
from shared.banking.statements.tables.vocabulary import PARTIAL, Meaning, key_of, meanings_of, words
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import is_currency
from shared.tables.layout import column_letters
from shared.tables.values import as_text

# The fields to which a user can assign a column.
FIELDS = {
    "booking_date": N_("Booking date"),
    "amount": N_("Amount"),
    "credit": N_("Received"),
    "debit": N_("Paid out"),
    "direction": N_("Credit or debit"),
    "fee": N_("Fee"),
    "balance": N_("Balance"),
    "currency": N_("Currency"),
    "name": N_("Other party"),
    "iban": N_("IBAN"),
    "remittance": N_("Remittance text"),
    "reference": N_("Payment reference"),
    "status": N_("Status"),
    "account": N_("Bank account"),
    "value_date": N_("Value date"),
    "payer": N_("Payer"),
    "payee": N_("Payee"),
    "bic": N_("BIC"),
    "note": N_("Description"),
    "kind": N_("Type"),
    "end_to_end_id": N_("End-to-end id"),
    "mandate_reference": N_("Mandate reference"),
    "batch_id": N_("Batch id"),
    "bank_reference": N_("Bank reference"),
    "instructed": N_("Instructed amount"),
    "charges": N_("Charges"),
}
MONEY_FIELDS = (*AMOUNT_FIELDS, "fee", "balance", "instructed", "charges", "part_amount")
CURRENCY_WORDS = {"€": "EUR", "EURO": "EUR", "£": "GBP", "KČ": "CZK", "ZŁ": "PLN"}
_NAME_FIELDS = ("name", "any_name", "payer", "payee", "ultimate_name")
_ACCOUNT_FIELDS = ("account", "iban", "any_account")
_SAMPLE = 200


class Column:
    """One column, judged by a sample of its different values."""

    def __init__(self, index: int, heading: str, cells: list[Any]) -> None:
        self.index, self.heading, self.size = index, heading, len(cells)
        self.counts = Counter(cells)
        self.values = [cell for cell in self.counts if not is_blank(cell)]
        self.filled = sum(map(self.counts.__getitem__, self.values))
        self.sample = self.values[:: len(self.values) // _SAMPLE + 1]
        self.texts = [as_text(cell) for cell in self.sample]
        self.rank = PARTIAL * 2  # that of the heading's meaning, once the column has one

    def share(self, test: Callable[[Any], Any]) -> float:
        return sum(bool(test(cell)) for cell in self.sample) / len(self.sample) if self.sample else 0

    @cached_property
    def holds_dates(self) -> bool:
        return self.share(is_date) > 0.7

    @cached_property
    def holds_numbers(self) -> bool:
        return not self.holds_dates and self.share(is_amount) >= 0.5

    @cached_property
    def holds_money(self) -> bool:
        return self.holds_numbers and self.share(is_amount) > 0.9 and self.share(is_money) > 0

    @cached_property
    def holds_currencies(self) -> bool:
        return self.share(lambda cell: is_currency(text := as_text(cell).upper()) or text in CURRENCY_WORDS) > 0.7

    @cached_property
    def holds_ibans(self) -> bool:
        return self.share(lambda cell: is_iban(account_in(cell))) >= 0.5

    @cached_property
    def holds_words(self) -> bool:
        return not (self.holds_dates or self.holds_numbers or self.holds_ibans or self.holds_currencies) and any(
            re.search(r"[^\W\d_]{3}|[^\W\d_]{2}.*\d", text) for text in self.texts
        )

    @cached_property
    def marks(self) -> list[str]:
        """The column's different texts if they are few, as in a column of directions, types or states."""
        texts = list(dict.fromkeys(filter(None, map(as_text, self.counts)))) if len(self.counts) < 30 else []
        return texts if all(len(text) <= 40 for text in texts) else []

    @property
    def is_short(self) -> bool:
        """Whether its values are too short to be ids or account numbers."""
        return all(len(text) < 10 for text in self.texts)

    @property
    def is_constant(self) -> bool:
        """Whether nearly every row has the same value."""
        return self.filled == self.size > 0 and max(self.counts.values()) >= 0.8 * self.size

    def has_only(self, *lists: str) -> bool:
        """Tell whether all its texts are in these lists of the vocabulary."""
        return bool(self.marks) and all(any(key_of(m) in words("values", name) for name in lists) for m in self.marks)

    @property
    def holds_states(self) -> bool:
        """Whether all its texts are known states, or some say "booked" and others "not booked"."""
        keys = set(map(key_of, self.marks))
        return self.has_only("booked", "unbooked") or all(keys & words("values", n) for n in ("booked", "unbooked"))

    def fits(self, meaning: Meaning) -> bool:
        field = meaning.field
        if not self.values:
            return meaning.is_exact and field not in (*DATE_FIELDS, "currency", "status")
        if field in DATE_FIELDS:
            return self.holds_dates or (meaning.is_exact and self.share(lambda c: is_date(c, expected=True)) >= 0.5)
        if field in MONEY_FIELDS:
            return self.holds_numbers and (meaning.is_exact or self.holds_money or self.is_short)
        if field == "currency":
            return self.holds_currencies or self.share(lambda cell: re.fullmatch("[A-Z]{3}", as_text(cell))) == 1
        if field in _ACCOUNT_FIELDS:
            return not (self.holds_dates or self.holds_money) and self.share(_is_account) >= 0.5
        if field == "status":
            is_known = any(key_of(m) in words("values", "booked") | words("values", "unbooked") for m in self.marks)
            return is_known or (bool(self.marks) and self.holds_words and len(meanings_of(self.heading)) == 1)
        if field == "direction":
            return bool(self.marks) and (not self.holds_numbers or all(len(mark) == 1 for mark in self.marks))
        if field in _NAME_FIELDS:
            return not (self.holds_ibans or self.holds_numbers or self.holds_dates)
        is_decimal = self.holds_money and self.share(lambda cell: re.search(r"[.,]\d\d$", as_text(cell))) > 0.5
        return field == "other" or not (is_decimal or (self.holds_dates and not self.texts[0].isdecimal()))


def account_in(cell: Any) -> str | None:
    return account_number(as_text(cell).strip("'\""))


def _is_account(cell: Any) -> bool:
    text = account_in(cell) or ""
    return is_iban(text) or bool(re.fullmatch(r"[A-Z]{0,2}\d[\dX*./-]{3,40}", text))


class Columns:
    """The columns of a table by the field that they hold. The amounts' columns are settled later, by `amounts`."""

    def __init__(self, body: Body, chosen: Mapping[str, str | int | None]) -> None:
        self.body, self.chosen = body, _resolved(body, chosen)
        rows = _dated_rows(body, self.chosen.get("booking_date"))
        self.all = [Column(n, heading, [cells[n] for cells in rows]) for n, heading in enumerate(body.headings)]
        self.by_field: dict[str, list[Column]] = defaultdict(list)
        for field, index in self.chosen.items():
            if index is not None:
                self.all[index].rank = 0
                self.by_field[field].append(self.all[index])
        self.trusts_headings = self._assign_by_headings()
        self._settle_dates()
        self._settle_currency()
        self._settle_accounts()
        if not self["status"] and "status" not in self.chosen:
            self.by_field["status"] = [column for column in [*self.free, *self["kind"]] if column.holds_states][:1]
        self._settle_texts()

    def __getitem__(self, field: str) -> list[Column]:
        return self.by_field.get(field, [])

    def first(self, field: str) -> int | None:
        return self[field][0].index if self[field] else None

    @property
    def free(self) -> list[Column]:
        """The columns that hold no field yet."""
        taken = {column.index for columns in self.by_field.values() for column in columns}
        return [column for column in self.all if column.index not in taken]

    def _assign_by_headings(self) -> bool:
        """Assign columns by their headings.

        Returns False, and assigns nothing, if the values contradict several headings.
        """
        found: list[tuple[str, int, Column]] = []
        contradicted = 0
        for column in self.free:
            meanings = meanings_of(column.heading)
            if any(meaning.field == "invoice_list" for meaning in meanings) and not self.chosen:
                raise Refusal(_("This looks like a list of invoices, not like a bank statement."))
            if meaning := _fitting(column, meanings):
                found.append((*meaning, column))
            elif column.values and any(meaning.is_exact for meaning in meanings):
                is_vital = any(meaning.field in (*DATE_FIELDS, *AMOUNT_FIELDS, "balance") for meaning in meanings)
                contradicted += is_vital or column.holds_dates or column.holds_money
        elsewhere = [column for field, _rank, column in found if field not in (*DATE_FIELDS, *AMOUNT_FIELDS)]
        dates, money = [c for c in self.all if c.holds_dates], [c for c in self.all if c.holds_money]
        loses_all = any(columns and all(c in elsewhere for c in columns) for columns in (dates, money))
        if contradicted > 1 or (contradicted and loses_all):
            return False
        for field, rank, column in sorted(found, key=lambda entry: entry[1]):
            column.rank = rank
            field = "note" if field == "description" else field
            replaced = field in self.chosen or (field in AMOUNT_FIELDS and self._replaces_amount(field))
            self.by_field["other" if replaced else field].append(column)
        return True

    def _replaces_amount(self, field: str) -> bool:
        chosen = {name for name in ("amount", "credit", "debit") if self.chosen.get(name) is not None}
        return "amount" in chosen or bool(chosen and field not in ("credit", "debit"))

    def _settle_dates(self) -> None:
        unnamed = sorted((c for c in self.free if c.holds_dates), key=lambda column: -column.filled)
        dates = [*self["booking_date"], *self["date"], *unnamed[: not self["value_date"]], *self["value_date"]]
        if not dates and self.body.rows:
            raise not_a_statement()
        self.by_field["booking_date"] = dates[:1]
        self.by_field["date"] = [column for column in dict.fromkeys([*dates, *unnamed]) if column not in dates[:1]]
        self.by_field["value_date"] = [column for column in self["value_date"] if column not in dates[:1]]

    def _settle_currency(self) -> None:
        """Choose the account's among several currency columns: the one that is filled most and changes least."""
        if "currency" not in self.chosen:
            found = self["currency"] or [c for c in self.free if c.holds_currencies and c.filled == c.size]
            self.by_field["currency"] = sorted(found, key=lambda c: (-c.filled, len(c.values), c.rank))

    def _settle_accounts(self) -> None:
        """Tell our own account from the other party's, where the heading says just "IBAN" or nothing."""
        names = [column for field in _NAME_FIELDS for column in self[field] if column.values]
        start = min((c.index for c in self.all if c.holds_money or c in self["booking_date"]), default=0)
        self["account"].sort(key=lambda column: not column.holds_ibans)
        unnamed = [column for column in self.free if column.holds_ibans]
        for column in [*self.by_field.pop("any_account", []), *unnamed]:
            others_vary = column.size > 2 and (not names or any(not name.is_constant for name in names))
            leads = column.index < start and column.filled == column.size
            is_ours = (leads and (column.is_constant or len(column.values) * 3 <= column.size)) or (
                column.is_constant
                and (bool(self["iban"]) or column in unnamed[:-1] or (others_vary and self._has_outgoing()))
            )
            field = "account" if is_ours and not self["account"] else "iban"
            # Our own number, taken for the payer's, would make every later transfer look like that customer's.
            repeats = column.filled == column.size and (not names or len(column.values) * 3 <= column.size * 2)
            is_doubtful = field == "iban" and repeats and not column.holds_ibans
            self.by_field["other" if field in self.chosen or is_doubtful else field].append(column)

    def _has_outgoing(self) -> bool:
        return any(column.holds_money and any("-" in text for text in column.texts) for column in self.all)

    def _settle_texts(self) -> None:
        if not (self["name"] or "name" in self.chosen or any(c.values for c in self["payer"] + self["payee"])):
            self.by_field["name"] = self["any_name"][:1]
        self._find_unnamed_texts()
        # A heading such as "Buchungstext" stands above the type of booking at one bank, and above the text at another.
        for column in self["note"][:]:
            has_others = any(other.values and other is not column for other in self["note"] + self["remittance"])
            may_be_kind = any(meaning.field == "kind" for meaning in meanings_of(column.heading))
            is_same_throughout = column.size > 2 and column.filled == column.size and len(column.values) == 1
            is_type = (may_be_kind or is_same_throughout) and not re.search(r"\d", "".join(column.texts))
            is_code = may_be_kind and column.holds_numbers and all(len(text) < 4 for text in column.texts)
            if has_others and (is_type or is_code):
                self.by_field["note"].remove(column)
                self.by_field["kind"].append(column)
        # Beside the payer's own text, a description of few words that changes from row to row is the payer's name.
        if self["remittance"] and len(self["note"]) == 1 and not (self["name"] or self["payer"] or self["payee"]):
            column = self["note"][0]
            is_varied = len(column.values) > max(8, column.size / 4) and "name" not in self.chosen
            if is_varied and column.share(lambda cell: re.fullmatch(r"\D{2,45}", as_text(cell))) > 0.8:
                self.by_field["name"] = self.by_field.pop("note")

    def _find_unnamed_texts(self) -> None:
        """Among the columns without a heading, find the name after an IBAN and the rest of a text that runs on."""
        wordy = [column for column in self.free if column.holds_words and not column.heading]
        for column in wordy:
            before = self.all[column.index - 1] if column.index else None
            if before in self["iban"] and not self["name"] and "name" not in self.chosen and len(wordy) > 1:
                if column.filled <= before.filled and column.share(lambda c: re.fullmatch(r"\D+", as_text(c))) > 0.7:
                    self.by_field["name"] = [column]
            elif before in self["note"] and "note" not in self.chosen:
                self.by_field["note"].append(column)

    def text_columns(self, taken: Iterable[int | None]) -> tuple[list[Column], list[Column]]:
        """Return the columns of the bank's own text, and those of unknown meaning whose words are worth keeping."""
        unknown = [c for c in self.free if c.index not in taken and c.values and not c.holds_currencies]
        wordy = [column for column in unknown if column.holds_words]
        notes = sorted(self["note"], key=lambda column: column.index)
        if "remittance" in self.chosen or any(column.values for column in notes + self["remittance"]):
            return notes, wordy
        references = [c for c in unknown if not c.holds_money and max(map(len, c.texts)) > 3]
        return wordy or references or self["kind"], []


def _fitting(column: Column, meanings: tuple[Meaning, ...]) -> Meaning | None:
    fields = {meaning.field for meaning in meanings}
    roles = fields & {"payer", "payee"}
    if fields & {"name", *roles} and column.values and column.fits(Meaning("iban", 0)):
        return Meaning(f"{roles.pop()}_iban" if len(roles) == 1 else "iban", meanings[0].rank)
    if "direction" in fields and column.holds_money:
        return Meaning("amount", PARTIAL)
    # The meanings that the values can confirm come before those that any text would fit.
    ordered = sorted(meanings, key=lambda meaning: meaning.is_exact and meaning.field in ("description", "kind"))
    return next((m for m in ordered if m.field != "invoice_list" and column.fits(m)), None)


def _dated_rows(body: Body, date_column: int | None) -> list[list[Any]]:
    """Return the rows that have a date where most rows have one. Totals and footers would blur the picture."""
    width = len(body.headings)
    sample = [cells for _number, cells in body.rows[:: len(body.rows) // 40 + 1]]
    if date_column is None:
        dates = Counter(n for cells in sample for n in range(width) if cells[n] != "" and is_date(cells[n]))
        date_column = max(dates, key=lambda n: (dates[n], -n), default=None)
    if date_column is None:
        return [cells for _number, cells in body.rows]
    dated = {cell for cell in {cells[date_column] for _n, cells in body.rows} if is_date(cell, expected=True)}
    return [cells for _number, cells in body.rows if cells[date_column] in dated]


def _resolved(body: Body, chosen: Mapping[str, str | int | None]) -> dict[str, int | None]:
    """Turn the user's choices, by heading, letter or position, into indexes."""
    columns = range(len(body.headings))
    places = {name: n for n in columns for name in (str(n + 1), column_letters(n).lower())}
    places |= {key_of(body.headings[n]): n for n in reversed(columns) if body.headings[n]}
    found: dict[str, int | None] = {}
    for field, wanted in chosen.items():
        if field not in FIELDS:
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=field, known=", ".join(FIELDS)))
        index = places.get(key_of(wanted), -1) if isinstance(wanted, str) else wanted
        if index is not None and index not in columns:
            raise Refusal(_("The file has no column “%(name)s”.", name=wanted))
        found[field] = index
    return found
