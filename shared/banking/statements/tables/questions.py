"""What a table leaves open is asked, one question at a time. The answers travel in `Options`."""

import re
import shlex
from collections.abc import Sequence
from urllib.parse import quote

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.tables.layout import column_letters

# The keys of `Options.answers`, with the values that each may have. A mark's key is MARK and the mark itself.
UNIT, SIGNS, FEES, CURRENCY, MARK = "unit", "signs", "fees", "currency", "mark:"
ANSWERS = {
    UNIT: ("cents", "whole"),
    SIGNS: ("as-written", "reversed"),
    FEES: ("extra", "included"),
    MARK: ("in", "out", "booked", "pending"),
}
COLUMN = "column:"  # with a field's name, the key of a question that `Options.columns` answers
_MARK_NAMES = {",": "comma", ".": "point"}


class Question(Refusal):
    """A file cannot be read until the user picks one of `choices`, which are values with their labels.

    Most questions have one key. One about the marks in a column has a key for each mark, with the same choices.
    """

    def __init__(self, text: str, keys: str | Sequence[str], choices: Sequence[tuple[str, str]]) -> None:
        super().__init__(text)
        self.keys, self.choices = [keys] if isinstance(keys, str) else list(keys), list(choices)

    @property
    def flags(self) -> str:
        """Say how to answer on the command line."""
        if len(self.keys) > 1:
            values = "|".join(value for value, _label in self.choices)
            return " ".join(f"--answer {shlex.quote(key)}={values}" for key in self.keys)
        return "\n".join(f"{_flag(self.keys[0], value)}  ({label})" for value, label in self.choices)

    @property
    def parameters(self) -> str:
        """Say how to answer in the query of an API request."""
        if len(self.keys) > 1:
            values = "|".join(value for value, _label in self.choices)
            return "&".join(f"answer={quote(key, safe=':')}={values}" for key in self.keys)
        return "\n".join(f"{_parameter(self.keys[0], value)}  ({label})" for value, label in self.choices)


def _parameter(key: str, value: str) -> str:
    if key.startswith(COLUMN):
        return f"column={key.removeprefix(COLUMN)}={column_letters(int(value))}"
    if key in ("date_order", "decimal", "account"):
        return f"{'iban' if key == 'account' else key}={_MARK_NAMES.get(value, value)}"
    return f"answer={quote(key, safe=':')}={value}"


def _flag(key: str, value: str) -> str:
    if key.startswith(COLUMN):
        return f"--column {key.removeprefix(COLUMN)}={column_letters(int(value))}"
    if key in ("date_order", "decimal", "account"):
        return f"--{key.replace('_', '-')} {_MARK_NAMES.get(value, value)}"
    return f"--answer {shlex.quote(key)}={value}"


def without_flags(message: object) -> str:
    """Word a message for a screen, by leaving out the command's flags that it names in brackets."""
    return re.sub(r" \(--[^)]*\)", "", str(message))


def check_answer(key: str, value: str) -> None:
    allowed = ANSWERS.get(MARK if key.startswith(MARK) else key)
    if allowed is None and key != CURRENCY:
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=key, known=", ".join([CURRENCY, *ANSWERS])))
    if allowed and value not in allowed:
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=value, known=", ".join(allowed)))
