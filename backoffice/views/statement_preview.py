"""What the preview of a bank's file shows: the money in and out, the balances, the first items, and how it was read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from flask import render_template
from stdnum import iban

from backoffice.panels import Column, table_panel
from shared.banking.statements.accounts import OurAccounts
from shared.banking.statements.contents import Contents
from shared.banking.statements.reading import is_table, read_statements
from shared.banking.statements.storing import count_known
from shared.banking.statements.tables.body import find_body
from shared.banking.statements.tables.columns import FIELDS
from shared.banking.statements.tables.questions import (
    COLUMN,
    CURRENCY,
    FEES,
    MARK,
    SIGNS,
    UNIT,
    Question,
    without_flags,
)
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.entities import BankAccount
from shared.tables.decoding import ENCODINGS
from shared.tables.reading import BadRows, Options

_ITEMS_SHOWN = 8
_PROBLEMS_SHOWN = 20
_ITEM_COLUMNS = [
    Column(N_("Booking date"), lambda line: line.booking_date),
    Column(N_("Other party"), lambda line: line.name or line.iban),
    Column(
        N_("Remittance text"), lambda line: " ".join(filter(None, (line.remittance, line.creditor_reference)))[:160]
    ),
    Column(N_("Money in"), lambda line: Money(line.amount, line.currency) if line.amount > 0 else None, figure=True),
    Column(N_("Money out"), lambda line: Money(-line.amount, line.currency) if line.amount < 0 else None, figure=True),
]

# A field of the form: its name, its label, the text for "no choice", and the choices with their labels.
Setting = tuple[str, str, str, Sequence[tuple[str, str]]]


def describe(content: bytes, account: str | None, options: Options) -> dict[str, Any]:
    """Read the file, and return what the preview's template needs as plain data."""
    ours = OurAccounts(account)
    shown: dict[str, Any] = {"accounts": [(one.iban, iban.format(one.iban)) for one in ours.accounts]}
    with suppress(Refusal):
        if is_table(content):
            body = find_body(content, options)
            shown["headings"] = [body.column_name(column) for column in range(len(body.headings))]
            del body
    try:
        statements = read_statements(content, options, ours.facts)
        accounts = ours.of_each(statements)
    except Question as question:
        keys = [(key, key.removeprefix(MARK) if key.startswith(MARK) else None) for key in question.keys]
        return shown | {"question": {"text": without_flags(question), "parts": keys, "choices": question.choices}}
    except BadRows as refusal:
        return shown | {"refusal": "\n".join([refusal.summary, *map(str, refusal.problems[:_PROBLEMS_SHOWN])])}
    except Refusal as refusal:
        return shown | {"refusal": without_flags(refusal)}
    if layout := statements[0].layout:
        shown |= {"found": layout.columns, "answers": dict(layout.options.answers), "pending": layout.pending}
    known = sum(map(count_known, statements, accounts))
    lines = list(islice(chain.from_iterable(statement.lines for statement in statements), _ITEMS_SHOWN))
    return shown | {
        "count": sum(len(statement.lines) for statement in statements) - known,
        "known": known,
        "warnings": list(dict.fromkeys(warning for statement in statements for warning in statement.warnings)),
        "totals": render_template("office/statement_totals.html", totals=_totals(statements, accounts)),
        "first_items": table_panel(_("The first items, as they will be imported"), _ITEM_COLUMNS, lines),
    }


def _totals(statements: Sequence[Contents], accounts: Sequence[BankAccount]) -> list[tuple[str, list[Any]]]:
    """Return a title and the figures for each account and currency."""
    groups: dict[tuple[str, str], list[Contents]] = defaultdict(list)
    for statement, account in zip(statements, accounts, strict=True):
        groups[account.iban, statement.currency or account.currency].append(statement)
    totals = []
    for (number, currency), group in groups.items():
        amounts = [line.amount for statement in group for line in statement.lines]
        figures = [
            (_("Opening balance"), group[0].opening_balance),
            (_("Money in"), sum(amount for amount in amounts if amount > 0)),
            (_("Money out"), -sum(amount for amount in amounts if amount < 0)),
            (_("Closing balance"), group[-1].closing_balance),
        ]
        if group[-1].closing_balance is None:
            figures.append((_("Change of the balance"), sum(amounts)))
        shown = [(label, Money(amount, currency)) for label, amount in figures if amount is not None]
        totals.append((f"{iban.format(number)} · {_(group[0].format)}", shown))
    return totals


def settings_for(shown: Mapping[str, Any], chosen: Mapping[str, str]) -> list[tuple[str, list[Setting]]]:
    """Return the fields with which a user changes how the file is read, in groups with their titles."""
    as_shown = _("As the file shows")
    general: list[Setting] = [
        ("account", _("Bank account"), _("As the file says"), shown["accounts"]),
        ("encoding", _("Encoding"), as_shown, list(ENCODINGS.items())),
    ]
    if "headings" not in shown:
        return [(_("Formats"), general)]
    headings, found, answers = shown["headings"], shown.get("found"), {**shown.get("answers", {}), **chosen}
    columns = [*((str(index), heading) for index, heading in enumerate(headings)), ("none", _("Not in the file"))]

    def column(field: str) -> Setting:
        names = as_shown if found is None else ", ".join(headings[index] for index in found.get(field, ())) or "–"
        return COLUMN + field, _(FIELDS[field]), names, columns

    def answer(key: str, label: str, choices: Sequence[tuple[str, str]]) -> Setting:
        return key, label, dict(choices).get(shown.get("answers", {}).get(key), as_shown), choices

    ways = [("in", _("Money in")), ("out", _("Money out"))]
    states = [("booked", _("Booked")), ("pending", _("Not booked"))]
    formats = [
        (
            "date_order",
            _("Date order"),
            as_shown,
            [("dmy", _("Day first: 31/12/2026")), ("mdy", _("Month first: 12/31/2026"))],
        ),
        ("decimal", _("Decimal mark"), as_shown, [(",", "1.234,50"), (".", "1,234.50")]),
        answer(SIGNS, _("Signs"), [("as-written", _("Plus is money in")), ("reversed", _("Plus is money out"))]),
        answer(UNIT, _("Amounts without decimals"), [("whole", _("Whole amounts")), ("cents", _("Cents"))]),
        answer(FEES, _("Fees"), [("extra", _("On top of the amount")), ("included", _("Included in the amount"))]),
        *([answer(CURRENCY, _("Currency"), [(answers[CURRENCY],) * 2])] if CURRENCY in answers else []),
        *(
            answer(key, f"“{key.removeprefix(MARK)}”", ways if value in ("in", "out") else states)
            for key, value in answers.items()
            if key.startswith(MARK)
        ),
    ]
    return [(_("Columns"), [column(field) for field in FIELDS]), (_("Formats"), [*general, *formats])]
