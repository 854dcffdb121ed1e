"""Deciding which entries and refunds go into an order, and why the others are left out.

The preview and the real run both use this module, so they always agree.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import and_, or_, select

from shared.banking.sepa import mandates
from shared.banking.sepa.area import in_sepa, outside_eea
from shared.banking.sepa.characters import basic_text, is_identifier
from shared.banking.sepa.orders import (
    CURRENCY,
    HORIZON,
    LineStatus,
    OrderKind,
    OrderLine,
    Scheme,
    earliest_day,
    latest_debit_day,
    takes_addresses,
)
from shared.banking.sepa.returns import NEEDS_NEW_DETAILS
from shared.banking.sepa.target import first_open_day
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import Objection, Stop
from shared.collection.own_money import awaiting_own_money
from shared.core.copies import copies, copy_of
from shared.core.db import db
from shared.core.i18n import N_
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.discounts import GRACE, best_on, discounts_by_entry
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.entries import CreditApproval, Entry, EntryStatus, EntryType
from shared.ledger.instruments import DeactivationCode, Instrument, InstrumentType, MoneyFlow
from shared.ledger.payments import Payment
from shared.ledger.refunding import still_fits
from shared.ledger.refunds import Refund, RefundStatus

MAX_AMOUNT = 999_999_999_99
ABOVE_MANDATE_LIMIT = N_("The amount is above the limit of a new mandate. Lift the limit on the mandate's page")

_HELD = N_("The entry is held until a user releases it")
# The reasons for leaving an entry out on purpose, besides those of the gate: each in words and as a code.
_UNDER_WAY = N_("A payment for it is under way"), "under_way"
_UNAPPROVED = N_("The credit waits for approval"), "unapproved"
_REFUSED = N_("The credit's approval was refused"), "approval_refused"
_OWN_MONEY = N_("Money of the customer's has just come or is on its way, and is used first"), "own_money_first"
_SETTLED = N_("Money on the account or an open credit settles it"), "settled_by_own_money"
_NO_ADDRESS_IN_2009 = N_(
    "Outside the EEA a structured address is needed, which German banks do not take in the formats of 2009. Switch "
    "those formats off for the bank account"
)

_REFUND_WORDS = {"de": "Erstattung", "fr": "Remboursement", "nl": "Terugbetaling", "it": "Rimborso", "es": "Reembolso"}
_BLANK_LINE = {
    "sequence": "",
    **dict.fromkeys(("entry_id", "payment_id", "refund_id", "submission")),
    **dict.fromkeys(("mandate_reference", "mandate_date", "amendment")),
}
_COUNTRY = re.compile(r"[A-Z]{2}")
_BIC = re.compile(r"[A-Z0-9]{4}[A-Z]{2}[A-Z0-9]{2}([A-Z0-9]{3})?")
_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{1,30}")
_LETTERS_AS_DIGITS = {code: str(code - 55) for code in range(65, 91)}


@dataclass(slots=True)
class Planned:
    subject: Entry | Refund
    label: str
    instrument: Instrument | None
    bank_account: BankAccount
    scheme: Scheme | None
    line: dict[str, Any]  # The column values of the OrderLine that will be made.
    discount: int = 0  # the cash discount that is deducted from the line's amount

    @property
    def table(self) -> str:
        return (Refund if isinstance(self.subject, Refund) else Entry).__tablename__


@dataclass(frozen=True, slots=True)
class LeftOut:
    table: str
    id: int
    label: str
    customer: str
    amount: int
    currency: str
    reason: str  # The reason, the detail and the remedy are in English, and are translated when shown.
    code: str | None = None  # It is set only if the item is left out on purpose.
    detail: str | None = None
    remedy: str | None = None

    @property
    def is_fault(self) -> bool:
        """Whether the item is left out because something is missing or wrong, and not on purpose."""
        return self.code is None

    @property
    def awaits_limit(self) -> bool:
        """Whether only our own limit on a new mandate is in the way. The customer then expects a debit."""
        return self.reason is ABOVE_MANDATE_LIMIT


class _Unfit(Exception):
    """Raised with the reason why an entry or a refund is left out, and with a code if that is on purpose."""


def due_entries(entity: BusinessEntity, kind: OrderKind) -> list[Any]:
    """The SQL conditions for the entries that an order considers. Those that it cannot take are listed as left out."""
    last_day = latest_debit_day(entity) if kind is OrderKind.DIRECT_DEBIT else entity.today + HORIZON
    return [
        Entry.entity_id == entity.id,
        Entry.status == EntryStatus.OPEN,
        Entry.type == (EntryType.DEBIT if kind is OrderKind.DIRECT_DEBIT else EntryType.CREDIT),
        Entry.payment_method == PaymentMethod.SEPA,
        Entry.payable_amount != 0,
        or_(Entry.due_date.is_(None), Entry.due_date <= last_day),
    ]


def due_refunds(entity: BusinessEntity) -> list[int]:
    """The approved refunds of money that no provider handled."""
    waiting = or_(Refund.status == RefundStatus.APPROVED, and_(Refund.status == RefundStatus.FAILED, Refund.never_sent))
    query = select(Refund.id).join(Refund.payment).where(Payment.entity_id == entity.id, Payment.provider_id.is_(None))
    return list(db.session.scalars(query.where(waiting).order_by(Refund.id)))


def structured_address(party: Account | BusinessEntity, iban: str = "DE") -> dict[str, Any] | None:
    """Return a party's address in the parts that a SEPA file takes, or None if its town or country is unknown."""
    parts = {"street": 70, "postal_code": 16, "city": 35}
    address = {name: basic_text(getattr(party, name) or "", longest, iban) for name, longest in parts.items()}
    return address | {"country": party.country} if address["city"] and _COUNTRY.fullmatch(party.country or "") else None


class Planner:
    """Decides, batch after batch, what goes into the orders of one run."""

    def __init__(self, entity: BusinessEntity, kind: OrderKind, *, scheduled: bool = False) -> None:
        self.scheduled = scheduled
        # Set by a preview: by entry id, what the customer's own money would settle before the order is made.
        self.covered: dict[int, int] | None = None
        self.entity, self.kind, self.is_debit = entity, kind, kind is OrderKind.DIRECT_DEBIT
        # Our name is spelled by the country of the bank account. A change of spelling amends no mandate.
        self.party_name = basic_text(entity.company, 70)
        self._spellings = (self.party_name, basic_text(entity.company, 70, iban=""))
        self._one_offs_taken: set[int] = set()
        self._limits_left: dict[int, int] = {}

    def pursued(self, entries: list[Entry]) -> list[Entry]:
        """Return those of the entries that the gate lets through and that have no payment under way."""
        stopped = objections(entries, scheduled=self.scheduled)
        return [entry for entry in entries if entry.id not in stopped and not entry.expected_amount]

    def entries(self, entry_ids: Sequence[int]) -> Iterator[Planned | LeftOut]:
        """Plan or leave out each of these entries that is still due.

        The results hold detached copies of the entries.
        """
        entries = copies(Entry, Entry.id.in_(entry_ids), *due_entries(self.entity, self.kind))
        self._load({entry.account_id for entry in entries})
        self._discounts = discounts_by_entry(entry_ids) if self.is_debit else {}
        live = select(OrderLine.entry_id).where(OrderLine.entry_id.between(entry_ids[0], entry_ids[-1]))
        ordered = set(db.session.scalars(live.where(OrderLine.status == LineStatus.ISSUED)))
        stopped, covered = objections(entries, scheduled=self.scheduled), self.covered or {}
        funded = awaiting_own_money(entries, only_arriving=self.covered is not None) if self.is_debit else set()
        for entry in entries:
            account = entry.account = self._accounts[entry.account_id]
            entry.entity = self.entity
            if entry.id in stopped:
                yield _stopped(entry, stopped[entry.id][0])
                continue
            try:
                if covered.get(entry.id) == entry.payable_amount:
                    raise _Unfit(*_SETTLED)
                yield self._entry(entry, account, entry.id in ordered, entry.id in funded, covered.get(entry.id, 0))
            except _Unfit as unfit:
                yield _left_out(entry, *unfit.args)

    def refunds(self, refunds: Sequence[Refund]) -> Iterator[Planned | LeftOut]:
        self._load({refund.payment.account_id for refund in refunds if refund.payment.account_id})
        for refund in refunds:
            account = self._accounts.get(refund.payment.account_id)
            try:
                yield self._refund(refund, account)
            except _Unfit as unfit:
                name = account.name if account else refund.payment.counterparty_name or ""
                yield LeftOut(Refund.__tablename__, refund.id, refund.reference, name, *refund.money, unfit.args[0])

    def foresee(self, entries: Sequence[Entry]) -> Iterator[Planned | LeftOut]:
        """Say what an order would do with each entry once it is due, if the gate lets it through."""
        self._load({entry.account_id for entry in entries})
        self._discounts = {}
        for entry in entries:
            try:
                yield self._entry(entry, self._accounts[entry.account_id], False, False, 0)
            except _Unfit as unfit:
                yield _left_out(entry, *unfit.args)

    def _load(self, account_ids: set[int]) -> None:
        accounts = copies(Account, Account.id.in_(account_ids))
        self._accounts: dict[int | None, Account] = {account.id: account for account in accounts}
        self._instruments: dict[int | None, list[Instrument]] = defaultdict(list)
        sepa = (Instrument.entity_id == self.entity.id, Instrument.type == InstrumentType.SEPA)
        rows = copies(Instrument, Instrument.account_id.in_(account_ids), *sepa)
        for row in rows:
            self._instruments[row.account_id].append(row)
        self._histories = mandates.histories(row.id for row in rows if self.is_debit and row.mandate_reference)
        usable = [own for own in self.entity.bank_accounts if own.active and own.currency == CURRENCY]
        self._own = {own.id: (copy_of(own), earliest_day(self.kind, own)) for own in usable if in_sepa(own.iban)}
        preferred = self.entity.preferred_bank_account(CURRENCY)
        self._preferred_id = preferred.id if preferred else 0
        self._creditor_id = self.entity.creditor_id

    def _entry(self, entry: Entry, account: Account, ordered: bool, funded: bool, covered: int) -> Planned:
        """Plan one entry. In a preview, `covered` is what the customer's own money will have settled of it."""
        if ordered or entry.expected_amount:
            raise _Unfit(*_UNDER_WAY)
        if funded:
            raise _Unfit(*_OWN_MONEY)
        if entry.due_date is None or (self.is_debit and entry.statement_date is None):
            raise _Unfit(N_("The entry lacks its date or its due date"))
        size = _checked_size(abs(entry.payable_amount) - covered, entry.currency)
        own, earliest = self._own_account(entry.bank_account_id)
        day = first_open_day(max(entry.due_date, earliest))
        instrument = self._mandate(entry, day) if self.is_debit else self._payee(entry)
        if self.is_debit and instrument.notice_days:
            # The pre-notification is written with the order.
            day = first_open_day(max(day, self.entity.today + timedelta(instrument.notice_days)))
        earned = best_on(day - GRACE, self._discounts[entry.id]) if entry.id in self._discounts else None
        discount = earned.size if earned and earned.size < size else 0
        size -= discount
        text = entry.payment_reference or entry.label
        line = self._line(own, account, instrument.holder, instrument.iban, instrument.bic, size, day, text)
        if not self.is_debit:
            return Planned(entry, entry.label, instrument, own, None, line)
        if instrument.debit_limit is not None:
            self._take_from_limit(instrument, instrument.debit_limit, size)
        history = self._histories.get(instrument.id, mandates.UNUSED)
        line["sequence"] = "OOFF" if instrument.one_off else "RCUR"
        line["mandate_reference"], line["mandate_date"] = instrument.mandate_reference, instrument.mandate_date
        line["amendment"] = mandates.amendment(instrument, history, self._creditor_id, self.party_name, self._spellings)
        if instrument.one_off:
            self._one_offs_taken.add(instrument.id)
        return Planned(entry, entry.label, instrument, own, Scheme(instrument.scheme or Scheme.CORE), line, discount)

    def _take_from_limit(self, mandate: Instrument, limit: int, size: int) -> None:
        if mandate.id not in self._limits_left:
            self._limits_left[mandate.id] = limit - mandates.debited(mandate.id)
        if size > self._limits_left[mandate.id]:
            raise _Unfit(ABOVE_MANDATE_LIMIT)
        self._limits_left[mandate.id] -= size

    def _candidates(self, entry: Entry) -> list[Instrument]:
        """Return the instruments that may be used: the one that the entry requests, or else all of its account's."""
        instruments = [i for i in self._instruments[entry.account_id] if entry.instrument_id in (None, i.id)]
        if entry.instrument_id and not instruments:
            raise _Unfit(N_("The chosen payment details are not SEPA details of this customer and business entity"))
        return instruments

    def _mandate(self, entry: Entry, day: date) -> Instrument:
        if not self._creditor_id:
            raise _Unfit(N_("The business entity has no creditor identifier"))
        fault = N_("The account has no mandate")
        for mandate in self._candidates(entry):
            if mandate.mandate_reference:
                if (found := self._mandate_fault(mandate, day)) is None:
                    return mandate
                fault = found
        raise _Unfit(fault)

    def _mandate_fault(self, mandate: Instrument, day: date) -> str | None:
        history = self._histories.get(mandate.id, mandates.UNUSED)
        if not mandate.active:
            return mandate.deactivation_reason or N_("The mandate is not active")
        if mandate.incoming_flow is not MoneyFlow.UNRESTRICTED:
            return N_("The mandate does not allow incoming money")
        if not is_identifier(mandate.mandate_reference or "") or (mandate.mandate_date or date.max) > day:
            return N_("The mandate's reference or date is not valid")
        if mandates.last_use(mandate, history) < mandates.lapse_limit(day):
            return mandates.LAPSED
        if mandates.is_used_up(mandate, history) or mandate.id in self._one_offs_taken:
            return N_("The one-off mandate has been used")
        return None

    def _payee(self, entry: Entry) -> Instrument:
        if entry.credit_approval is CreditApproval.PENDING:
            raise _Unfit(*_UNAPPROVED)
        if entry.credit_approval is CreditApproval.REJECTED:
            raise _Unfit(*_REFUSED)
        for instrument in self._candidates(entry):
            if instrument.active and instrument.outgoing_flow is MoneyFlow.UNRESTRICTED:
                return instrument
        raise _Unfit(N_("The account has no active bank details that allow transfers"))

    def _refund(self, refund: Refund, account: Account | None) -> Planned:
        payment, size = refund.payment, _checked_size(refund.amount, refund.currency)
        if not still_fits(refund):
            raise _Unfit(N_("Too little is left of the payment"))
        own, day = self._own_account(payment.bank_account_id if payment.bank_account_id in self._own else None)
        known = [i for i in self._instruments[payment.account_id] if payment.counterparty_iban in (None, i.iban)]
        if payment.counterparty_iban is None:
            known = [i for i in known if i.active and i.outgoing_flow is not MoneyFlow.DISALLOWED][:1]
        elif any(i.outgoing_flow is MoneyFlow.DISALLOWED for i in known):
            raise _Unfit(N_("The paying IBAN does not allow outgoing money"))
        elif any(i.deactivation_code is DeactivationCode.NEEDS_NEW_DETAILS for i in known):
            raise _Unfit(NEEDS_NEW_DETAILS)
        if not known and not payment.counterparty_iban:
            raise _Unfit(N_("The paying IBAN is not known, and the account has no bank details that allow refunds"))
        name = known[0].holder if known else payment.counterparty_name
        iban, bic = (known[0].iban, known[0].bic) if known else (payment.counterparty_iban, None)
        paid = " ".join(dict.fromkeys(item.entry.label for item in payment.items)) or payment.description or ""
        word = _REFUND_WORDS.get(((account.locale if account else None) or self.entity.locale)[:2], "Refund")
        line = self._line(own, account, name, iban, bic or payment.counterparty_bic, size, day, f"{word} {paid}")
        return Planned(refund, refund.reference, known[0] if known else None, own, None, line)

    def _own_account(self, requested_id: int | None) -> tuple[BankAccount, date]:
        if found := self._own.get(requested_id or self._preferred_id):
            return found
        if requested_id:
            raise _Unfit(N_("The requested bank account is not an active SEPA account in euros"))
        raise _Unfit(N_("The business entity has no active SEPA account in euros"))

    def _line(
        self,
        own: BankAccount,
        account: Account | None,
        holder: str | None,
        iban: str | None,
        bic: str | None,
        size: int,
        day: date,
        text: str,
    ) -> dict[str, Any]:
        name, address = basic_text(holder or (account.name if account else ""), 70, iban or ""), None
        if not name:
            raise _Unfit(N_("The account holder's name is missing"))
        if not iban or not _is_iban(iban) or not in_sepa(iban):
            raise _Unfit(N_("The IBAN is not valid, or outside SEPA"))
        # A refund's BIC comes unchecked from a statement, so a malformed one is dropped.
        bic = bic if bic and _BIC.fullmatch(bic) else None
        if outside_eea(iban, bic) or outside_eea(own.iban, own.bic):
            address = structured_address(account, iban) if account else None
            if not bic or not address:
                raise _Unfit(N_("Outside the EEA, the BIC and the account's city and country are needed"))
            if not self.is_debit and not structured_address(self.entity):
                raise _Unfit(N_("Outside the EEA, the business entity's address is needed"))
            if not takes_addresses(own):
                raise _Unfit(_NO_ADDRESS_IN_2009)
        party = {"name": name, "iban": iban, "bic": bic, "address": address}
        return {**_BLANK_LINE, **party, "text": basic_text(text, 140, iban), "amount": size, "day": day}


def _stopped(entry: Entry, objection: Objection) -> LeftOut:
    awaits_release = objection.stop is Stop.HELD and not (objection.hold and objection.hold.until)
    reason = _HELD if awaits_release else objection.reason
    return _left_out(entry, reason, objection.stop.value, objection.detail, objection.remedy)


def _left_out(entry: Entry, *why: Any) -> LeftOut:
    size = abs(entry.payable_amount)
    return LeftOut(Entry.__tablename__, entry.id, entry.label, entry.account.name, size, entry.currency, *why)


def _checked_size(size: int, currency: str) -> int:
    if currency != CURRENCY:
        raise _Unfit(N_("SEPA moves euros only"))
    if size > MAX_AMOUNT:
        raise _Unfit(N_("The amount is more than one SEPA payment can carry"))
    return size


def _is_iban(iban: str) -> bool:
    """Test only the check digits. The full test, made when an IBAN is entered, is too slow to repeat for each line."""
    return bool(_IBAN.fullmatch(iban)) and int((iban[4:] + iban[:4]).translate(_LETTERS_AS_DIGITS)) % 97 == 1
