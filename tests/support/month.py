"""A synthetic month of transfers, written the way people write them, with what each one truly pays.

Whether a careful clerk would settle a transfer without asking follows from how it was made, not from the matcher.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from random import Random

from anyascii import anyascii
from rapidfuzz.distance import OSA

from sandbox.transfers import Transfer, camt, sample_iban
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import StatementItem
from shared.billing.intake import NewInvoice, add_invoices
from shared.billing.invoices import Invoice
from shared.core.db import transaction
from shared.core.money import decimal_text
from shared.ledger.accounts import Customer
from shared.ledger.discounts import DiscountTier
from tests.support import bystanders
from tests.support.statements import settlements
from tests.support.world import rows

# Each gives the invoice number and the customer number. In "plain" the two ranges overlap, and both look like German
# postcodes. The last three look like Austrian postcodes, months (1126, 202611), years, amounts and dates (261115).
NUMBERINGS = {
    "prefixed": (lambda n: f"RE-2026-{n:04}", lambda n: f"K-{10000 + n}"),
    "short": (lambda n: f"INV-{1000 + n}", lambda n: f"C-{1000 + n}"),
    "digits": (lambda n: f"{202600000 + n}", lambda n: f"{70000 + n}"),
    "plain": (lambda n: f"{10000 + n}", lambda n: f"{10000 + n}"),
    "four digits": (lambda n: f"{1000 + n}", lambda n: f"{50000 + n}"),
    "like dates": (lambda n: f"{261000 + n}", lambda n: f"{500 + n}"),
    "like months": (lambda n: f"{202600 + n}", lambda n: f"D{7000 + n}"),
}
_FIRST = "Anna Jürgen Maria Thomas Özlem Peter Zoë Łukasz Sofia Jan"
_LAST = "Müller Schmidt Schneider Fischer Weiß Meyer Wagner Becker Kowalski Yılmaz Jansen Rossi Schäfer Koch Groß"
_TRADES = "Bau Logistik Elektrotechnik Consulting Gartenbau Druck"
_COMMON_AMOUNTS = (4900, 9900, 11900, 23800, 59500)


@dataclass
class Payer:
    customer: Customer
    iban: str
    unpaid: list[NewInvoice] = field(default_factory=list)


@dataclass
class Sent:
    habit: str
    transfer: Transfer
    pays: dict[str, str]  # empty: nothing may be settled
    clerk_settles: bool
    looks_mistyped: bool = False  # it is right, but another customer's slip would read just the same
    discounted: bool = False  # it takes a discount that its invoices' terms allow, so they are paid in full


class Month:
    def __init__(self, today, numbering, seed, customers):
        self.random = random = Random(seed)
        invoice_number, customer_number = NUMBERINGS[numbering]
        self.first_day = today - timedelta(30)
        self.payers = [
            Payer(Customer(customer_number(n), self._name()), sample_iban(n)) for n in range(1, customers + 1)
        ]
        owners = [payer for payer in self.payers for _ in range(random.choice((1, 1, 2, 3)))]
        # Half of the customers get their invoices one after another, the others scattered.
        scattered = owners[len(owners) // 2 :]
        owners[len(owners) // 2 :] = random.sample(scattered, len(scattered))
        self.invoices, self.by_amount = {}, defaultdict(list)
        for count, payer in enumerate(owners, 1):
            amount = random.choice(_COMMON_AMOUNTS) if random.random() < 0.7 else random.randrange(2000, 300000)
            dates = {"date": self.first_day - timedelta(5), "due_date": self.first_day + timedelta(9)}
            new = NewInvoice(
                number=invoice_number(count), customer=payer.customer, amount=amount, currency="EUR", **dates
            )
            payer.unpaid.append(new)
            self.invoices[new.number] = new
            self.by_amount[amount].append(new)
        self.sent = []
        self.names = Counter(frozenset(anyascii(payer.customer.name).split()[:2]) for payer in self.payers)
        in_groups = random.sample(self.payers, customers // 50 * 2)
        for one, other in zip(in_groups[::2], in_groups[1::2], strict=True):
            self._pay_for_both(one, other)
        for payer in self.payers:
            if payer not in in_groups:
                self._pay(payer)
        for _ in range(customers // 6):
            self._stranger()
            self._refund_from_a_stranger()
        for _ in range(customers // 10):
            self._running_cost()
        random.shuffle(self.sent)
        for count, sent in enumerate(self.sent):
            sent.transfer.reference = f"REF{count}"
            sent.transfer.day = self.first_day + timedelta(30 * count // len(self.sent))

    def _name(self):
        choose = self.random.choice
        if self.random.random() < 0.6:
            return f"{choose(_FIRST.split())} {choose(_LAST.split())}"
        return f"{choose(_LAST.split())} {choose(_TRADES.split())} {choose(('GmbH', 'KG', 'GmbH & Co. KG', 'e.K.'))}"

    def _on_statement(self, name):
        first, _space, rest = name.partition(" ")
        written_out = anyascii(name.translate(str.maketrans({"ü": "ue", "ä": "ae", "Ö": "Oe"}))).upper()
        personal = [f"{rest}, {first}", f"{first[0]}. {rest}", f"{first} und Kim {rest}"] if " " not in rest else []
        return self.random.choice([name, name, written_out, anyascii(name), name[:27], *personal])

    def _spelled(self, number):
        random = self.random
        cut = random.randrange(2, len(number))
        digits = number.lstrip("REINV-")
        return random.choice(
            [
                ("plain", f"Rechnung {number}"),
                ("plain", number),
                ("plain", f"{number} vom 12.11.2026 Danke"),
                ("lower case", f"rechnung nr. {number.lower()}"),
                ("other separators", f"Invoice {number.replace('-', random.choice((' ', '/', '', '.')))}"),
                ("glued", f"Rechnung{number}vielenDank"),
                ("glued", f"RgNr{number.replace('-', '')}Nov"),
                ("wrapped", [f"Zahlung zur Rechnung {number[:cut]}", f"{number[cut:]} vom 3.11.26"]),
                ("without prefix", f"Re.-Nr. {digits}"),
            ]
        )

    def _send(self, habit, payer, text, pays, *, amount=None, clerk_settles=True, name=None, iban=None):
        size = decimal_text(amount or sum(pays.values()), "EUR")
        transfer = Transfer(size, text, name or self._on_statement(payer.customer.name), iban or payer.iban)
        truth = {number: decimal_text(part, "EUR") for number, part in pays.items()}
        self.sent.append(Sent(habit, transfer, truth, clerk_settles and bool(pays)))

    def _pay(self, payer):
        random, invoices = self.random, payer.unpaid
        dice = random.random()
        if len(invoices) > 1 and dice < 0.3:
            first, *later = [invoice.number for invoice in invoices]
            ends = [number if dice < 0.1 else number[-random.choice((3, 4)) :] for number in later]
            text = "Rechnungen " + random.choice((", ", " / ", "/", " + ", " und ", " ")).join([first, *ends])
            self._send("several", payer, text, {invoice.number: invoice.amount for invoice in invoices})
            return
        if len(invoices) > 1 and dice < 0.38:
            self._pay_stating_amounts(payer)
            return
        if dice > 0.88:
            self._pay_less_discount(payer)
            return
        amounts = Counter(invoice.amount for invoice in invoices)
        for invoice in invoices:
            pay = self._pay_one if random.random() < 0.75 else self._pay_among_other_numbers
            pay(payer, invoice, is_singled_out=amounts[invoice.amount] == 1)

    def _pay_stating_amounts(self, payer):
        """The payer disputes part of one invoice, and says what goes to each."""
        random = self.random
        pays = {invoice.number: invoice.amount for invoice in payer.unpaid}
        disputed = random.choice(list(pays))
        pays[disputed] = pays[disputed] * random.randrange(30, 90) // 100
        form = random.choice(("{} {}", "RG {} EUR {}", "{}: {} EUR", "Rechnung {} vom 3.11.26 {}", "{} ({})"))
        parts = (form.format(number, bystanders.amount(size)) for number, size in pays.items())
        self._send("stated amounts", payer, random.choice((" ", "; ", " / ")).join(parts), pays)

    def _pay_less_discount(self, payer):
        """Two in three of those who deduct a discount have the terms for it."""
        random, percent = self.random, self.random.choice((2, 3))
        pays = {i.number: i.amount - (i.amount * percent + 50) // 100 for i in payer.unpaid}
        words = random.choice((f"abzgl. {percent}% Skonto", "./. Skonto", f"less {percent} % discount", ""))
        self._send("discount", payer, f"Rechnung {', '.join(pays)} {words}", pays)
        self.sent[-1].discounted = random.random() < 0.67
        for invoice in payer.unpaid if self.sent[-1].discounted else ():
            invoice.discounts = [DiscountTier(Decimal(percent), 35)]
        self.sent[-1].looks_mistyped = len(pays) == 1 and bool(self._lookalikes(payer.unpaid[0], of_namesakes=True))

    def _pay_for_both(self, one, other):
        """A parent company pays the invoices of two customers with one transfer."""
        pays = {invoice.number: invoice.amount for invoice in one.unpaid + other.unpaid}
        parent = {"name": "Dachverband Holding SE", "iban": sample_iban(self.random.randrange(10**6, 10**9))}
        self._send("for two customers", one, f"Rechnungen {', '.join(pays)}", pays, **parent)

    def _pay_among_other_numbers(self, payer, invoice, is_singled_out):
        """The text holds digits that are something else, and that equal an invoice's number wherever they can."""
        random, whole = self.random, {invoice.number: invoice.amount}
        others = [other.number for other in payer.unpaid if other is not invoice] or [self._any_invoice().number]
        aside = bystanders.aside(random, random.choice(others), invoice.amount)
        if random.random() < 0.6:
            self._send(
                "beside other numbers", payer, f"{random.choice(('Rechnung ', ''))}{invoice.number} {aside}", whole
            )
            self.sent[-1].looks_mistyped = bool(self._lookalikes(invoice, of_namesakes=True))
        else:
            is_known = self.names[frozenset(anyascii(payer.customer.name).split()[:2])] == 1
            name = payer.customer.name
            self._send("only other numbers", payer, aside, whole, clerk_settles=is_singled_out and is_known, name=name)

    def _any_invoice(self):
        return self.random.choice(list(self.invoices.values()))

    def _refund_from_a_stranger(self):
        """An office, insurer or supplier pays us back, under a number of its own that one of our invoices has too."""
        random, invoice = self.random, self._any_invoice()
        name, text = random.choice(bystanders.REFUNDS)
        stranger = Payer(Customer("", name), sample_iban(random.randrange(10**6, 10**9)))
        amount = invoice.amount if random.random() < 0.3 else random.randrange(1000, 2 * invoice.amount)
        digits = invoice.number if invoice.number.isdecimal() else str(random.randrange(1000, 10**6))
        self._send("stranger's refund", stranger, text.format(digits), {}, amount=amount, name=name)

    def _running_cost(self):
        random, invoice = self.random, self._any_invoice()
        name, text = random.choice(bystanders.RUNNING_COSTS)
        payee = Payer(Customer("", name), sample_iban(random.randrange(10**6, 10**9)))
        amount = random.choice((invoice.amount, random.randrange(5000, 500000)))
        self._send("wages and rent", payee, text.format(invoice.number), {}, amount=-amount, name=name)

    def _pay_one(self, payer, invoice, is_singled_out):
        random, whole = self.random, {invoice.number: invoice.amount}
        habit, text = self._spelled(invoice.number)
        dice = random.random()
        if dice < 0.08:
            return
        if dice < 0.18:
            text = f"{random.choice(('Kundennummer ', 'Kd-Nr. ', 'KdNr', 'customer '))}{payer.customer.number}"
            self._send("customer number", payer, text, whole, clerk_settles=is_singled_out)
        elif dice < 0.25:
            self._send("part", payer, text, {invoice.number: invoice.amount * random.randrange(20, 90) // 100 + 1})
        elif dice < 0.30:
            self._send("too much", payer, text, whole, amount=invoice.amount + random.choice((1, 100, 500, 1000)))
        elif dice < 0.34:
            self._send("paid by a third party", payer, f"Rechnung {invoice.number}", whole, **self._third_party(payer))
            if not self.sent[-1].transfer.name.endswith(payer.customer.name.partition(" ")[2]):
                self.sent[-1].looks_mistyped = bool(self._lookalikes(invoice))
        elif dice < 0.35:
            text = random.choice(("Kaution", "Anzahlung Umbau", "acompte travaux", "voorschot", "deposit"))
            self._send("a deposit of an invoice's amount", payer, text, {}, amount=invoice.amount)
        elif dice < 0.38:
            self._send("no reference", payer, "Vielen Dank", whole, clerk_settles=False)
        elif dice < 0.46 and (wrong := self._mistyped(payer, invoice)):
            self._send("mistyped into another's", payer, self._spelled(wrong.number)[1], {}, amount=invoice.amount)
        elif dice < 0.49 and (equal := self._lookalikes(invoice)):
            text, sender = f"Rechnung {random.choice(equal).number}", self._third_party(payer)
            self._send("mistyped by a third party", payer, text, {}, amount=invoice.amount, **sender)
        elif dice < 0.65 and (twins := self._lookalikes(invoice, of_namesakes=True)):
            text = self._spelled(random.choice(twins).number)[1]
            self._send("mistyped into a namesake's", payer, text, {}, amount=invoice.amount)
        else:
            self._send(habit, payer, text, whole)
            self.sent[-1].looks_mistyped = bool(self._lookalikes(invoice, of_namesakes=True))

    def _third_party(self, payer):
        """An accountant, the customer under a maiden name, or a spouse."""
        first, _space, rest = payer.customer.name.partition(" ")
        names = [f"Treuhand {self.random.randrange(99)} Buchhaltung"]
        names += [f"{first} Ledig", f"Kim {rest}"] if " " not in rest else []
        return {"name": self.random.choice(names), "iban": sample_iban(self.random.randrange(10**6, 10**9))}

    def _lookalikes(self, invoice, of_namesakes=False):
        """Other customers' invoices of the same amount, with one digit changed or two swapped."""
        return [
            other
            for other in self.by_amount[invoice.amount]
            if other.customer is not invoice.customer
            and OSA.distance(other.number, invoice.number) == 1
            and (not of_namesakes or other.customer.name.split()[:2] == invoice.customer.name.split()[:2])
        ]

    def _mistyped(self, payer, invoice):
        """Another customer's invoice, one digit away, and of the same amount if there is one."""
        number = invoice.number
        typed = [number[:place] + digit + number[place:][1:] for place in (-1, -2, -3) for digit in "0123456789"]
        typed = [text[: len(number)] for text in typed]
        others = [self.invoices[text] for text in typed if text in self.invoices]
        others = [other for other in others if other.customer is not payer.customer]
        equal = [other for other in others if other.amount == invoice.amount]
        return self.random.choice(equal or others) if others else None

    def _stranger(self):
        random = self.random
        invoice = self._any_invoice()
        stranger = Payer(
            Customer("", f"{random.choice(_FIRST.split())} Fremd"), sample_iban(random.randrange(10**6, 10**9))
        )
        digits = invoice.number.lstrip("REINV-")
        habit, text = random.choice(
            [
                ("stranger, same amount", "Miete November"),
                ("stranger, same amount", f"Bestellung {random.randrange(10**10, 10**11)}"),
                ("stranger, longer number", f"Rechnung {invoice.number}{random.randrange(10, 99)}"),
                ("stranger, longer number", f"Rechnung 98{digits}"),
                ("stranger, longer number", f"Vertrag 77-{digits}-3"),
                ("stranger, longer number", [f"Rechnung {invoice.number}", "47"]),
            ]
        )
        self._send(habit, stranger, text, {}, amount=invoice.amount)


@dataclass
class Score:
    transfers: int = 0
    clerk_settles: int = 0
    settled_of_those: int = 0
    must_not_settle: int = 0
    looks_mistyped: int = 0
    wrong: list = field(default_factory=list)
    missed: list = field(default_factory=list)
    needless_tasks: int = 0  # for wages, rent and the like
    discounts_left_open: int = 0


def live_through(world, numbering, seed, customers):
    """Import the month a week at a time, and compare the settlements with the truth."""
    month = Month(world.entity.today, numbering, seed, customers)
    with transaction():
        add_invoices(world.entity, list(month.invoices.values()))
    for week in range(5):
        transfers = [s.transfer for s in month.sent if (s.transfer.day - month.first_day).days // 7 == week]
        import_statements(camt(world.bank_account.iban, world.entity.today, transfers, opening=None), "week.xml")
    settled, score = settlements(), Score(len(month.sent))
    waiting = {item.bank_reference for item in rows(StatementItem, status="Open")}
    unpaid = {invoice.number for invoice in rows(Invoice, status="Open")}
    for sent in month.sent:
        found = settled.get(sent.transfer.reference)
        score.looks_mistyped += sent.looks_mistyped
        sent.clerk_settles &= not sent.looks_mistyped
        score.clerk_settles += sent.clerk_settles
        score.must_not_settle += not sent.pays
        score.needless_tasks += sent.transfer.amount.startswith("-") and sent.transfer.reference in waiting
        score.discounts_left_open += bool(found and sent.discounted and unpaid & sent.pays.keys())
        if found and found != sent.pays:
            score.wrong.append((sent, found))
        elif sent.clerk_settles and found:
            score.settled_of_those += 1
        elif sent.clerk_settles:
            score.missed.append(sent)
    return score
