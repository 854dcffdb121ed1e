"""The banks' reason codes for rejections and returns: what each means, and what we do about it."""

from dataclasses import dataclass
from enum import Enum, auto

from shared.core.i18n import N_


class Remedy(Enum):
    NEW_DETAILS = auto()  # the instrument is inactive until it gets another IBAN or BIC
    END = auto()  # the mandate is over
    SUSPEND = auto()  # the mandate is inactive until a user activates it
    DISPUTE = auto()  # the mandate stays, but this entry is held until a user releases it
    RETRY = auto()
    REVIEW = auto()  # the other party is not at fault, or we cannot tell


@dataclass(frozen=True)
class Reason:
    text: str
    remedy: Remedy


_REASONS = {
    "AC01": Reason(N_("The IBAN is wrong"), Remedy.NEW_DETAILS),
    "AC03": Reason(N_("The IBAN is wrong"), Remedy.NEW_DETAILS),
    "AC04": Reason(N_("The bank account is closed"), Remedy.NEW_DETAILS),
    "RC01": Reason(N_("The BIC is wrong"), Remedy.NEW_DETAILS),
    "MD01": Reason(N_("The debtor's bank knows of no valid mandate"), Remedy.END),
    "MD07": Reason(N_("The account holder has died"), Remedy.END),
    "AC06": Reason(N_("The bank account is blocked"), Remedy.SUSPEND),
    "AG01": Reason(N_("The bank account does not allow such payments"), Remedy.SUSPEND),
    "SL01": Reason(N_("The debtor has blocked or limited direct debits"), Remedy.SUSPEND),
    "AC13": Reason(N_("A consumer's account cannot be debited under a B2B mandate"), Remedy.SUSPEND),
    "FF05": Reason(N_("The mandate is for another scheme"), Remedy.SUSPEND),
    "MD06": Reason(N_("The debtor asked for the money back"), Remedy.DISPUTE),
    "MS02": Reason(N_("The account holder refused the payment"), Remedy.DISPUTE),
    "AM05": Reason(N_("The bank took it for a duplicate; check whether it was paid already"), Remedy.DISPUTE),
    "AM04": Reason(N_("There was not enough money in the account"), Remedy.RETRY),
    "MS03": Reason(N_("The bank gave no reason; often there was not enough money"), Remedy.RETRY),
    "AG02": Reason(N_("Our order had a wrong transaction code"), Remedy.REVIEW),
    "FF01": Reason(N_("Our file was not in the right format"), Remedy.REVIEW),
    "MD02": Reason(N_("Our mandate data is incomplete or wrong"), Remedy.REVIEW),
    "BE05": Reason(N_("Our creditor identifier is wrong"), Remedy.REVIEW),
    "DT01": Reason(N_("The bank cannot execute it on the requested day"), Remedy.REVIEW),
    "RR01": Reason(N_("The debtor's account or identification is missing"), Remedy.REVIEW),
    "RR02": Reason(N_("The debtor's name or address is missing"), Remedy.REVIEW),
    "RR03": Reason(N_("The creditor's name or address is missing"), Remedy.REVIEW),
    "RR04": Reason(N_("The bank refused it for regulatory reasons"), Remedy.REVIEW),
}
_REASONS |= dict.fromkeys(("DU01", "DU02", "DU03", "DU04"), _REASONS["AM05"])
_OTHER = Reason(N_("The bank gave a reason that needs a person to read it"), Remedy.REVIEW)
_NONE = Reason(N_("The bank gave no reason"), Remedy.REVIEW)

RETRY_CODES = frozenset(code for code, reason in _REASONS.items() if reason.remedy is Remedy.RETRY)


def reason_for(code: str | None) -> Reason:
    return _REASONS.get(code.strip().upper(), _OTHER) if code else _NONE


def is_duplicate(code: str | None) -> bool:
    return reason_for(code) is _REASONS["AM05"]


def explain(code: str | None, text: str | None = None) -> str:
    """A return's reason in English words, to be translated where shown. For an unknown code it is the bank's `text`."""
    reason = reason_for(code)
    if reason in (_OTHER, _NONE) and text:
        return text if code in (None, "", "NARR") else f"{code}: {text}"
    return reason.text
