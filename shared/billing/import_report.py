"""What an import of invoices will do, or has done."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from shared.billing.arrival_holds import Original
from shared.billing.changes.differences import Comparison
from shared.billing.changes.missing import MissingInvoice
from shared.billing.changes.wording import conflict_of, for_json
from shared.billing.customers import CustomerChange, CustomerQuestion
from shared.billing.file_contents import InvoiceFile, LeftOut, ReadInvoice
from shared.billing.mapping import NewInvoice
from shared.core.money import decimal_text

MOST_LISTED = 1000


@dataclass
class ImportReport:
    file: InvoiceFile
    update: bool  # whether changes are applied; if not, those that bear on collection hold their invoices
    new: list[NewInvoice] = field(default_factory=list)
    known: int = 0  # how many of the file's invoices are stored already, changed or not
    changed: list[Comparison] = field(default_factory=list)
    behind: list[Comparison] = field(default_factory=list)  # the file is only out of date about these
    customers: list[CustomerChange] = field(default_factory=list)
    new_customers: set[str] = field(default_factory=set)  # the numbers made for those who came without one
    questions: list[CustomerQuestion] = field(default_factory=list)
    duplicates: dict[str, Original] = field(default_factory=dict)
    missing: list[MissingInvoice] = field(default_factory=list)
    pdfs: dict[str, bytes] = field(default_factory=dict)  # for known invoices, by number
    warnings: list[str] = field(default_factory=list)
    owed: Counter[str] = field(default_factory=Counter)  # what all the file's invoices owe afterwards, by currency
    old_entries: int = 0  # how many old entries await confirmation after the import

    def is_applied(self, found: Comparison) -> bool:
        return self.update and not found.obstacle

    @property
    def applied(self) -> list[Comparison]:
        return [found for found in self.changed if self.is_applied(found)]

    @property
    def held(self) -> list[Comparison]:
        return [found for found in self.changed if not self.is_applied(found) and found.bears_on_collection]

    @property
    def conflicts(self) -> list[str]:
        return [text for found in self.changed if not self.is_applied(found) and (text := conflict_of(found))]

    @property
    def totals(self) -> dict[str, int]:
        """Return the sum of the new invoices by currency, whether they are paid or not."""
        sums: Counter[str] = Counter()
        for new in self.new:
            sums[new.currency] += new.amount
        return dict(sums)

    @property
    def defaulted_due_dates(self) -> int:
        return sum(new.due_date_defaulted and new.outstanding != 0 for new in self.new)

    @property
    def pdf_count(self) -> int:
        return len(self.pdfs) + sum(new.pdf is not None for new in self.new)

    @property
    def to_review(self) -> list[NewInvoice]:
        """The new invoices that are held for another reason than being likely duplicates."""
        return [new for new in self.new if new.arrival_hold and new.number not in self.duplicates]

    @property
    def left_out(self) -> list[LeftOut]:
        """The rows that are not imported. The canceled row of a known invoice counts as a change instead."""
        changed = {found.known.number for found in self.changed}
        return [row for row in self.file.left_out if row.number not in changed]

    def as_dict(self, *, with_invoices: bool = False) -> dict[str, Any]:
        """Return the report for the command's JSON and the API. Each list has at most its first MOST_LISTED members."""
        conflicts, applied = self.conflicts, self.applied
        lists: dict[str, list[Any]] = {
            "changes": [self._change(found) for found in self.changed[:MOST_LISTED]],
            "customer_changes": [
                {
                    "customer_number": change.number,
                    "applied": self.update,
                    "differences": [for_json(difference, "") for difference in change.differences],
                }
                for change in self.customers[:MOST_LISTED]
            ],
            "behind": [found.known.number for found in self.behind],
            "missing": [invoice.number for invoice in self.missing],
            "likely_duplicates": [{"number": key, "like": other.number} for key, other in self.duplicates.items()],
            "left_out": [{"number": row.number, "reason": row.reason.value} for row in self.left_out],
            "unused_columns": self.file.unused_columns,
            "warnings": self.warnings,
        }
        if with_invoices:
            lists["invoices"] = [_as_read(read) for read in self.file.invoices[:MOST_LISTED]]
        return {
            "added": len(self.new),
            "known": self.known - len(conflicts) - len(applied),
            "updated": len(applied),
            "held": len(self.held) + len(self.missing) + sum(new.arrival_hold is not None for new in self.new),
            "conflicts": conflicts,
            "totals": {currency: decimal_text(total, currency) for currency, total in self.totals.items()},
            "owed": {currency: decimal_text(total, currency) for currency, total in self.owed.items()},
            "defaulted_due_dates": self.defaulted_due_dates,
            "pdfs_attached": self.pdf_count,
            **{name: members[:MOST_LISTED] for name, members in lists.items()},
        }

    def _change(self, found: Comparison) -> dict[str, Any]:
        return {
            "number": found.known.number,
            "applied": self.is_applied(found),
            "held": not self.is_applied(found) and found.bears_on_collection,
            "differences": [for_json(difference, found.known.currency) for difference in found.differences],
        }


def _as_read(read: ReadInvoice) -> dict[str, Any]:
    new = read.invoice
    return {
        "number": new.number,
        "customer_number": new.customer.number,
        "customer_name": new.customer.name,
        "currency": new.currency,
        "date": new.date.isoformat(),
        "due_date": new.due_date.isoformat(),
        "amount": decimal_text(new.amount if read.stated_total is None else read.stated_total, new.currency),
        "open_amount": decimal_text(new.outstanding, new.currency),
    }
