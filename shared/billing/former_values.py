"""The values that a field of an invoice or an account had before, so that a list which repeats one changes nothing.

For example, a clerk lowers an invoice from 357.00 to 300.00, and next week's list still says 357.00. That list lags
behind. Once a list has said 300.00, a newer list that says 357.00 is a real change, and an older one still is not.

The column `former_values` holds, by field: {"values": [...], "list": the age of the list that last changed or
confirmed the field, or null while no list has caught up}.
"""

from datetime import date
from typing import Any

from shared.billing.import_history import ListAge

History = dict[str, Any] | None

_MOST_KEPT = 20


def plain(value: Any) -> Any:
    """Return the value in a form that JSON can hold."""
    return value.isoformat() if isinstance(value, date) else value


def lags(history: History, field: str, value: Any, age: ListAge | None) -> bool:
    """Tell whether a value that differs from the present one is merely out of date. `age` is None for the API."""
    if not history or field not in history:
        return False
    is_former = plain(value) in history[field]["values"]
    if age is None or history[field]["list"] is None:
        return is_former
    latest = ListAge(*history[field]["list"])
    return age.order < latest.order or (is_former and age.newest_date < latest.newest_date)


def with_former(history: History, field: str, value: Any, age: ListAge | None) -> dict[str, Any]:
    """Return the history with a replaced value added.

    `age` is that of the list that replaced it, or None for a user or the API.
    """
    values = [*(history or {}).get(field, {}).get("values", ()), plain(value)]
    return {**(history or {}), field: {"values": values[-_MOST_KEPT:], "list": age and list(age)}}


def awaits_list(history: History) -> list[str]:
    """Return the fields that a user or the API changed, and that no list has shown with their new value yet."""
    return [field for field, kept in (history or {}).items() if kept["list"] is None]


def caught_up(history: History, fields: list[str], age: ListAge) -> dict[str, Any]:
    """Note that a list has shown these fields with their present values."""
    return {name: kept | {"list": list(age)} if name in fields else kept for name, kept in (history or {}).items()}
