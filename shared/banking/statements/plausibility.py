"""Checking for values that no real statement holds. A file with one is refused before any of it is stored."""

from collections.abc import Sequence
from datetime import date
from operator import attrgetter

from shared.banking.statements.contents import Contents, StatementLine
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.limits import MAX_FIELD_LENGTH, MAX_ROWS, MAX_STATEMENTS, MAX_TEXT_LENGTH
from shared.core.money import MAX_MINOR

FIRST_DAY, LAST_DAY = date(1970, 1, 1), date(2099, 12, 31)

_LIMITS = {
    "end_to_end_id": (N_("End-to-end id"), MAX_FIELD_LENGTH),
    "booking_reference": (N_("Bank reference"), MAX_FIELD_LENGTH),
    "bank_reference": (N_("Bank reference"), MAX_FIELD_LENGTH),
    "batch_id": (N_("Batch id"), MAX_FIELD_LENGTH),
    "message_id": (N_("Reference"), MAX_FIELD_LENGTH),
    "mandate_reference": (N_("Mandate reference"), MAX_FIELD_LENGTH),
    "name": (N_("Other party"), MAX_FIELD_LENGTH),
    "ultimate_name": (N_("Other party"), MAX_FIELD_LENGTH),
    "iban": (N_("IBAN"), MAX_FIELD_LENGTH),
    "bic": (N_("BIC"), MAX_FIELD_LENGTH),
    "code": (N_("Type"), MAX_FIELD_LENGTH),
    "return_reason": (N_("Reason"), MAX_FIELD_LENGTH),
    "return_text": (N_("Reason"), MAX_TEXT_LENGTH),
    "creditor_reference": (N_("Reference"), MAX_TEXT_LENGTH),  # one booking can have many
    "remittance": (N_("Remittance text"), MAX_TEXT_LENGTH),
    "note": (N_("Description"), MAX_TEXT_LENGTH),
}
_texts = attrgetter(*_LIMITS)


def refuse_too_many(statements: Sequence[Contents]) -> None:
    if len(statements) > MAX_STATEMENTS:
        raise Refusal(_("The file has more than %(count)s statements. Split it.", count=MAX_STATEMENTS))
    if sum(len(statement.lines) for statement in statements) > MAX_ROWS:
        raise Refusal(_("The file has more than %(count)s items. Split it.", count=MAX_ROWS))


def checked(statements: list[Contents]) -> list[Contents]:
    """Return the statements if they can be stored and matched. Impossible dates that only inform are dropped."""
    refuse_too_many(statements)
    for statement in statements:
        _check_length(statement.account, N_("Bank account"), MAX_FIELD_LENGTH)
        _check_length(statement.reference, N_("The bank's id"), MAX_FIELD_LENGTH)
        statement.opening_date, statement.closing_date = map(_real, (statement.opening_date, statement.closing_date))
        for line in statement.lines:
            try:
                _check_line(line)
            except Refusal as refusal:
                raise Refusal(_("Booking %(number)s: %(message)s", number=line.booking_no, message=refusal)) from None
    return statements


def _check_line(line: StatementLine) -> None:
    if not FIRST_DAY <= line.booking_date <= LAST_DAY:
        raise Refusal(_("The booking date %(day)s cannot be right.", day=line.booking_date.isoformat()))
    line.value_date = _real(line.value_date)
    if max(abs(line.amount), abs(line.booking_amount), line.charges or 0, line.effective_amount or 0) > MAX_MINOR:
        raise Refusal(_("The amount is too large."))
    texts = _texts(line)
    if sum(map(len, filter(None, texts))) > MAX_FIELD_LENGTH:
        for text, (label, longest) in zip(texts, _LIMITS.values(), strict=True):
            _check_length(text, label, longest)


def _real(day: date | None) -> date | None:
    return day if day and FIRST_DAY <= day <= LAST_DAY else None


def _check_length(text: str | None, label: str, longest: int) -> None:
    if text and len(text) > longest:
        message = _("The field “%(field)s” has %(length)s characters, where at most %(longest)s are allowed.")
        raise Refusal(message % {"field": _(label), "length": len(text), "longest": longest})
