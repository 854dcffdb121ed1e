"""What a file of invoices holds, as it was read and before anything is stored."""

from dataclasses import dataclass, field
from enum import StrEnum

from shared.billing.mapping import NewInvoice
from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.tables.reading import BadRows, Options, Problem


class Omission(StrEnum):
    """Why a row is not imported."""

    CANCELED = N_("Canceled")  # also void, reversed and deleted
    DRAFT = N_("Draft")
    WRITTEN_OFF = N_("Written off")
    NO_INVOICE = N_("Not an invoice")  # a quote, an order, a purchase, or a payment that names no invoice of the list


class Review(StrEnum):
    """Why a person must look at an invoice before it is collected."""

    NEGATIVE_CREDIT = "negative_credit"  # a credit note with negative amounts, which makes it a claim
    OTHER_PAYEE = "other_payee"  # the money is owed to someone other than the seller, such as a factor


@dataclass(slots=True)
class ReadInvoice:
    """An invoice with its place in the file. `invoice.customer.number` is empty if the file gives none."""

    invoice: NewInvoice
    row: int | None = None  # in a list: its first row
    file: str | None = None  # of an e-invoice: the file's name, also inside a zip
    states_paid: bool = False  # whether the file says how much is paid or open; if not, paid_amount 0 means nothing
    stated_total: int | None = None  # of an e-invoice; `invoice.amount` is the payable amount if that lies beyond it
    preceding_number: str | None = None  # the earlier invoice that it names, which Tallyport may not know
    review: Review | None = None


@dataclass(frozen=True)
class LeftOut:
    number: str
    reason: Omission
    row: int | None = None
    file: str | None = None


@dataclass(frozen=True)
class Doubt:
    """Something in a list that was not used, but looks as if it changed what is owed.

    The user resolves it by assigning the column, or by saying that it does not matter: `Options.answers[key] = IGNORE`.
    """

    key: str
    message: str
    column: int


IGNORE = "ignore"


@dataclass(frozen=True)
class Layout:
    """How a list was read. `options` includes what was remembered; pass it to `remember_list_layout`."""

    headings: list[str]
    column_names: list[str]  # such as "C (Kunde)"
    columns: dict[str, int]  # by field
    options: Options
    remembered: bool


@dataclass
class InvoiceFile:
    """All that was read from a file of invoices. Call `check()` before storing: a faulty file is refused as a whole."""

    invoices: list[ReadInvoice] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    attachments: dict[str, bytes] = field(default_factory=dict)  # plain PDFs from a zip, by file name without ".pdf"
    problems: list[Problem] = field(default_factory=list)
    refusal: Refusal | None = None  # about a list as a whole, such as a missing column; `layout` is still there
    warnings: list[str] = field(default_factory=list)
    layout: Layout | None = None  # None for e-invoices
    unused_columns: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    absent: frozenset[str] = frozenset()  # the fields of a list (see lists.fields.FIELDS) that have no column

    def check(self) -> None:
        if self.refusal:
            raise self.refusal
        if self.problems:
            raise BadRows(self.problems)
