"""The customers that invoices name: finding one who has no number, and keeping their details up to date."""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import aliased

from shared.billing.changes.differences import Difference
from shared.billing.former_values import lags
from shared.billing.import_history import ListAge
from shared.billing.invoices import InvoiceStatus
from shared.billing.mapping import NewInvoice
from shared.billing.merged_customers import follow_merges
from shared.core.db import batches, db
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger.accounts import CUSTOMER_DETAILS, Account, Customer
from shared.tables.layout import folded

NEW_CUSTOMER = "new"  # the answer that none of the candidates is meant

_STORED = select(Account.number, *(getattr(Account, name) for name in CUSTOMER_DETAILS))


@dataclass
class CustomerQuestion:
    """A question for the user when several customers fit an invoice equally well.

    The answer is given under `key`, and is a customer number or NEW_CUSTOMER.
    """

    key: str
    customer: Customer
    candidates: list[Customer]
    invoices: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return _(
            "Several customers fit “%(name)s” of invoice %(number)s: %(customers)s.",
            name=self.customer.name,
            number=self.invoices[0],
            customers=", ".join(candidate.number for candidate in self.candidates),
        )


def _name_key(name: str) -> str:
    return folded(name) or name.casefold()


def _signs(customer: Customer) -> tuple[str, str, str]:
    postal_code = "".join((customer.postal_code or "").upper().split()).lstrip("0")
    return customer.vat_id or "", (customer.email or "").casefold(), postal_code


class Directory:
    """All customers by VAT id and by name, together with those that this import will make."""

    def __init__(self) -> None:
        self.by_vat_id: dict[str, list[Customer]] = defaultdict(list)
        self.by_name: dict[str, list[Customer]] = defaultdict(list)
        self.numbers: dict[str, Customer] = {}
        self.former_signs: dict[str, list[Customer]] = {}
        self.generated: set[str] = set()  # the numbers that Tallyport made up
        self.renumbered: dict[str, str] = {}  # the real numbers that have replaced made-up ones
        self.merged_into: dict[str, str] = {}  # a merged customer is still known by their old name and details
        kept = aliased(Account)
        query = _STORED.add_columns(Account.former_values, Account.number_generated, kept.number)
        query = query.outerjoin(kept, kept.id == Account.merged_into_id)
        for *row, history, is_generated, successor in db.session.connection().execute(query):
            self.add(customer := Customer(*row))
            if successor:
                self.merged_into[customer.number] = successor
            elif is_generated:
                self.generated.add(customer.number)
            self.renumbered |= dict.fromkeys((history or {}).get("number", {}).get("values", ()), customer.number)
            self.former_signs[customer.number] = [
                replace(customer, **{name: value})
                for name in ("email", "postal_code")
                for value in (history or {}).get(name, {}).get("values", ())
                if value
            ]

    def add(self, customer: Customer) -> None:
        self.numbers[customer.number] = customer
        self.by_name[_name_key(customer.name)].append(customer)
        if customer.vat_id:
            self.by_vat_id[customer.vat_id].append(customer)

    def fitting(self, wanted: Customer) -> list[Customer]:
        """Return the customers who fit best: by VAT id, or else by name where no other detail contradicts it."""
        name, signs = _name_key(wanted.name), _signs(wanted)

        def contradicts(known: Customer) -> bool:
            return any(one and other and one != other for one, other in zip(signs, _signs(known), strict=True))

        def agreement(known: Customer) -> int:
            same = sum(bool(one) and one == other for one, other in zip(signs, _signs(known), strict=True))
            return same + (_name_key(known.name) == name)

        candidates = self.by_vat_id.get(wanted.vat_id or "") or [
            known
            for known in self.by_name.get(name, ())
            if not all(map(contradicts, (known, *self.former_signs.get(known.number, ()))))
        ]
        best = max(map(agreement, candidates), default=0)
        fitting = sorted(
            (known for known in candidates if agreement(known) == best), key=lambda c: c.number in self.merged_into
        )
        one_each: dict[str, Customer] = {}
        for known in fitting:
            one_each.setdefault(self.merged_into.get(known.number, known.number), known)
        return list(one_each.values())

    def make(self, wanted: Customer) -> Customer:
        """Give a new customer a number that no billing system will use, and that a preview and its import agree on."""
        digest = repr((_name_key(wanted.name), _signs(wanted))).encode()
        while True:
            digest = hashlib.sha256(digest).digest()
            if (number := f"TP-{base64.b32encode(digest)[:7].decode()}") not in self.numbers:
                self.add(made := replace(wanted, number=number))
                return made


def number_customers(
    invoices: Sequence[NewInvoice], known: Mapping[str, Any], answers: Mapping[str, str] | None = None
) -> tuple[set[str], list[CustomerQuestion]]:
    """Fill in the customer numbers that are missing. Returns the numbers made for new customers, and open questions.

    `known` are the stored invoices by number. An answer's key is that of a question, or a name, or an invoice number.
    """
    unnumbered = [new for new in invoices if not new.customer.number]
    if not unnumbered:
        return set(), []
    directory, made, answers = Directory(), set(), answers or {}
    for new in invoices:
        if new.customer.number and new.customer.number not in directory.numbers:
            directory.add(new.customer)
    # An invoice that is known has its customer already, and shows whom the same name and address mean.
    hints: dict[Customer, set[str]] = defaultdict(set)
    for new in (new for new in unnumbered if new.number in known):
        own = directory.numbers[known[new.number].customer_number]
        fitting = directory.fitting(new.customer)
        is_former = any(directory.merged_into.get(other.number) == own.number for other in fitting)
        is_other = len(fitting) == 1 and (is_former or _name_key(own.name) != _name_key(new.customer.name))
        hints[new.customer].add(number := fitting[0].number if is_other else own.number)
        new.customer = replace(new.customer, number=number)
    chosen: dict[Customer, str] = {wanted: min(numbers) for wanted, numbers in hints.items() if len(numbers) == 1}
    questions: dict[Customer, CustomerQuestion] = {}
    # Customers with the most details come first, so that the result does not depend on the order of the rows.
    for new in sorted(
        (new for new in unnumbered if new.number not in known), key=lambda n: _signs(n.customer).count("")
    ):
        wanted = new.customer
        if wanted not in chosen and wanted not in questions:
            fitting = directory.fitting(wanted)
            answer = answers.get(new.number) or answers.get(wanted.name)
            if len(fitting) > 1 and answer is None:
                questions[wanted] = CustomerQuestion(new.number, wanted, fitting)
            elif answer == NEW_CUSTOMER or not (fitting or answer):
                chosen[wanted] = directory.make(wanted).number
                made.add(chosen[wanted])
            elif answer and answer not in directory.numbers:
                raise Conflict(_("There is no account with the customer number “%(number)s”.", number=answer))
            else:
                chosen[wanted] = answer or fitting[0].number
        if wanted in questions:
            questions[wanted].invoices.append(new.number)
        else:
            new.customer = replace(wanted, number=chosen[wanted])
    follow_merges(unnumbered)
    return made, list(questions.values())


class CustomerChange(NamedTuple):
    number: str
    name: str
    differences: list[Difference]


class CustomerFindings(NamedTuple):
    changes: list[CustomerChange]
    completions: list[CustomerChange]  # details that a new invoice gives and the account lacks; always applied
    strangers: list[tuple[NewInvoice, str]]  # new invoices whose customer number is known under quite another name


def compare_customers(
    invoices: Iterable[NewInvoice], known: Mapping[str, Any], age: ListAge | None
) -> CustomerFindings:
    """Find what invoices say about known customers that their accounts do not.

    An e-mail address that belongs to the customer, or is an old one of theirs, is taken off the invoices, so that only
    an invoice's own address stays on it.
    """
    rows: dict[str, list[NewInvoice]] = defaultdict(list)
    for new in invoices:
        if not new.by_former_number:
            rows[new.customer.number].append(new)
    findings = CustomerFindings([], [], [])
    for batch in batches(rows, 2000):
        query = _STORED.add_columns(Account.former_values).where(Account.number.in_(batch))
        for *row, history in db.session.connection().execute(query):
            account = Customer(*row)
            if any(new.customer != account for new in rows[account.number]):
                _compare_customer(account, history, rows[account.number], known, age, findings)
    return findings


def _compare_customer(
    account: Customer,
    history: dict[str, Any] | None,
    invoices: list[NewInvoice],
    known: Mapping[str, Any],
    age: ListAge | None,
    findings: CustomerFindings,
) -> None:
    # A settled invoice keeps the address that it had then, which says nothing about the customer's address today.
    live = [n for n in invoices if n.number not in known or known[n.number].status in _UNSETTLED]
    live = [n for n in live if n.number not in known or known[n.number].customer_number == account.number]
    strangers = [n for n in live if n.number not in known and is_stranger(n.customer, account)]
    findings.strangers.extend((new, account.name) for new in strangers)
    live = sorted((new for new in live if new not in strangers), key=lambda new: new.date)
    changes, completions, email = list[Difference](), list[Difference](), account.email
    for name in CUSTOMER_DETAILS:
        old = getattr(account, name)
        said = [(new, value) for new in live if (value := getattr(new.customer, name)) not in (None, "")]
        if name == "name":  # a list without names gives the number in their place
            said = [(new, value) for new, value in said if value != account.number]
        elif name == "email":
            said = [(new, value) for new, value in said if _speaks_for_customer(known.get(new.number), old)]
        values = {value for _new, value in said}
        if not said or old in values or (name == "email" and len(values) > 1):
            continue
        value = said[-1][1]
        if lags(history, name, value, age) or (name == "name" and _name_key(value) == _name_key(old)):
            continue
        is_completion = old is None and any(new.number not in known for new, _value in said)
        (completions if is_completion else changes).append(Difference(name, old, value))
        email = value if name == "email" else email
    if changes:
        findings.changes.append(CustomerChange(account.number, account.name, changes))
    if completions:
        findings.completions.append(CustomerChange(account.number, account.name, completions))
    for new in invoices:
        stored, given = known.get(new.number), new.customer.email
        follows = stored is not None and stored.email in (None, account.email)
        is_settled = stored is not None and stored.status not in _UNSETTLED
        is_old = given != email and lags(history, "email", given, age)
        if given and (is_settled or is_old or (follows and given == email)):
            new.customer = replace(new.customer, email=None)


_UNSETTLED = (InvoiceStatus.OPEN, InvoiceStatus.DRAFT)


def _speaks_for_customer(stored: Any, email: str | None) -> bool:
    """Tell whether an invoice's e-mail address should be read as the customer's, whose address is now `email`.

    For a new invoice (`stored` is None) that is so only if the customer has no address yet. For a known one it is so if
    the invoice had no address of its own.
    """
    return email is None if stored is None else stored.email in (None, email)


def is_stranger(given: Customer, account: Customer) -> bool:
    """Tell whether an invoice's customer has quite another name than the account, and no VAT id in common with it."""
    if (
        given.name in ("", given.number, account.name, account.number)
        or account.name == account.number
        or (given.vat_id and given.vat_id == account.vat_id)
    ):
        return False
    words = [{key for word in c.name.split() if len(key := folded(word)) > 2} - _LEGAL_FORMS for c in (given, account)]
    return _name_key(given.name) != _name_key(account.name) and words[0].isdisjoint(words[1])


_LEGAL_FORMS = {"gmbh", "ohg", "gbr", "ltd", "inc", "llc", "plc", "sarl", "sas", "srl", "spa", "und", "and", "the"}
