"""The company's bank: transfers that come late or say little, direct debit orders, and statements."""

from functools import partial

from sandbox.simulators.bank.clearing import Item
from sandbox.simulators.bank.papers import report_file, statement_file
from sandbox.transfers import sample_iban
from shared.banking.ebics.fetching import fetch
from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import add_bank_details
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.statements.importing import import_statements
from tests.support.ebics import make_ready, new_access
from tests.support.simulation.actor import Actor, act


class Bank(Actor):
    def __init__(self, life):
        super().__init__(life)
        self.clearing, self._iban = self.world.sandbox.bank.clearing, self.world.bank_account.iban
        self.debtors = {}  # the IBANs of the customers who have signed a mandate
        self.signers = {}  # the customers, by the references of their mandates
        self.transfers = {}  # by the bank's reference: the judge's record, and the invoice that it is meant for
        self.files = []  # those that were imported by hand
        self.is_down, self.faults = False, 0
        self._debits, self._unclear = {}, set()
        self._closed = {}  # by invoice number: the IBANs from which its debit came back because the account is closed
        self.access_id = make_ready(self.world, new_access(self.world)).id if "ebics" in self.features else None
        self.judge.has_bank_access = bool(self.access_id)
        self.world.sandbox.bank.choose_fault = lambda method, path: self._fault()

    def _fault(self):
        fault = self.life.fault(0.03, outage=self.is_down)
        self.faults += bool(fault)
        return fault

    def sign_mandate(self, account):
        self.debtors[account.number] = iban = sample_iban(account.id)
        signed = {"mandate_reference": f"M-{account.number}", "mandate_date": self.judge.today}
        self.signers[signed["mandate_reference"]] = account.number
        add_bank_details(account.id, self.life.entity_id, BankDetails(holder=account.name, iban=iban, **signed))

    def _items(self, *states):
        return [item for order in self.clearing.orders for item in order.items if item.state in states]

    def tell_the_judge(self):
        for item in self._items("Waiting"):
            if id(item) not in self._debits:
                self.note("direct debit", item.text, item.amount)
                # After a closed account, the invoice may be debited again, but only from another account.
                if (closed := self._closed.get(item.text)) and item.iban not in closed:
                    self.judge.debts[item.text].reopened = True
                self._debits[id(item)] = self.judge.charged("debit", self.signers[item.mandate], item.text, item.amount)

    def take_file(self, content):
        self.clearing.take(f"F{len(self.clearing.orders):03}", content, "pain.008", "COR")
        self.tell_the_judge()

    def debit_with(self, end_to_end_id):
        items = self._items("Executed", "Returned")
        return next((self._debits[id(item)] for item in items if item.end_to_end_id == end_to_end_id), None)

    def all_debits(self):
        return list(self._debits.values())

    @act(3, "direct debits")
    def executes_orders(self):
        for item in self._items("Waiting"):
            self._debits[id(item)].under_way = False
            if self.chance(0.15):
                self.note("debit rejected", item.text)
                self.clearing.send_back(item.end_to_end_id, "AM04")
                self.judge.failed(self._debits[id(item)])
        self.world.sandbox.bank.release_all()

    @act(2, "direct debits")
    def debit_returns(self):
        self.executes_orders()
        if item := self.pick(self._items("Executed")):
            if self.chance(0.5):
                self.statements_arrive()
            self.clearing.send_back(item.end_to_end_id, code := self.random.choice(("AM04", "AM04", "AC04", "MD06")), 0)
            self.note("debit returned", item.text, code)
            self.judge.went_back(self._debits[id(item)], item.amount, collect_again=code == "AM04")
            if code == "AC04":
                self._closed.setdefault(item.text, set()).add(item.iban)
            self.life.plan(self.statements_arrive, within=2)

    @act(6, "transfers")
    def transfer(self):
        """A customer pays an invoice, and may not know that it has been charged."""
        billing = self.life.billing
        charged = [b for b in billing.bills if {m.kind for m in self.judge.money_for(b.number)} <= {"charge", "debit"}]
        if not (bill := self.pick(billing.unpaid() if self.chance(0.8) else (b for b in charged if not b.canceled))):
            return
        says = self.random.choice(("the invoice", "the invoice", "only the payer", "only the amount"))
        self.note(f"transfer names {says}", bill.number, bill.amount)
        name = "Jo Stranger" if says == "only the amount" else self.life.names[bill.customer]
        iban = sample_iban(900 + next(self.life.serial))
        number = bill.number if says == "the invoice" else None
        item = Item("NOTPROVIDED", bill.amount, name, iban, f"Rechnung {number}" if number else "Danke")
        money = self.judge.paid_unseen("transfer", bill.customer, number, bill.amount)
        self.transfers[self.clearing.book(self._iban, bill.amount, item).reference] = money, bill.number
        if says == "only the amount":
            self._unclear.add(money)
        if number and "paid elsewhere" in self.features and self.chance(0.7):
            self.note("transfer also in a list")
            bill.paid_elsewhere.append(money)
            if self.chance(0.7):
                billing.send_list()
        if self.chance(0.5):
            self.statements_arrive()

    @act(2, "bank")
    def statements_arrive(self):
        if self.access_id:
            with self.life.mortal(40):
                fetch(self.access_id)
                self.statements_were_read()
            return
        self.clearing.close_statements()
        for papers, write in ((self.clearing.reports, report_file), (self.clearing.statements, statement_file)):
            for paper in (paper for paper in papers if not paper.delivered):
                paper.delivered = True
                self.files.append(write(paper))
                self.load(self.files[-1])
        self.statements_were_read()

    def load(self, content):
        # After a restore, the books may lack the order that a status report is about.
        read = partial(import_status_report, others_expected=True) if b"pain.002" in content else import_statements
        self.life.until_done(lambda: read(content, "bank.xml"))

    def statements_were_read(self):
        for booking in (b for statement in self.clearing.statements if statement.delivered for b in statement.bookings):
            money, number = self.transfers.get(booking.reference, (None, None))
            if money is None or money.sure:
                continue
            if money not in self._unclear:
                self.judge.shown_on_statement(money)
            elif [bill.amount for bill in self.life.billing.bills].count(money.size) == 1:
                self.judge.restrictions += 1
                self.judge.unclear_amounts[number] = money.size

    @act(2, "ebics")
    def outage(self):
        self.is_down = not self.is_down
        self.note("bank is down" if self.is_down else "bank is up again")

    def calm_down(self):
        self.is_down = False
        if "bank" in self.features:
            self.executes_orders()
            self.statements_arrive()
