"""Charts of accounts: which number each account of the journal has in an entity's books.

An account is named by a key: its purpose, and after a colon the tax rate, IBAN or provider that it is for.
"""

import re
from typing import Any, NamedTuple

from sqlalchemy import select

from shared.accounting.postings import TAXED, Purpose
from shared.accounting.records import AccountingSettings
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.ledger.entities import BankAccount
from shared.providers.configuration import Provider

CHARTS = ("SKR03", "SKR04")
# By key, the number in SKR03 and in SKR04. The accounts for a tax rate work out the tax themselves.
PRESETS = {
    "revenue:19": (8400, 4400),
    "revenue:7": (8300, 4300),
    "discount:19": (8736, 4736),
    "discount:7": (8731, 4731),
    "discount:0": (8730, 4730),
    "bad_debt:19": (2406, 6936),
    "bad_debt:7": (2401, 6931),
    "bad_debt:0": (2400, 6930),
    "reminder_fees": (2700, 4830),
    "interest": (2650, 7100),
    "charges": (4970, 6855),
    "transit": (1360, 1460),
    # SKR03 and SKR04 have no accounts for the following purposes. They get unused numbers next to the account for money
    # in transit, or the number of the suspense account.
    "conversion": (1366, 1466),
    "paid_elsewhere": (1367, 1467),
    "recorded": (1368, 1468),
    "transfer": (1369, 1469),
    "suspense": (1590, 1370),
    "purchases": (1590, 1370),
}
_FIRST_BANK, _MOST_BANKS = (1200, 1800), 6
_FIRST_CLEARING, _MOST_CLEARINGS = (1361, 1461), 5

NAMES = {
    Purpose.CUSTOMER: N_("Customers"),
    Purpose.BANK: N_("Bank"),
    Purpose.CLEARING: N_("Clearing account"),
    Purpose.TRANSIT: N_("Money in transit"),
    Purpose.PAID_ELSEWHERE: N_("Paid elsewhere, not yet seen"),
    Purpose.RECORDED: N_("Recorded by hand, not yet seen"),
    Purpose.SUSPENSE: N_("Suspense account"),
    Purpose.TRANSFER: N_("Transfers between open items"),
    Purpose.CONVERSION: N_("Currency conversion"),
    Purpose.REVENUE: N_("Revenue"),
    Purpose.PURCHASES: N_("Suppliers' invoices"),
    Purpose.DISCOUNT: N_("Cash discounts"),
    Purpose.BAD_DEBT: N_("Bad debts"),
    Purpose.REMINDER_FEES: N_("Reminder fees"),
    Purpose.INTEREST: N_("Interest received"),
    Purpose.CHARGES: N_("Providers' fees and bank charges"),
}
DEFAULTS: dict[str, Any] = {
    "account_length": 4,
    "fiscal_year_start": 1,
    "hand_over_invoices": False,
    "hand_over_bank": True,
}


class LedgerAccount(NamedTuple):
    key: str
    number: str | None
    tax_key: str | None = None  # DATEV's, for an account that does not work out the tax itself

    def __str__(self) -> str:
        return self.number or self.key


def settings_of(entity_id: int) -> AccountingSettings:
    """An entity's settings. Until somebody saves them they are the defaults, which are not in the session."""
    stored = db.session.scalar(select(AccountingSettings).filter_by(entity_id=entity_id))
    return stored or AccountingSettings(entity_id=entity_id, **DEFAULTS)


def account_name(key: str) -> str:
    purpose, _colon, detail = key.partition(":")
    name = _(NAMES[Purpose(purpose)])
    return f"{name} {detail} %" if detail and purpose in TAXED else f"{name} {detail}".strip()


class Chart:
    def __init__(self, entity_id: int) -> None:
        self.settings = settings = settings_of(entity_id)
        self._own: dict[str, str] = dict(settings.accounts or {})
        banks = select(BankAccount.id, BankAccount.iban).filter_by(entity_id=entity_id).order_by(BankAccount.id)
        self._banks = {key: f"bank:{iban}" for key, iban in db.session.execute(banks)}
        providers = select(Provider.id, Provider.name).order_by(Provider.id)
        self._clearings = {key: f"clearing:{name}" for key, name in db.session.execute(providers)}
        self.presets = self._presets(settings.chart, settings.account_length)
        self.is_numbered = bool(settings.chart or self._own or settings.uses_datev)
        # Whether customers have numbers that are one digit longer than those of the other accounts, as in DATEV.
        self.has_personal_numbers = bool(settings.chart or settings.uses_datev)
        self._found: dict[str, LedgerAccount] = {}

    def _presets(self, chart: str | None, length: int) -> dict[str, str]:
        if chart is None:
            return {}
        which = CHARTS.index(chart)
        numbers = {key: pair[which] for key, pair in PRESETS.items()}
        banks, clearings = list(self._banks.values())[:_MOST_BANKS], list(self._clearings.values())[:_MOST_CLEARINGS]
        numbers |= {key: _FIRST_BANK[which] + 10 * place for place, key in enumerate(banks)}
        numbers |= {key: _FIRST_CLEARING[which] + place for place, key in enumerate(clearings)}
        return {key: str(number).ljust(length, "0") for key, number in numbers.items()}

    @property
    def usual_keys(self) -> list[str]:
        """The accounts that this entity is likely to need, and those that it has given a number."""
        return list(dict.fromkeys([*self._banks.values(), *self._clearings.values(), *PRESETS, *self._own]))

    def account(self, key: str) -> LedgerAccount:
        if key not in self._found:
            given = self._own.get(key) or self.presets.get(key) or self._own.get(key.partition(":")[0])
            number, _slash, tax_key = (given or "").partition("/")
            self._found[key] = LedgerAccount(key, number or None, tax_key or None)
        return self._found[key]

    def key(self, purpose: Purpose, posting: Any) -> str:
        """The key of one of a posting's accounts, other than a customer's."""
        if purpose is Purpose.BANK:
            return self._banks.get(posting.bank_account_id, "bank")
        if purpose is Purpose.CLEARING:
            return self._clearings[posting.provider_id]
        rate = self.rate(posting) if purpose in TAXED else None
        return purpose.value if rate is None else f"{purpose}:{rate}"

    def rate(self, posting: Any) -> str | None:
        """The tax rate that the invoice states, or else the one that a user gave."""
        rate: str | None = posting.known_rate or self.settings.default_tax_rate
        return rate if posting.counter in TAXED else None

    def sides(self, posting: Any, customer: Any) -> tuple[LedgerAccount, LedgerAccount]:
        """The accounts of a posting's `purpose` and `counter`. `customer` has its `number` and `debtor_number`."""
        if posting.purpose is Purpose.CUSTOMER:
            number = posting.personal_number if self.has_personal_numbers else customer.debtor_number
            first = LedgerAccount(f"customer:{customer.number}", str(number) if number else None)
        else:
            first = self.account(self.key(posting.purpose, posting))
        return first, self.account(self.key(posting.counter, posting))

    def is_usable(self, account: LedgerAccount) -> bool:
        if self.settings.uses_datev:
            return fits_datev(account.number or "", self.settings.account_length)
        return account.number is not None or not self.is_numbered


def fits_datev(number: str, length: int) -> bool:
    """Whether DATEV takes this for an account. One digit more is a personal account, which some use for a provider."""
    return bool(re.fullmatch(f"[0-9]{{1,{length + 1}}}", number)) and int(number) > 0


def chart_of(entity_id: int) -> Chart:
    """An entity's chart, which is read once in each database transaction."""
    session = db.session()
    reading, charts = session.info.get("charts", (None, {}))
    if reading is None or reading is not session.get_transaction() or entity_id not in charts:
        chart = Chart(entity_id)
        charts = {**(charts if reading is session.get_transaction() else {}), entity_id: chart}
        session.info["charts"] = session.get_transaction(), charts
    found: Chart = charts[entity_id]
    return found
