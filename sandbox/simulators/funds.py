"""The merchant's balance at a simulated provider: every movement with its fee, and the payouts to the bank."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

from sandbox.simulators.bank.clearing import Clearing, Item
from sandbox.simulators.base import Simulator, new_id

_WITHOUT_CENTS = ("JPY", "ISK", "CLP", "KRW")


@dataclass(eq=False)
class Entry:
    """One change of the balance by `gross - fee`, in ISO 4217 minor units."""

    kind: str  # that of a Movement, or fee, correction, reserve, carried, payout or payout_returned
    at: datetime
    currency: str
    gross: int
    fee: int = 0
    payment_id: str | None = None
    source_id: str | None = None  # of the refund, dispute or payout
    reference: str | None = None
    paid: tuple[int, str] | None = None  # the buyer's amount and currency, if it was converted
    payout: "Payout | None" = None
    id: str = field(default_factory=lambda: new_id("")[1:])

    @property
    def net(self) -> int:
        return self.gross - self.fee


@dataclass(eq=False)
class Payout:
    id: str
    number: int
    at: datetime
    currency: str
    amount: int
    automatic: bool = True
    failed: bool = False
    at_bank: bool = False


def in_major_units(amount: int, currency: str) -> str:
    return f"{Decimal(amount).scaleb(0 if currency in _WITHOUT_CENTS else -2):f}"


class Funds:
    """A provider's subclass says how its payouts look at the bank, and serves them in the provider's own way."""

    sender = ""
    sender_iban = ""
    prefix = ""  # of a payout's id
    fixed_fee, fee_per_mille, refund_fee, chargeback_fee = 25, 15, 0, 1500

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.payouts: list[Payout] = []
        self.rates: dict[str, Decimal] = {}  # euro cents for one minor unit; other currencies get their own balance
        self.delay = timedelta()  # until a payment can be paid out
        self.to_bank: Callable[[Item], object] = lambda item: None
        self._entries: list[Entry] = []
        self._seen = 0

    def pay_into(self, clearing: Clearing, iban: str) -> None:
        """From now on, payouts are booked on this account at the simulated bank."""
        self.to_bank = lambda item: clearing.book(iban, item.amount, item)

    @property
    def entries(self) -> list[Entry]:
        """All entries, oldest first. Those for payments, refunds and disputes follow from the simulator's books."""
        with self.simulator.lock:
            for movement in self.simulator.books[self._seen :]:
                rate = self.rates.get(movement.currency)
                gross = round(movement.amount * rate) if rate else movement.amount
                entry = Entry(movement.kind, movement.at or self.simulator.now(), movement.currency, gross)
                entry.payment_id, entry.source_id = movement.payment_id, movement.source_id
                entry.reference, entry.fee = movement.reference, self._fee(movement.kind, gross)
                if rate:
                    entry.currency, entry.paid = "EUR", (movement.amount, movement.currency)
                self._entries.append(entry)
                self._seen += 1
            return self._entries

    def held(self, currency: str = "EUR", until: datetime | None = None) -> int:
        """What the provider holds for the merchant, after fees and payouts."""
        return sum(e.net for e in self.entries if e.currency == currency and (until is None or e.at <= until))

    def add(self, kind: str, gross: int, fee: int = 0, currency: str = "EUR") -> Entry:
        """Book something that belongs to no payment: a `fee`, a `reserve` or a `correction`."""
        self.entries.append(entry := Entry(kind, self.simulator.now(), currency, gross, fee))
        return entry

    def stranger_pays(self, amount: int) -> Entry:
        """Another system of the merchant, such as a web shop, takes a payment through the same account."""
        entry = self.add("payment", amount, self._fee("payment", amount))
        entry.payment_id, entry.reference = self.new_payment_id(), f"shop-{len(self.entries)}"
        return entry

    def pay_out(self, currency: str = "EUR", amount: int | None = None, *, arrives: bool = True) -> Payout | None:
        """Pay out all that is available, or by hand this `amount`. A negative balance is debited from the bank."""
        with self.simulator.lock:
            due = [] if amount else self.available(currency)
            if not (total := amount or sum(entry.net for entry in due)):
                return None
            payout = Payout(new_id(self.prefix), self.next_number(), self.simulator.now(), currency, total, not amount)
            self.payouts.append(payout)
            own = self.add("payout", -total, currency=currency)
            own.source_id = payout.id
            for entry in [*due, own] if payout.automatic else ():
                entry.payout = payout
        if arrives:
            self.arrive(payout)
        return payout

    def arrive(self, payout: Payout) -> None:
        payout.at_bank = True
        self.to_bank(Item("NOTPROVIDED", payout.amount, self.sender, self.sender_iban, self.text_of(payout)))

    def fail(self, payout: Payout) -> None:
        """The payout fails, and its money is on the balance again. If it had arrived, the bank takes it back."""
        payout.failed = True
        self.add("payout_returned", payout.amount, currency=payout.currency).source_id = payout.id
        if payout.at_bank:
            self.to_bank(Item("NOTPROVIDED", -payout.amount, self.sender, self.sender_iban, self.text_of(payout)))

    def available(self, currency: str) -> list[Entry]:
        ripe = self.simulator.now() - self.delay
        waiting = (entry for entry in self.entries if entry.currency == currency and entry.payout is None)
        return [entry for entry in waiting if entry.kind != "payment" or entry.at <= ripe]

    def next_number(self) -> int:
        return len(self.payouts) + 1

    def text_of(self, payout: Payout) -> str:
        raise NotImplementedError

    def new_payment_id(self) -> str:
        raise NotImplementedError

    def _fee(self, kind: str, gross: int) -> int:
        if kind == "payment":
            return self.fixed_fee + gross * self.fee_per_mille // 1000
        return {"refund": self.refund_fee, "chargeback": self.chargeback_fee}.get(kind, 0)
