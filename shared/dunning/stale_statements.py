"""Whether the bank statements are recent enough to remind without review."""

from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import func, select

from shared.banking.statements.records import Statement
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.stored_texts import format_day
from shared.ledger.entities import BusinessEntity

OLDEST = timedelta(7)

STALE = N_("The newest bank statement is more than seven days old")


@dataclass(frozen=True)
class StaleStatements:
    iban: str
    last_day: date | None  # unset: the account has no statement at all

    @property
    def words(self) -> str:
        if self.last_day is None:
            known = _("No bank statement of %(iban)s has been imported.", iban=self.iban)
        else:
            known = _(
                "The newest bank statement of %(iban)s ends on %(day)s.", iban=self.iban, day=format_day(self.last_day)
            )
        return f"{known} {_('Customers may have paid since, so no reminder goes by itself.')}"


def stale_statements(entity: BusinessEntity, currency: str) -> StaleStatements | None:
    """Look at the bank account to which customers transfer this currency, or else the entity's own currency."""
    account = entity.preferred_bank_account(currency) or entity.preferred_bank_account(entity.currency)
    if account is None:
        return None
    complete = Statement.stored_lines >= Statement.lines
    newest = select(func.max(Statement.last_date)).where(Statement.bank_account_id == account.id, complete)
    last_day = db.session.scalar(newest)
    return None if last_day and last_day >= entity.today - OLDEST else StaleStatements(account.iban, last_day)
