"""The simulated bank's payments: orders wait for release, become bookings, and can be rejected or returned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from itertools import count
from zoneinfo import ZoneInfo

from sandbox.simulators.bank.markup import Node, all_at, read, value
from sandbox.simulators.bank.subscribers import Business

MOST_DAYS_AHEAD = 14


@dataclass
class Item:
    """One debit or transfer. Its amount is positive if our customer receives it."""

    end_to_end_id: str
    amount: int
    name: str
    iban: str
    text: str
    mandate: str = ""
    state: str = "Waiting"  # then Executed, Rejected or Returned
    reason: str = ""
    reference: str = ""  # a structured reference, which takes the place of the text


@dataclass
class Block:
    reference: str
    iban: str
    as_one_sum: bool
    items: list[Item]


@dataclass
class Order:
    id: str
    message_id: str
    format: str
    content: bytes
    blocks: list[Block]
    state: str = "Waiting"  # then Executed or Canceled

    @property
    def items(self) -> list[Item]:
        return [item for block in self.blocks for item in block.items]


@dataclass
class Booking:
    reference: str
    day: date
    amount: int
    item: Item | None = None
    block: Block | None = None  # booked as one sum, without details
    returned: bool = False
    fee: int = 0


@dataclass
class Statement:
    iban: str
    number: int
    day: date
    opening: int
    bookings: list[Booking]
    delivered: bool = False

    @property
    def closing(self) -> int:
        return self.opening + sum(booking.amount for booking in self.bookings)


@dataclass
class Report:
    """The content of one pain.002 status report, which is about a whole order or about one of its items."""

    order: Order
    day: date
    status: str
    item: Item | None = None
    delivered: bool = False


@dataclass
class Event:
    """A line of the customer's log."""

    order_id: str
    action: str
    code: str
    at: datetime
    digest: str = ""
    signing: bool = False  # Whether the event belongs to a signer's separate order, which refers to the payment order.
    delivered: bool = False


@dataclass
class Account:
    balance: int = 5_000_000  # The closing balance of the last statement.
    bookings: list[Booking] = field(default_factory=list)  # The bookings that are on no statement yet.


class Clearing:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self.now = now
        self.accounts = {iban: Account() for iban in ("DE89370400440532013000", "DE02120300000000202051")}
        self.orders: list[Order] = []
        self.statements: list[Statement] = []
        self.reports: list[Report] = []
        self.log: list[Event] = []
        self._numbers = count(1)

    def note(self, order_id: str, action: str, code: str = "", digest: str = "", *, signing: bool = False) -> None:
        self.log.append(Event(order_id, action, code, self.now(), digest, signing))

    def take(self, order_id: str, content: bytes, message: str, scheme: str) -> Order:
        """Accept an order's file if its sums add up, it fits the service that it was sent under, and it keeps the
        rules.
        """
        try:
            root = read(content)
            version, initiation = str(root.tag).rpartition(":")[2].partition("}")[0], root[0]
            blocks = [self._block(block, scheme) for block in all_at(initiation, "PmtInf")]
            order = Order(order_id, value(initiation, "GrpHdr/MsgId"), version, content, blocks)
            _check_sums(initiation, "GrpHdr/", order.items)
            self._check_rules(initiation, blocks)
        except (ValueError, IndexError, ArithmeticError):
            raise Business("090004") from None
        if not version.startswith(message) or not order.items:
            raise Business("090004")
        self.orders.append(order)
        return order

    def _check_rules(self, initiation: Node, blocks: list[Block]) -> None:
        """Check what banks demand beyond the schema."""
        today = self.now().astimezone(ZoneInfo("Europe/Berlin")).date()
        for day in initiation.iter("{*}ReqdColltnDt"):
            if (date.fromisoformat(day.text or "") - today).days > MOST_DAYS_AHEAD:
                raise ValueError("A collection date is too far ahead.")
        if not all(value(address, "TwnNm") for address in initiation.iter("{*}PstlAdr")):
            raise ValueError("An address names no town.")
        is_spanish = any(block.iban.startswith("ES") for block in blocks)
        if is_spanish and not value(initiation, "GrpHdr/InitgPty/Id/OrgId/Othr/Id"):
            raise ValueError("The initiating party has no id.")

    def _block(self, block: Node, scheme: str) -> Block:
        debits = all_at(block, "DrctDbtTxInf")
        own, other, sign = ("Cdtr", "Dbtr", 1) if debits else ("Dbtr", "Cdtr", -1)
        items = [
            Item(
                value(item, "PmtId/EndToEndId"),
                sign * _cents(value(item, "InstdAmt" if debits else "Amt/InstdAmt")),
                value(item, f"{other}/Nm"),
                value(item, f"{other}Acct/Id/IBAN"),
                value(item, "RmtInf/Ustrd"),
                value(item, "DrctDbtTx/MndtRltdInf/MndtId"),
                reference=value(item, "RmtInf/Strd/CdtrRefInf/Ref"),
            )
            for item in debits or all_at(block, "CdtTrfTxInf")
        ]
        _check_sums(block, "", items)
        if value(block, "PmtTpInf/LclInstrm/Cd")[:3] != scheme:
            raise ValueError("The file is for another scheme.")
        if (iban := value(block, f"{own}Acct/Id/IBAN")) not in self.accounts:
            raise Business("091302")
        return Block(value(block, "PmtInfId"), iban, value(block, "BtchBookg") != "false", items)

    def release(self, order: Order) -> None:
        """Act as if the signers had signed an order, and execute it at once, whatever day it asks for."""
        order.state = "Executed"
        self.note(order.id, "VEU_VERIFICATION", "DS01", signing=True)
        self.note(order.id, "VEU_VERIFICATION_END", "DS05", signing=True)
        self.note(order.id, "ORDER_HAC_FINAL_POS")
        self.reports.append(Report(order, self.now().date(), "ACCP"))
        for block in order.blocks:
            items = [item for item in block.items if item.state == "Waiting"]
            for item in items:
                item.state = "Executed"
                if not block.as_one_sum:
                    self.book(block.iban, item.amount, item)
            if block.as_one_sum and items:
                summed = Block(block.reference, block.iban, True, items)
                self.book(block.iban, sum(item.amount for item in items)).block = summed

    def cancel(self, order: Order) -> None:
        order.state = "Canceled"
        self.note(order.id, "VEU_CANCEL_ORDER", "DS02", signing=True)
        self.note(order.id, "ORDER_HAC_FINAL_NEG")

    def send_back(self, end_to_end_id: str, reason: str, fee: int = 300) -> None:
        """Reject a payment that is still waiting, or book the return of one that has been executed."""
        order, block, item = next(
            (order, block, item)
            for order in reversed(self.orders)
            for block in order.blocks
            for item in block.items
            if item.end_to_end_id == end_to_end_id and item.state in ("Waiting", "Executed")
        )
        item.reason = reason
        if item.state == "Waiting":
            item.state = "Rejected"
            self.reports.append(Report(order, self.now().date(), "PART", item))
        else:
            item.state, fee = "Returned", fee if item.amount > 0 else 0
            booking = self.book(block.iban, -item.amount - fee, item)
            booking.returned, booking.fee = True, fee

    def book(self, iban: str, amount: int, item: Item | None = None) -> Booking:
        booking = Booking(f"SBX{next(self._numbers):09}", self.now().date(), amount, item)
        self.accounts[iban].bookings.append(booking)
        return booking

    def close_statements(self) -> None:
        """Put the new bookings on statements. A real bank does this at night, and this one whenever it is asked."""
        for iban, account in self.accounts.items():
            if account.bookings:
                number = 1 + sum(statement.iban == iban for statement in self.statements)
                self.statements.append(Statement(iban, number, self.now().date(), account.balance, account.bookings))
                account.balance, account.bookings = self.statements[-1].closing, []


def _cents(amount: str) -> int:
    return int(Decimal(amount) * 100)


def _check_sums(node: Node, prefix: str, items: list[Item]) -> None:
    stated = int(value(node, f"{prefix}NbOfTxs")), _cents(value(node, f"{prefix}CtrlSum"))
    if stated != (len(items), sum(abs(item.amount) for item in items)):
        raise ValueError("The file does not add up.")
