"""The billing system. It writes invoices, keeps changing them, and tells Tallyport by lists."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import count

from shared.billing.importing import InvoiceImporter
from shared.core.money import decimal_text
from shared.ledger.payments import Payment
from tests.support.simulation.actor import Actor, act
from tests.support.world import rows

_COLUMNS = "number;customer_number;customer_name;date;due_date;amount;paid_amount;payment_method;status"


@dataclass(eq=False)
class Bill:
    number: str
    customer: str
    amount: int
    date: date
    due: date
    canceled: bool = False
    is_changed: bool = False
    paid_elsewhere: list = field(default_factory=list)  # the judge's records of cash and transfers


class BillingSystem(Actor):
    def __init__(self, life):
        super().__init__(life)
        self.bills, self._numbers = [], count(1001)
        self.lists = []  # all that were sent, each as its content and whether it was complete
        self._reads_payments, self._heard_of = "paid elsewhere" in self.features and self.chance(0.6), set()

    def _write(self, customer, amount, due_in):
        today = self.judge.today
        due = today + timedelta(due_in)
        self.bills.append(Bill(f"RE-{next(self._numbers)}", customer, amount, min(today, due) - timedelta(14), due))
        self.note("invoice", self.bills[-1].number, customer, amount, due)

    def _new_amount(self):
        if "transfers" not in self.features and self.chance(0.4):
            return 1000  # Providers and Tallyport must tell equal payments apart.
        return 2000 + 700 * len(self.bills) + self.random.randrange(600)

    def write_invoices(self, customers):
        for customer in customers:
            self._write(customer, self._new_amount(), self.random.choice((0, 0, 0, 0, -5, 2, 20)))
        self.send_list()

    @act(4)
    def new_invoices(self):
        self.write_invoices(self.random.choices(list(self.judge.customers), k=2))

    @act(3, "old invoices")
    def old_invoice(self):
        self.note("old invoice")
        self._write(self.pick(self.judge.customers), self._new_amount(), -200)
        self.send_list()

    def unpaid(self):
        return [bill for bill in self.bills if not (bill.canceled or self.judge.money_for(bill.number))]

    @act(6, "changes")
    def change(self):
        candidates = self.unpaid() if self.chance(0.5) else self.bills
        if not (bill := self.pick(bill for bill in candidates if not (bill.canceled or bill.paid_elsewhere))):
            return
        bill.is_changed = True
        change = self.random.choice(("lowered", "raised", "put off", "canceled", "reissued", "reissued"))
        self.note(f"invoice {change}", bill.number)
        if change in ("lowered", "raised"):
            bill.amount += -bill.amount // 3 if change == "lowered" else 1500
        elif change == "put off":
            bill.due = max(bill.due, self.judge.today + timedelta(20))
        else:
            bill.canceled = True
            if change == "reissued":
                self._write(bill.customer, bill.amount + self.random.choice((0, 0, 900)), 0)
        self.send_list()
        if self.chance(0.25):
            self.life.plan(self.life.staff.apply_changes, within=3)

    @act(3, "paid elsewhere")
    def paid_in_cash(self):
        if bill := self.pick(self.unpaid()):
            size = self.random.choice((bill.amount, bill.amount, bill.amount // 2))
            self.note("paid in cash", bill.number, size)
            bill.paid_elsewhere.append(self.judge.paid_unseen("cash", bill.customer, bill.number, size))
            if self.chance(0.8):
                self.send_list()

    @act(3, "duplicates")
    def duplicate(self):
        """An invoice comes again with its number written differently. Nobody owes it twice."""
        if bill := self.pick(bill for bill in self.unpaid() if not bill.is_changed):
            self.note("duplicate", bill.number)
            number = self.random.choice((bill.number.lower(), bill.number.replace("-", "-00")))
            row = self._row(bill)
            self.load(self._file([row, row.replace(bill.number, number)]), update=False, complete=False)

    def _read_what_was_collected(self):
        """Some billing systems ask Tallyport what it has collected, and show that as paid in their next lists."""
        collected = {p.provider_payment_id for p in rows(Payment, status="Collected")} if self._reads_payments else ()
        self._heard_of |= {money for key, money in self.life.providers.money.items() if key in collected}

    def _paid(self, bill):
        if bill.paid_elsewhere or bill.is_changed:
            return sum(money.size for money in bill.paid_elsewhere)
        return min(bill.amount, sum(m.size for m in self.judge.money_for(bill.number) if m in self._heard_of))

    def _row(self, bill):
        amounts = (decimal_text(size, "EUR") for size in (bill.amount, self._paid(bill)))
        method = "SEPA" if bill.customer in self.life.bank.debtors else ""
        cells = bill.number, bill.customer, self.life.names[bill.customer], bill.date, bill.due, *amounts, method
        return ";".join(map(str, (*cells, "canceled" if bill.canceled else "")))

    def _file(self, lines):
        # No two exports have the same bytes.
        return ("\n".join([_COLUMNS, *lines]) + "\n" * next(self.life.serial)).encode()

    def send_list(self, *, plainly=False):
        """Send all invoices. A complete list leaves out the canceled ones, and any other list marks them."""
        update = plainly or self.chance(0.6)
        complete = not plainly and "changes" in self.features and self.chance(0.2)
        listed = [bill for bill in self.bills if not (complete and bill.canceled)]
        if not listed:
            return
        self.note("list with --update" if update else "list without --update")
        if complete:
            self.note("complete list")
        self._read_what_was_collected()
        self.lists.append((content := self._file(map(self._row, listed)), complete))
        self.load(content, update=update, complete=complete)
        for bill in self.bills:
            if bill not in listed:
                self.judge.invoice_missing(bill.number)
                continue
            self.judge.invoice_told(bill.number, bill.customer, 0 if bill.canceled else bill.amount, bill.due)
            for money in bill.paid_elsewhere:
                self.judge.reported_as_paid(money)

    def load(self, content, **choices):
        self.life.until_done(lambda: self._load(content, choices))

    def _load(self, content, choices):
        InvoiceImporter.of_files(self.life.entity(), [("invoices.csv", content)], **choices).store()
