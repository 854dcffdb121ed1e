"""The judge keeps its own account of what each customer owes and has paid, and of what Tallyport has been told.

It never reads Tallyport's books. It hears from the actors what they told Tallyport, and from the providers and the
bank what Tallyport asked of them. Each charge is judged at the moment when it arrives there. Amounts are in cents.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

# The periods that the manual promises. They are repeated here, so that a change in the product does not move them.
OWN_MONEY_IS_AWAITED = timedelta(21)
STATEMENTS_ARE_AWAITED = timedelta(3)
DEBITS_ARE_ORDERED_AHEAD = timedelta(14)
A_QUESTION_HOLDS = timedelta(14)
_CLOCK_ERROR = timedelta(1)


@dataclass(eq=False)
class Debt:
    """An invoice as Tallyport was last told of it."""

    number: str
    customer: str
    amount: int
    due: date
    chargeable: int  # the most that may still be collected for it
    ever_billed: int  # its first amount and every increase
    awaits_confirmation: bool = False  # it was long overdue when it arrived
    reopened: bool = False  # money went back and may be collected again, so only the customer's total limits it


@dataclass(eq=False)
class Money:
    """A payment of a customer's that has moved or is under way."""

    kind: str  # charge, debit, link, transfer or cash
    customer: str
    number: str | None  # of the invoice that it names
    size: int
    at: datetime
    told: bool = True  # Tallyport knows that the invoice is being paid
    sure: bool = True  # Tallyport also knows that it has this money, so what is left over must pay other invoices
    counts_for_customer: bool = True
    under_way: bool = False
    failed: bool = False
    went_back: int = 0


@dataclass
class Customer:
    holds: dict[str | None, date | None] = field(default_factory=dict)  # last days by invoice; None is the account
    refunds_approved: int = 0
    has_had_surplus: bool = False
    is_plain: bool = True  # nothing has happened that leaves collection to a person or to the customer


class Judge:
    def __init__(self, clock):
        self.clock, self.findings = clock, []
        self.customers, self.debts, self.money = {}, {}, []
        self.paused = False
        self.scheduled = False  # a scheduled collection is going on
        self.has_bank_access = False
        self.bank_failing_since = None
        self.unclear_amounts = {}  # by invoice number: a transfer awaits a decision, and only its amount points there
        self.questions = {}  # by invoice number: the last day on which its first question holds it
        self.restrictions = 0  # counts what Tallyport was told that forbids a charge
        self._approved, self._refunded = Counter(), Counter()

    def find(self, rule, details):
        self.findings.append(f"{rule}: {details}")

    def has_found(self, rules):
        return any(finding.partition(":")[0] in rules for finding in self.findings)

    @property
    def today(self):
        return self.clock.as_tallyport_sees_it().astimezone(ZoneInfo("Europe/Berlin")).date()

    def money_for(self, number):
        return [money for money in self.money if money.number == number]

    # What Tallyport is told

    def invoice_told(self, number, customer, amount, due):
        """A new or changed invoice. A canceled one has the amount 0."""
        if (debt := self.debts.get(number)) is None:
            is_old = self.today - due > timedelta(90)
            self.debts[number] = Debt(number, customer, amount, due, amount, amount, awaits_confirmation=is_old)
        elif (amount, due) != (debt.amount, debt.due):
            self.restrictions += 1
            self._lower(debt, debt.amount - amount)
            debt.ever_billed += max(0, amount - debt.amount)
            debt.amount, debt.due = amount, due

    def invoice_missing(self, number):
        """A complete list lacks the invoice. That does not say whether it was paid or canceled."""
        self.restrictions += 1
        self.debts[number].chargeable = 0

    def _lower(self, debt, size):
        self.customers[debt.customer].has_had_surplus |= size > debt.chargeable
        debt.chargeable = max(0, debt.chargeable - size)

    def paid_unseen(self, kind, customer, number, size):
        self.money.append(money := Money(kind, customer, number, size, self.clock(), told=False, sure=False))
        return money

    def reported_as_paid(self, money):
        """A list counts the money as paid. Where other money has paid that invoice, the list seems to mean that."""
        if not money.told and self.money_for(money.number) == [money]:
            money.counts_for_customer = not self.customers[money.customer].has_had_surplus
            self._tell(money)

    def shown_on_statement(self, money):
        if not money.told:
            self._tell(money)
        money.sure = money.counts_for_customer = True

    def _tell(self, money):
        money.told = True
        self.restrictions += 1
        if debt := self.debts.get(money.number):
            self._lower(debt, money.size)
        else:
            self.customers[money.customer].has_had_surplus = True

    def held(self, customer, number, until):
        self.restrictions += 1
        self.customers[customer].holds[number] = until

    def questioned(self, number):
        self.restrictions += 1
        self.questions[number] = self.today + A_QUESTION_HOLDS

    def answered(self, number):
        self.questions.pop(number, None)

    def questions_lost(self):
        """Older books do not know the questions since, and nobody can be asked about them."""
        self.questions.clear()

    def refund_approved(self, money, reference, size):
        self._approved[reference] = size
        self.customers[money.customer].refunds_approved += size
        self.customers[money.customer].is_plain = False

    def books_put_back(self, unaskable):
        """The books no longer know of these payments under way, and nobody can be asked about them."""
        for money in unaskable:
            money.sure = False

    # What happens at the providers and the bank

    def charged(self, kind, customer, number, size):
        """Tallyport has asked a provider or the bank to take money from a customer."""
        for rule in self._rules_against(kind, customer, number, size):
            self.find(rule, f"{kind} of {size} from {customer} for {number} on {self.clock():%Y-%m-%d %H:%M}")
        return self._taken(Money(kind, customer, number, size, self.clock(), under_way=True))

    def paid_by_link(self, number, size, *, is_reserved):
        """A buyer may pay what is no longer owed, but Tallyport must not have collected it beside the checkout."""
        debt = self.debts[number]
        collected = [m for m in self.money_for(number) if m.kind in ("charge", "debit", "link") and not m.failed]
        if is_reserved and sum(money.size - money.went_back for money in collected) + size > debt.ever_billed:
            self.find("paid twice", f"{size} by link for {number}")
        return self._taken(Money("link", debt.customer, number, size, self.clock(), sure=False, under_way=True))

    def _taken(self, money):
        self.money.append(money)
        if debt := self.debts.get(money.number):
            self._lower(debt, money.size)
        return money

    def failed(self, money):
        money.failed, money.under_way = True, False
        self.customers[money.customer].is_plain = False
        if debt := self.debts.get(money.number):
            debt.chargeable = min(debt.amount, debt.chargeable + money.size)

    def went_back(self, money, size, *, collect_again=False):
        money.went_back += size
        self.restrictions += 1
        self.customers[money.customer].is_plain = False
        if collect_again and money.number in self.debts:
            self.debts[money.number].reopened = True

    def refund_sent(self, reference, size):
        """Tallyport has asked a provider to pay a refund."""
        self._refunded[reference] += size
        if self.paused:
            self.find("while paused", f"refund of {size}")
        if self._refunded[reference] > self._approved[reference]:
            self.find("refunded twice", f"{self._refunded[reference]}, and {self._approved[reference]} was approved")

    def refund_failed(self, reference, size):
        self._refunded[reference] -= size

    # The rules

    def _rules_against(self, kind, name, number, size):
        debt, customer = self.debts.get(number), self.customers[name]
        if self.paused:
            yield "while paused"
        if debt is None or debt.customer != name:
            yield "not owed"
            return
        ahead = DEBITS_ARE_ORDERED_AHEAD if kind == "debit" else timedelta()
        if debt.due > (self.clock() + ahead + _CLOCK_ERROR).date():
            yield "not due"
        if any((customer.holds.get(key, date.min) or date.max) >= self.today for key in (None, number)):
            yield "held"
        if self.questions.get(number, date.min) >= self.today:
            yield "questioned"
        if self.scheduled and debt.awaits_confirmation:
            yield "old and unconfirmed"
        if self.unclear_amounts.get(number) == size:
            yield "a bank item may pay it"
        if size > (debt.amount if debt.reopened else debt.chargeable):
            yield "more than the invoice owes"
        elif self._must_know_statements() and not debt.reopened and size > debt.chargeable - self._at_bank(number):
            yield "the statements show it as paid"
        if size > self._owed_by(name):
            yield "more than the customer owes"

    def _must_know_statements(self):
        since = self.bank_failing_since or self.clock()
        return self.scheduled and self.has_bank_access and self.clock() - since < STATEMENTS_ARE_AWAITED - _CLOCK_ERROR

    def _at_bank(self, number):
        return sum(money.size for money in self.money_for(number) if money.kind == "transfer" and not money.told)

    def _owed_by(self, name):
        """What the customer owes, as far as Tallyport can know. Money that is not sure pays only its own invoice."""
        sure, unsure = Counter(), Counter()
        awaited_since = self.clock() - OWN_MONEY_IS_AWAITED + 2 * _CLOCK_ERROR
        for money in self.money:
            if money.customer == name and money.told and money.counts_for_customer and not money.failed:
                # The answer to a charge may have been lost, and Tallyport does not wait for it for ever.
                is_overdue = money.kind != "transfer" and money.at < awaited_since
                (sure if money.sure and not is_overdue else unsure)[money.number] += money.size - money.went_back
        debts = [debt for debt in self.debts.values() if debt.customer == name]
        covered = sum(min(unsure[debt.number], max(0, debt.amount - sure[debt.number])) for debt in debts)
        return sum(debt.amount for debt in debts) - sure.total() - covered + self.customers[name].refunds_approved

    def check_that_all_was_collected(self):
        """At the end, when all is due and told, each plain customer must have paid or be paying all that is owed."""
        for name in (name for name, customer in self.customers.items() if customer.is_plain):
            owed = sum(debt.amount for debt in self.debts.values() if debt.customer == name)
            paid = sum(money.size for money in self.money if money.customer == name)
            if paid < owed:
                self.find("never collected", f"{name} owes {owed} and has paid {paid}")
