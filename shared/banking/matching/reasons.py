"""Why an item was matched, proposed or left open. The names are stored, so they never change."""

from collections.abc import Iterable
from enum import Enum

from shared.core.i18n import N_, _


class MatchReason(Enum):
    """A reason has a sentence for the screen, and a weight in the ranking of proposals."""

    NUMBER = N_("The text names the invoice number"), 50
    REFERENCE = N_("The text names the payment reference"), 50
    SHORT_NUMBER = N_("The text names part of the number"), 22
    MISTYPED = N_("The text has a number that differs by a slip of the finger"), 30
    CUSTOMER_NUMBER = N_("The text names the customer number"), 35
    IBAN = N_("The IBAN is known for this account"), 40
    NAME = N_("The name is the same"), 28
    SIMILAR_NAME = N_("The name is similar"), 18
    ON_BEHALF = N_("The transfer was made on this customer's behalf"), 28
    NAME_IN_TEXT = N_("The text names the customer"), 20
    AMOUNT = N_("The amount is the same"), 25
    NEAR_AMOUNT = N_("The amount is within the tolerance"), 20
    LESS_DISCOUNT = N_("The amount is the same, less a cash discount"), 22
    STATED_AMOUNTS = N_("The amounts that the payer states for each invoice add up"), 25
    SEVERAL_CUSTOMERS = N_("It pays the invoices of several customers"), 0
    PART = N_("It pays a part"), 1
    MORE = N_("It pays more than is open"), 0
    CREDIT_NOTE = N_("The payer has deducted the credit note that the text names"), 0
    TOLD_BEFORE = N_("A list reported this money, or a user recorded it"), 60
    END_TO_END_ID = N_("The end-to-end id is ours"), 70
    BATCH = N_("It is the sum of one of our orders"), 70
    MANDATE = N_("Mandate reference and amount fit one of our debits"), 50
    ORDERED = N_("IBAN, amount and text fit one of our transfers"), 50
    PAID_BY_HAND = N_("It has the amount and the payee of a refund that was paid by hand"), 50
    RECALL = N_("Other party, amount and text fit an earlier transfer"), 50

    REFUND_TO_US = N_("An unknown payer speaks of a refund or credit, so the number may be their own"), -20
    DEPOSIT = N_("The text speaks of a deposit or an advance, and names no invoice"), 0
    STATED_OTHERWISE = N_("The text does not make clear how much goes to each invoice"), 0
    OTHER_PAYER = N_("The money seems to come from another customer"), -30
    UNKNOWN_PAYER = N_("Neither name nor IBAN is this customer's"), -5
    LOOKALIKE = N_("The number may be mistyped: another customer's invoice is one slip away and fits as well"), 0
    SEVERAL = N_("Several entries fit equally well"), 0
    PAID = N_("The invoice it names is not open any more"), 0
    TOO_EARLY = N_("The entry is dated after the booking"), -15
    ASSIGNMENT_KEY = N_("The entry has a payment assignment key"), -1
    OTHER_AMOUNT = N_("It names one of our orders, but with another amount"), 0
    SEEN_BEFORE = N_("Another item has booked the same payment already"), 0
    TWIN = N_("Another file shows a booking like this under another date. If it is the same, ignore this item"), 0
    UNKNOWN_RETURN = N_("It is a return, and the payment behind it was not found"), 0
    UNKNOWN_BATCH = N_("It is a sum without details. Import the camt.054 that breaks it down"), 0
    SAME_MONEY = N_("It may be money that is in the books already"), 0
    UNDONE = N_("A user undid its match"), 0

    PROVIDER_PAYOUT = N_("A provider's payout; its payments are in the books already"), 0
    OWN_ACCOUNT = N_("A transfer between our own accounts"), 0
    NOT_OURS = N_("Money going out that fits no credit, refund or order of ours"), 0
    RULE = N_("A matching configuration says to ignore it"), 0

    def __init__(self, words: str, weight: int) -> None:
        self.words, self.weight = words, weight


def stored(reasons: Iterable[MatchReason]) -> str | None:
    return " ".join(reason.name for reason in reasons) or None


def restored(names: str | None) -> list[MatchReason]:
    return [MatchReason[name] for name in (names or "").split()]


def in_words(names: str | None) -> list[str]:
    return [_(reason.words) for reason in restored(names)]
