"""The reasons for which the gate stops an entry, each with its text and its remedy."""

from dataclasses import dataclass
from enum import StrEnum

from shared.core.i18n import N_
from shared.ledger.holds import Hold


class Stop(StrEnum):
    HELD = "held"
    CUSTOMER_HELD = "customer_held"
    BANK_ITEM = "bank_item"
    FOUND_PAYMENT = "found_payment"
    CHANGE_FREES_MONEY = "change_frees_money"
    OLD_ON_ARRIVAL = "old_on_arrival"
    STATEMENTS_MISSING = "statements_missing"
    PAUSED = "paused"


SCHEDULES_ONLY = frozenset({Stop.OLD_ON_ARRIVAL, Stop.STATEMENTS_MISSING})

_WORDS = {
    Stop.HELD: (N_("Held until a user releases it"), N_("Release it once the matter is cleared up.")),
    Stop.CUSTOMER_HELD: (N_("The customer is held"), N_("Release the account once the matter is cleared up.")),
    Stop.BANK_ITEM: (
        N_("A bank item that awaits a decision may be its payment"),
        N_("Decide on the item under Bank → Reconciliation."),
    ),
    Stop.FOUND_PAYMENT: (
        N_("Its payment was found at the provider"),
        N_("The next recovery or collection settles it with that payment."),
    ),
    Stop.CHANGE_FREES_MONEY: (
        N_("A change that awaits a decision would free money of this customer's"),
        N_("Apply or decline the change to the customer's other invoice. It is under Home → Tasks."),
    ),
    Stop.OLD_ON_ARRIVAL: (
        N_("It was more than 90 days overdue when it arrived"),
        N_("Schedules take it up once you confirm that the old invoices are still owed."),
    ),
    Stop.STATEMENTS_MISSING: (
        N_("Today's bank statements could not be fetched and matched"),
        N_("Check the bank access. Schedules try again every three hours, and go on after three days."),
    ),
    Stop.PAUSED: (N_("Tallyport is paused"), N_("An administrator can resume it.")),
}
_HELD_FOR_A_TIME = N_("Held until a set day")


@dataclass(frozen=True, slots=True)
class Objection:
    """One reason why an entry may not be collected or asked for now. Its English texts are translated when shown."""

    stop: Stop
    hold: Hold | None = None
    item_id: int | None = None  # the statement item that may be the entry's payment

    @property
    def reason(self) -> str:
        is_timed = self.stop is Stop.HELD and self.hold and self.hold.until
        return _HELD_FOR_A_TIME if is_timed else _WORDS[self.stop][0]

    @property
    def detail(self) -> str | None:
        return self.hold.text if self.hold else None

    @property
    def remedy(self) -> str:
        return _WORDS[self.stop][1]
