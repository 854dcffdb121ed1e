"""Reading a list into invoices. A row that can be read in two ways is reported, never guessed at."""

from dataclasses import replace
from datetime import timedelta

from shared.billing.file_contents import IGNORE, Doubt, InvoiceFile, Layout, Omission, ReadInvoice
from shared.billing.invoices import Installment
from shared.billing.lists.clearing import apply_clearing_codes
from shared.billing.lists.columns import Columns
from shared.billing.lists.details import Details, days_in
from shared.billing.lists.doubts import column_doubts, credit_doubts, examples
from shared.billing.lists.fields import FIELDS
from shared.billing.lists.filtering import RowFilter, name_customers_by_section
from shared.billing.lists.merging import merge_rows
from shared.billing.lists.rows import Fault, Row, RowReader, has_net_and_tax, paid_part
from shared.billing.lists.taxes import taxes_of
from shared.billing.mapping import NewInvoice
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity
from shared.tables.reading import Table

_AMOUNT_COLUMNS = ("amount", "debit_amount", "line_amount", "open_amount", "net_amount")
_CUSTOMER_COLUMNS = ("customer_name", "last_name", "customer_number")
_STATUS_COLUMNS = ("status", "payment_status", "paid_mark")


def read_invoices(table: Table, entity: BusinessEntity) -> list[NewInvoice]:
    """Return the table's invoices, or raise BadRows with all that is wrong in it."""
    contents = read_list(table, entity)
    contents.check()
    return [read.invoice for read in contents.invoices]


def read_list(table: Table, entity: BusinessEntity) -> InvoiceFile:
    columns = Columns(table)
    name_customers_by_section(columns)
    table.columns = columns.of
    names = list(map(table.column_name, range(len(table.headings))))
    contents = InvoiceFile(
        layout=Layout(table.headings, names, columns.of, table.options, table.remembered),
        unused_columns=[names[column] for column in columns.unused if table.headings[column] or columns.texts(column)],
        absent=frozenset(item.name for item in FIELDS) - columns.of.keys(),
    )
    try:
        _refuse_missing(columns)
        _ListReader(columns, entity, contents).read()
    except Refusal as refusal:
        contents.refusal = refusal
    return contents


def _refuse_missing(columns: Columns) -> None:
    found = set(columns.of)
    if found.intersection(_CUSTOMER_COLUMNS):
        found.add("customer_name")
    if found & {"open_amount", "debit_amount", "line_amount"} or has_net_and_tax(columns.of):
        found.add("amount")
    if missing := [item for item in FIELDS if item.required and item.name not in found]:
        raise columns.table.missing_columns(missing)


class _ListReader:
    def __init__(self, columns: Columns, entity: BusinessEntity, contents: InvoiceFile) -> None:
        self._columns, self._table, self._entity, self._contents = columns, columns.table, entity, contents
        self._filter, self._details = RowFilter(columns), Details()
        self._lines = columns.has_line_amounts
        self._postings = columns.has_postings
        self._taxed = bool(columns.of.keys() & {"tax_rate", "net_amount", "tax_amount"})
        self._needs_name = "customer_name" in columns and "last_name" not in columns
        self._overpaid: list[str] = []
        self._unclear: list[Doubt] = []
        if self._table.options.on_screen:
            self._hint = _(
                "If each row is one line of the invoice, choose the amounts' column for “Amount of one line”."
            )
        else:
            self._hint = _("If each row is one line of the invoice, say so with --column line_amount=HEADING.")

    def read(self) -> None:
        contents, groups = self._contents, self._groups()
        self._unclear = apply_clearing_codes(self._columns, self._filter, groups)
        for rows in groups.values():
            try:
                if invoice := self._invoice(rows):
                    contents.invoices.append(invoice)
            except Fault as fault:
                self._report(fault)
        self._note_left_out(groups)
        self._warn()

    def _groups(self) -> dict[str, list[Row]]:
        """Return the good rows by their invoice number."""
        groups: dict[str, list[Row]] = {}
        if not self._filter.rows and self._filter.left_out:
            return groups
        fields = [replace(item, required=item.name in ("number", "date")) for item in FIELDS]
        reader = RowReader(self._columns.of, self._entity.currency)
        for place, values in replace(self._table, fields=fields, rows=self._filter.rows).records(
            self._contents.problems
        ):
            try:
                groups.setdefault(values["number"], []).append(reader.read(place, values))
            except Fault as fault:
                self._report(fault)
        return groups

    def _report(self, fault: Fault) -> None:
        alike = next(
            (names for names in (_AMOUNT_COLUMNS, _CUSTOMER_COLUMNS, _STATUS_COLUMNS) if fault.field in names), ()
        )
        name = next(name for name in (fault.field, *alike, "number") if name in self._columns)
        self._contents.problems.append(self._table.problem(fault.row, name, fault.message))

    def _invoice(self, rows: list[Row]) -> ReadInvoice | None:
        if "type" in self._columns:
            rows = self._without_strange_payments(rows)
        if not rows:
            return None
        whole, plan = rows[0], list[Installment]()
        if len(rows) > 1:
            whole, plan = merge_rows(rows, lines=self._lines, postings=self._postings, hint=self._hint)
        values = whole.values
        if whole.amount is None:
            raise Fault(whole.place, "amount", _("This must not be empty."))
        customer = self._details.customer(values)
        if customer is None or (self._needs_name and not values["customer_name"]):
            raise Fault(whole.place, "customer_name", _("This must not be empty."))
        paid = self._paid(whole)
        days = None if values["due_date"] else days_in(values["payment_days"])
        invoice = NewInvoice(
            number=values["number"],
            customer=customer,
            date=values["date"],
            due_date=values["due_date"]
            or values["date"] + timedelta(self._entity.payment_days if days is None else days),
            due_date_defaulted=not values["due_date"] and days is None,
            amount=whole.amount,
            amount_is_open=whole.amount_is_open,
            paid_amount=paid or 0,
            currency=whole.currency,
            payment_method=values["payment_method"] and self._details.method(values["payment_method"]),
            reference=values["reference"],
            title=values["title"],
            document_url=values["document_url"],
        )
        if plan:
            invoice.installments = plan
        if self._taxed:
            invoice.taxes = taxes_of(whole, rows, lines=self._lines)
        if values["discount_percent"]:
            invoice.discounts = self._details.discounts(values)
        states_paid = paid is not None or "paid_amount" in self._columns or "credit_amount" in self._columns
        return ReadInvoice(invoice, rows[0].place, states_paid=states_paid)

    def _paid(self, whole: Row) -> int | None:
        if whole.open is None and whole.paid is None and whole.status is None:
            if "open_amount" in self._columns and whole.amount and not self._postings:
                # Some systems leave the cell empty when nothing is open, and others when nothing is paid.
                raise Fault(whole.place, "open_amount", _("This must not be empty. Write 0 if nothing is open."))
            return None
        paid = paid_part(whole)
        if (whole.open or 0) < 0 < (whole.amount or 0):
            self._overpaid.append(whole.values["number"])
        return paid

    def _without_strange_payments(self, rows: list[Row]) -> list[Row]:
        """Set aside payments whose number is their own, and not that of an invoice of the same customer."""

        def customer(row: Row) -> str | None:
            return row.values["customer_number"] or row.values["customer_name"] or None

        billed = {customer(row) for row in rows if row.kind != "payment"}
        kept = []
        for row in rows:
            if row.kind != "payment" or (billed and customer(row) in (None, *billed)):
                kept.append(row)
            else:
                self._filter.set_payment_aside(
                    row.place, row.values["number"], applied=row.open == 0 or row.status == "paid"
                )
        return kept

    def _note_left_out(self, groups: dict[str, list[Row]]) -> None:
        """Count each document once, however many rows it has."""
        seen = set()
        for item in sorted(self._filter.left_out, key=lambda item: item.row or 0):
            if groups.get(item.number) and item.reason in (Omission.CANCELED, Omission.WRITTEN_OFF):
                message = _("Row %(row)s has the same number, with other data.", row=groups[item.number][0].place)
                self._report(Fault(item.row or 0, "number", message))
            elif (item.number, item.reason) not in seen or not any(map(str.isdigit, item.number)):
                self._contents.left_out.append(item)
            seen.add((item.number, item.reason))

    def _warn(self) -> None:
        contents, doubts = self._contents, list(column_doubts(self._columns, self._filter.rows))
        doubts += self._unclear
        doubts += credit_doubts(self._columns, [read.invoice for read in contents.invoices], self._filter.canceled)
        if places := sorted(self._filter.loose_payments):
            message = _("Payments that name no invoice of this list were not taken off anything. See rows: %(rows)s.")
            rows = examples(list(map(str, places)))
            doubts.append(Doubt(f"payments:{rows}", message % {"rows": rows}, self._columns.of["type"]))
        contents.doubts = [doubt for doubt in doubts if self._table.options.answers.get(doubt.key) != IGNORE]
        if self._overpaid:
            message = _("These invoices are overpaid. They count as paid, and the excess is not booked: %(numbers)s.")
            contents.warnings.append(message % {"numbers": examples(self._overpaid)})
        for name, texts in self._details.passed_over.items():
            if name == "payment_method":
                message = _(
                    "Column %(column)s names methods that Tallyport does not collect by: %(values)s. "
                    "These invoices wait for the customer to pay, as with a bank transfer."
                )
            else:
                message = _("Column %(column)s has values that were not understood, and are left out: %(values)s.")
            column = self._table.column_name(self._columns.of[name])
            contents.warnings.append(message % {"column": column, "values": examples(list(texts))})
