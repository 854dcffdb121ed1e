"""Missing statements: each opening balance should be where an earlier statement closed."""

from itertools import groupby

from sqlalchemy import select

from shared.banking.statements.contents import Format
from shared.banking.statements.records import Statement
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import format_money
from shared.core.tasks import TaskKind

GAP = TaskKind(
    "statement_gap",
    N_("Statement missing"),
    N_("This statement opens %(amount)s away from where the one before it closed. Import the days between them."),
    N_("Review the statement"),
    dismissible=True,
)


def find_gaps(bank_account_id: int) -> None:
    """Mark the account's statements that follow a gap, and clear those whose gap has been filled."""
    statements = db.session.scalars(
        select(Statement)
        .filter_by(bank_account_id=bank_account_id)
        .where(Statement.opening_balance.is_not(None), Statement.closing_balance.is_not(None))
        .order_by(Statement.currency, Statement.first_date, Statement.last_date, Statement.id)
    ).all()
    for _currency, group in groupby(statements, lambda statement: statement.currency):
        latest: Statement | None = None
        closings: set[int | None] = set()  # of all statements that end on the latest day
        for statement in group:
            gap = None
            # Where statements overlap, the later one opens in the middle of the earlier.
            adjoins = latest and (statement.first_date > latest.last_date or _is_next_page(statement, latest))
            if latest and adjoins and statement.opening_balance not in closings:
                gap = (statement.opening_balance or 0) - (latest.closing_balance or 0)
            _mark(statement, gap)
            if latest is None or statement.last_date >= latest.last_date:
                closings = closings if latest and statement.last_date == latest.last_date else set()
                closings.add(statement.closing_balance)
                latest = statement


def _is_next_page(statement: Statement, latest: Statement) -> bool:
    return statement.format is Format.MT940 and (statement.file_id, statement.position - 1) == (
        latest.file_id,
        latest.position,
    )


def _mark(statement: Statement, gap: int | None) -> None:
    if gap != statement.gap:
        statement.gap = gap
        GAP.close(statement)
        if gap:
            GAP.open(statement, amount=statement.money(abs(gap)))


def warnings_of(statement: Statement) -> list[str]:
    """Return a statement's warnings: those from reading it, and one for a gap before it as long as that lasts."""
    if not statement.gap:
        return list(statement.warnings)
    message = _("There is a gap before this statement: it opens %(amount)s away from the last closing balance.")
    return [*statement.warnings, message % {"amount": format_money(abs(statement.gap), statement.currency)}]
