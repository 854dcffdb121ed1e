"""Importing a bank's file: read all of it, store it, then match and settle."""

from dataclasses import dataclass, field
from typing import Any

from shared.banking.matching.running import MatchingTally, run_matching
from shared.banking.sepa.status_reports import ReportResult, import_status_report, is_status_report
from shared.banking.statements.accounts import OurAccounts
from shared.banking.statements.contents import Contents
from shared.banking.statements.gaps import warnings_of
from shared.banking.statements.reading import pack, read_packed, read_statements, refuse_larger
from shared.banking.statements.records import Statement
from shared.banking.statements.storing import accept, store_items
from shared.core.db import get, transaction
from shared.core.i18n import _
from shared.jobs.work import Progress
from shared.tables.reading import Options


@dataclass
class Preview:
    """What a dry run has read."""

    statements: list[Contents]

    @property
    def warnings(self) -> list[str]:
        return [warning for statement in self.statements for warning in statement.warnings]

    @property
    def summary(self) -> str:
        items = sum(len(statement.lines) for statement in self.statements)
        message = _("Statements read: %(count)s. Booked items: %(items)s. Nothing was imported.")
        return message % {"count": len(self.statements), "items": items}

    def as_dict(self) -> dict[str, Any]:
        return {"statements": [statement.as_dict() for statement in self.statements]}


@dataclass
class ImportResult:
    statements: list[dict[str, Any]] = field(default_factory=list)
    matching: MatchingTally = field(default_factory=MatchingTally)

    @property
    def added(self) -> int:
        return sum(statement["added"] for statement in self.statements)

    @property
    def known(self) -> int:
        return sum(statement["known"] for statement in self.statements)

    @property
    def warnings(self) -> list[str]:
        return [warning for statement in self.statements for warning in statement["warnings"]]

    @property
    def summary(self) -> str:
        told = _("Items added: %(added)s. Known already: %(known)s.", added=self.added, known=self.known)
        return f"{told} {self.matching.summary}" if self.matching.counts else told

    def as_dict(self) -> dict[str, Any]:
        counts = {"added": self.added, "known": self.known}
        return {"statements": self.statements, **counts, "matching": self.matching.as_dict()}


def import_statements(content: bytes, name: str) -> ImportResult:
    """Store a file's statements, then match and settle their items. Importing the file again changes nothing."""
    result = store_statements(content, name)
    result.matching = run_matching()
    return result


def store_statements(content: bytes, name: str, *, account: str | None = None) -> ImportResult:
    """Store a file's statements without matching them. The next matching run takes their items up."""
    return _store_packed(pack(content), name, account, None)


def _store_packed(packed: bytes, name: str, account: str | None, options: Options | None) -> ImportResult:
    ours = OurAccounts(account)
    read = read_packed(packed, options, ours.facts)
    accounts = ours.of_each(read)
    with transaction():
        taken = accept(packed, name, read, accounts, options)
        ours.remember(read, accounts)
    result = ImportResult()
    for contents, (statement_id, is_new) in zip(read, taken, strict=True):
        store_items(statement_id, contents.lines)
        statement = get(Statement, statement_id)
        known = statement.known_lines if is_new else statement.lines
        facts = {"id": statement.id, "account": statement.bank_account.iban, "currency": statement.currency}
        counts = {"added": statement.lines - known, "known": known}
        result.statements.append({**facts, **counts, "warnings": warnings_of(statement)})
    return result


def import_bank_file(
    content: bytes,
    name: str,
    *,
    dry_run: bool = False,
    account: str | None = None,
    options: Options | None = None,
    progress: Progress = lambda done, total: None,
) -> ImportResult | Preview | ReportResult:
    """Import a statement or a status report, whichever the file is. A dry run also reads unknown accounts' files."""
    refuse_larger(len(content))
    if is_status_report(content):
        return import_status_report(content, name, dry_run=dry_run)
    if dry_run:
        return Preview(read_statements(content, options, OurAccounts(account).facts))
    content = pack(content)  # frees the memory of the large original
    result = _store_packed(content, name, account, options)
    result.matching = run_matching(progress=progress)
    return result
