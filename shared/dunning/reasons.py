"""Why an overdue entry is not being reminded of."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

from shared.collection.gate.objections import Objection
from shared.core.i18n import N_
from shared.ledger.entries import Entry


class Why(StrEnum):
    STOPPED = N_("Held, or stopped by a check")
    UNDER_WAY = N_("A payment is under way")
    PROMISED = N_("The customer has promised to pay")
    TO_BE_CHARGED = N_("The payment run is going to charge it")
    TO_BE_DEBITED = N_("The next direct debit order collects it")
    ABOVE_LIMIT = N_("It is debited once the limit of the new mandate is lifted")
    OWN_MONEY = N_("Money or a credit of the customer's is used first")
    NO_PLAN = N_("The customer gets no reminders")
    TOO_SMALL = N_("The customer owes less than the plan's smallest amount")
    NOT_YET = N_("Its next step is not due yet")
    REMINDED_LATELY = N_("The customer was reminded less than seven days ago")
    SKIPPED = N_("A user has skipped its reminder")
    TO_BE_DRAFTED = N_("The next run drafts its reminder")
    FINISHED = N_("It has had its last step")


@dataclass(frozen=True, slots=True)
class NotReminded:
    entry: Entry
    why: Why
    day: date | None = None  # the first day on which the entry can be reminded of, if that is known
    objection: Objection | None = None

    @property
    def reason(self) -> str:
        """The reason in English words, to be translated where it is shown."""
        return self.objection.reason if self.objection else self.why
