"""What customers, the bank and a clerk do in the year. They may look at the books; the judge is only told."""

from collections import Counter
from contextlib import suppress
from datetime import timedelta
from random import Random

from sandbox.transfers import Transfer
from shared.banking.matching import by_hand
from shared.banking.sepa.issuing import create_orders
from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.returns import book_return
from shared.banking.statements.records import ItemStatus, StatementItem
from shared.billing.hold_operations import hold_invoices, release_invoices
from shared.billing.invoices import Invoice
from shared.core.errors import Refusal
from shared.dunning import last_check
from shared.dunning.charge_kinds import Charge
from shared.dunning.promises import record_promise
from shared.dunning.records import Reminder, ReminderStatus, Stage
from shared.dunning.running import run_by_schedule
from shared.dunning.sending import approve
from shared.ledger.accounts import Customer, PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.holds import HoldReason
from shared.ledger.instruments import Instrument
from shared.ledger.lifecycle import collect, give_up, start_payment
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.messaging.sending import send_waiting
from tests.support.banking import mandate
from tests.support.reminder_year.faults import Faults
from tests.support.reminder_year.judge import Debt, Judge
from tests.support.reminding import text_of
from tests.support.statements import receive
from tests.support.world import rows

CUSTOMERS = ("one", "two", "three", "four", "debited")


def decimal(cents):
    return f"{cents / 100:.2f}"


class Life:
    def __init__(self, chaser, seed, monkeypatch):
        self.world, self.random, self.judge = chaser.world, Random(seed), Judge()
        self.faults = Faults(monkeypatch, self.world.app, self.random, self._deliver)
        monkeypatch.setattr(last_check, "letter_pdf", lambda *_: b"%PDF")  # drawing them would take most of the time
        self.in_the_post, self.later, self.done = [], [], Counter()
        self.today = self.world.entity.today
        self.down_until = self.next_statement = self.next_review = self.today
        chaser.plan({"automatic": True}, {"automatic": True, "fee": 500}, {"fee": 900, "lump_sum": True})

    def play(self):
        """A year in strides of a few days, and then calm weeks in which nothing fails and nobody pays."""
        end = self.today + timedelta(365)
        happenings = [self.bill] * 2 + [self.transfer, self.credit, self.dispute, self.promise, self.pay_slowly]
        self.faults.is_flaky = True
        while self.today < end:
            self._next_day(self.random.choice((1, 3, 6, 8, 9, 12)))
            self._meanwhile(happenings)
            self._debit()
            if self.random.random() < 0.1:
                self.down_until = self.today + timedelta(self.random.randint(2, 10))
            self.faults.is_down = self.today < self.down_until
            self._under_faults(self.draft)
            if self.today >= self.next_review:
                self.review()
            self._meanwhile(happenings[3:], likely_drafted=True)  # between the approval and the mail's turn
            self._under_faults(self.send)
            self.send()  # a worker that was killed starts again the same day
            self.judge.end_day(self.today)
        self.faults.is_flaky = self.faults.is_down = False
        for _week in range(8):
            self.next_statement = self.today
            self._next_day(8)
            self.review()
            self.work()
            self.judge.end_day(self.today)
        self.judge.check_fees([(c.entry.title, c.amount) for c in rows(Charge) if c.entry.open_amount])
        self.judge.end_year()
        return self.done + self.judge.seen + Counter(self.faults.happened)

    def _next_day(self, days):
        self.world.clock.advance(days=days)
        self.today = self.world.entity.today
        due, self.later = (
            [act for day, act in self.later if day <= self.today],
            [(day, act) for day, act in self.later if day > self.today],
        )
        for act in due:
            act()
        if self.today >= self.next_statement:
            self._import_statement()

    def _after(self, most_days, act):
        self.later.append((self.today + timedelta(self.random.randint(1, most_days)), act))

    def _meanwhile(self, happenings, likely_drafted=False):
        drafted = (
            [n for r in rows(Reminder, status=ReminderStatus.DRAFT) for n in r.invoice_numbers]
            if likely_drafted
            else []
        )
        if likely_drafted and (not drafted or self.random.random() < 0.6):
            return
        debts = self.judge.debts
        free = [n for n in drafted or debts if debts[n].rest > 0 and not (debts[n].under_way or debts[n].by_debit)]
        free = [number for number in free if all(number != paying for paying, _size in self.in_the_post)]
        happening = self.random.choice(happenings) if free else self.bill
        invoice = rows(Invoice, number=self.random.choice(free))[0] if free else None
        if happening == self.bill or invoice.entries[0].unpaid:
            self.done[happening.__name__] += 1
            happening(invoice, invoice and debts[invoice.number])

    def _under_faults(self, work):
        chance = self.random.random()
        if chance < 0.45:
            self.faults.interrupt(work, by=self.work if chance < 0.2 else None)
        else:
            work()

    def _deliver(self, address, message):
        if any(part.get_filename().startswith("Reminder") for part in message.iter_attachments()):
            self.judge.read_mail(address.partition("@")[0], message["Subject"], text_of(message), self.today)

    # The workers and the clerk

    def draft(self):
        run_by_schedule(1)

    def send(self):
        with suppress(Refusal):  # the mail server is down
            send_waiting()

    def work(self):
        self.draft()
        self.send()

    def review(self):
        for item in rows(StatementItem, status=ItemStatus.OPEN):
            invoice = rows(Invoice, number=item.remittance)[0]
            if invoice.entries[0].unpaid:
                by_hand.settle_item(item.id, {invoice.entries[0].id: None})
            else:
                by_hand.put_item_on_account(item.id, invoice.account_id)
        drafts = rows(Reminder, status=ReminderStatus.DRAFT)
        approve([draft.id for draft in drafts if draft.stage is Stage.TO_REVIEW])
        self.judge.reviewed = {r.account.number for r in rows(Reminder, status=ReminderStatus.DRAFT) if not r.by_itself}
        self.next_review = self.today + timedelta(self.random.randint(1, 10))

    # The customers

    def bill(self, *_unused):
        name, size = self.random.choice(CUSTOMERS), self.random.randrange(200_00, 900_00)
        customer = Customer(name, f"Sample {name}", f"{name}@example.com", is_business=name < "p")
        method, due_in = (
            PaymentMethod.SEPA if name == "debited" else PaymentMethod.BANK_TRANSFER,
            self.random.randint(0, 14),
        )
        invoice = self.world.invoice(decimal(size), customer=customer, due_in=due_in, payment_method=method)
        self.judge.debts[invoice.number] = Debt(name, self.today + timedelta(due_in), size, name == "debited")
        if name == "debited" and name not in self.judge.with_mandate and self.random.random() < 0.6:
            mandate(self.world, invoice, mandate_reference=f"M-{invoice.id}")
            self.judge.with_mandate.add(name)

    def transfer(self, invoice, debt):
        size = debt.rest if self.random.random() < 0.6 else debt.rest // 3
        self.done["part payment"] += size < debt.rest
        if self.random.random() < 0.5:
            self.in_the_post.append((invoice.number, size))
        else:
            self.world.receive(decimal(size), invoice)
            debt.rest -= size

    def credit(self, _invoice, debt):
        size = self.random.randrange(1_00, 9_00)
        self.world.invoice(decimal(-size), f"CN-{self.done['credit']}", debt.customer)
        self.judge.credit[debt.customer] += size

    def dispute(self, invoice, debt):
        def release():
            release_invoices([invoice.id])
            debt.held = False

        if not debt.held:
            hold_invoices([invoice.id], HoldReason.DISPUTED)
            debt.held = True
            self._after(40, release)

    def promise(self, invoice, debt):
        debt.promised = self.today + timedelta(self.random.randint(3, 25))
        record_promise([invoice.entries[0].id], debt.promised)

    def pay_slowly(self, invoice, debt):
        def end():
            debt.under_way = False
            with open_books() as books:
                if self.random.random() < 0.5:
                    collect(books, books.payment(payment.id))
                    debt.rest -= size
                else:
                    give_up(books, books.payment(payment.id), PaymentStatus.FAILED, "Declined")

        with open_books() as books:
            entries = books.entries([invoice.entries[0].id])
            payment = start_payment(books, entries, Channel.LINK, status=PaymentStatus.PENDING)
            payment.processing = True
        size, debt.under_way = payment.size, True
        self._after(12, end)

    # The bank

    def _import_statement(self):
        """Statements are usually prompt, and sometimes weeks late."""
        lines = [
            Transfer(decimal(size), number, f"Sample {self.judge.debts[number].customer}")
            for number, size in self.in_the_post
        ]
        receive(self.world, *lines, Transfer("-1.00", f"Fee {self.today}", "Sample Bank"))
        for number, size in self.in_the_post:
            self.judge.debts[number].rest -= size
        self.in_the_post, self.judge.last_statement = [], self.today
        self.next_statement = self.today + timedelta(self.random.choice((4, 6, 6, 25)))

    def _debit(self):
        waiting = [debt for debt in self.judge.debts.values() if debt.by_debit and debt.rest and not debt.under_way]
        if not waiting or "debited" not in self.judge.with_mandate or self.random.random() < 0.5:
            return
        create_orders(self.world.entity.id, OrderKind.DIRECT_DEBIT)
        for payment in rows(Payment, status=PaymentStatus.ISSUED):
            if not (debt := self.judge.debts[payment.items[0].entry.label]).under_way:
                debt.under_way = True
                self._after(8, lambda key=payment.id, debt=debt: self._end_debit(key, debt))

    def _end_debit(self, payment_id, debt):
        debt.under_way = False
        with open_books() as books:
            payment = books.payment(payment_id)
            if self.random.random() < 0.5:
                collect(books, payment)
                debt.rest = 0
                return
            book_return(books, payment, payment.size, f"return {payment_id}", "AC04")
        self.done["returned debit"] += 1
        if not any(found.active for found in rows(Instrument)):
            self.judge.with_mandate.discard(debt.customer)
