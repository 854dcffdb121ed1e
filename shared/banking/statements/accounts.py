"""Which of our bank accounts a statement is for, also where the file names it by a national number."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from sqlalchemy import delete, select
from stdnum import iban as ibans

from shared.banking.statements.contents import Contents, Format
from shared.banking.statements.records import BankAccountNumber
from shared.banking.statements.tables.questions import Question
from shared.banking.statements.tables.reading import AccountFacts
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BankAccount
from shared.tables.remembered import remember_layout, remembered_layouts

_LAYOUT_KIND = "statements"
# Where the national part of an IBAN has check digits that a statement's account number leaves out.
_CHECK_DIGITS = {"FR": slice(21, 23), "MC": slice(21, 23), "ES": slice(8, 10), "PT": slice(19, 21), "IT": slice(0, 1)}
# How many places of the national part are the codes of bank and branch. Elsewhere they are four.
_BANK_PLACES = {"AT": 5, "CH": 5, "LI": 5, "DE": 8, "ES": 8, "PT": 8, "PL": 8, "HU": 8}
_BANK_PLACES |= dict.fromkeys(("FR", "MC", "IT", "GB", "IE"), 10)


class OurAccounts:
    """Our bank accounts as an import sees them. `chosen` is the IBAN that a user gave for the file."""

    def __init__(self, chosen: str | None = None) -> None:
        self.accounts, self.chosen = db.session.scalars(select(BankAccount).order_by(BankAccount.id)).all(), chosen
        self.numbers = dict(
            db.session.execute(select(BankAccountNumber.number, BankAccountNumber.bank_account_id)).all()
        )

    def of(self, contents: Contents) -> BankAccount:
        return bank_account_of(contents, self.accounts, self.chosen, self.numbers)

    def of_each(self, statements: Sequence[Contents]) -> list[BankAccount]:
        """Return each statement's account. A file with several unknown account numbers is refused."""
        unknown = sorted({s.account for s in statements if s.account and self._is_unknown_number(s.account)})
        if len(unknown) > 1:
            message = _(
                "The file has statements of several accounts that are not set up: %(accounts)s. Add them to their "
                "company, or download one account at a time."
            )
            raise Refusal(message % {"accounts": ", ".join(unknown)})
        return [self.of(contents) for contents in statements]

    def _is_unknown_number(self, named: str) -> bool:
        is_ours = named in self.numbers or any(_is_account(named, account.iban) for account in self.accounts)
        return not is_ours and not re.match(r"[A-Z]{2}\d\d", named)

    def facts(self, named: str | None) -> AccountFacts:
        """Tell the table reader about the account that a table names, or about the chosen or only one."""
        with suppress(Refusal):
            account = self.of(Contents(Format.TABLE, named))
            return AccountFacts(account.iban, account.currency, remembered_layouts(_LAYOUT_KIND, account.id))
        return AccountFacts()

    def remember(self, statements: Sequence[Contents], accounts: Sequence[BankAccount]) -> None:
        """Keep the layouts of the tables, and the account that the user chose for a number. Needs a transaction."""
        for contents, account in zip(statements, accounts, strict=True):
            if contents.layout and contents.lines:
                remember_layout(_LAYOUT_KIND, account.id, contents.layout.headings, contents.layout.options)
            named = contents.account
            if named and not _is_account(named, account.iban) and self.numbers.get(named) != account.id:
                db.session.execute(delete(BankAccountNumber).filter_by(number=named))
                db.session.add(BankAccountNumber(bank_account_id=account.id, number=named))
                self.numbers[named] = account.id


def bank_account_of(
    contents: Contents,
    accounts: Sequence[BankAccount],
    chosen: str | None = None,
    numbers: Mapping[str, int] | None = None,
) -> BankAccount:
    """Return the account that a statement is for, or ask which it is.

    `chosen` is the IBAN that a user gave for a file that names its account in another way, or not at all. `numbers`
    has the ids of the accounts that were chosen for such numbers before.
    """
    named = contents.account
    found = [account for account in accounts if named and _is_account(named, account.iban)]
    found = [account for account in found if account.iban == named] or found
    found = [account for account in found if account.currency == contents.currency] or found
    if len(found) == 1:
        return found[0]
    # Some banks' tables mask a part of the IBAN.
    names_iban = re.match(r"[A-Z]{2}\d\d", named or "") and (
        contents.format is not Format.TABLE or ibans.is_valid(named or "")
    )
    if chosen and not names_iban:
        found = [account for account in accounts if account.iban == chosen.replace(" ", "").upper()]
    elif not named:
        found = list(accounts)
    elif numbers and named in numbers:
        found = [account for account in accounts if account.id == numbers[named]]
    if len(found) == 1:
        return found[0]
    if chosen or names_iban or not accounts:
        message = _("The bank account %(account)s is not set up. Add it to its company first. Nothing was imported.")
        raise Refusal(message % {"account": named if names_iban else chosen or named or ""})
    if found or not named:
        message = _("The file does not say which bank account it is for. Choose one (--account IBAN).")
    else:
        message = _(
            "The bank account %(account)s is not set up, or has an IBAN that does not show this number. Add it to its "
            "company, or choose it (--account IBAN).",
            account=named,
        )
    choices = [(one.iban, f"{ibans.format(one.iban)}, {one.entity.company}") for one in found or accounts]
    raise Question(message, "account", choices)


def _is_account(named: str, iban: str) -> bool:
    """Tell whether "bank code/account number", the reverse of that, or an account number alone is this IBAN's."""
    bank, _slash, number = named.rpartition("/")
    if iban in (named, number) or named == iban[2:]:  # a Polish account number is the IBAN without its country
        return True
    national = iban[4:]
    digits = _CHECK_DIGITS.get(iban[:2], slice(0, 0))
    nationals = {national, national[: digits.start] + national[digits.stop :]}
    if iban[:2] in ("CZ", "SK") and len(number) == 4:
        prefix, _dash, own = bank.rpartition("-")
        bank, number = number, prefix + own.zfill(10)
    number = re.sub(r"[.\-]", "", number).lstrip("0")
    fronts = [text[: -len(number)] for text in nationals if len(number) >= 4 and text.endswith(number)]
    if bank.isdecimal():
        # British and Irish IBANs have four letters before the sort code.
        fronts = [front[4:] if iban[:2] in ("GB", "IE") else front for front in fronts]
        return any(front.startswith(bank) and not front.removeprefix(bank).strip("0") for front in fronts)
    return any(len(front.rstrip("0")) <= _BANK_PLACES.get(iban[:2], 4) for front in fronts)
