"""Importing mandates, bank details and providers' tokens from a spreadsheet. Every row is checked first."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sqlalchemy import select
from stdnum import luhn

from shared.banking.instruments.details import (
    BankDetails,
    TokenDetails,
    checked_holder,
    checked_mandate_reference,
    checked_sepa_iban,
)
from shared.banking.instruments.management import MANDATES_LOCK
from shared.banking.sepa.orders import Scheme
from shared.core.addresses import checked_bic, checked_country
from shared.core.db import batches, db, exclusively, insert_rows, next_ids, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, Customer, KnownIban, accounts_by_number, ensure_accounts
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import ADDED, Instrument, InstrumentType
from shared.providers.configuration import Provider
from shared.tables.layout import Field, Kind, folded
from shared.tables.reading import BadRows, Options, Problem, Table, read_table

T = TypeVar("T")

_BATCH = 2000
_ADDRESS = ("street", "postal_code", "city", "country")


def _one_of(meanings: Mapping[T, str]) -> Callable[[str], T]:
    """Make a check that turns a word into its meaning. The first word of each meaning is shown in error messages."""
    words = {folded(word): meaning for meaning, spellings in meanings.items() for word in spellings.split()}

    def check(text: str) -> T:
        if folded(text) not in words:
            known = ", ".join(spellings.split()[0] for spellings in meanings.values())
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=text, known=known))
        return words[folded(text)]

    return check


def _token(text: str) -> str:
    """Refuse a token that looks like a card number.

    Adyen's tokens can have 16 digits too, but they start with 8 or 9, which the common cards do not.
    """
    digits = re.sub(r"[ -]", "", text)
    if re.fullmatch(r"[2-6][0-9]{12,18}", digits) and luhn.is_valid(digits):
        raise Refusal(_("This looks like a card number. Only the provider's token belongs here."))
    return text


_TYPES = {
    InstrumentType.SEPA: "sepa mandate mandat lastschrift sepalastschrift directdebit sepadirectdebit sepamandat",
    InstrumentType.ONLINE: "online onlinepayment onlinezahlung token card karte kreditkarte",
}
_SCHEMES = {Scheme.CORE: "core cor1 basis basislastschrift b2c", Scheme.B2B: "b2b firma firmen firmenlastschrift"}
_SEQUENCES = {False: "recurrent recurring rcur frst wiederkehrend mehrmalig", True: "one-off ooff once einmalig"}

FIELDS = (
    Field(
        "customer_number",
        N_("Customer number"),
        "customer no, customer nr, customer id, client number, client no, debtor number, kundennummer, kundennr, "
        "kunden id, kdnr, debitorennummer, debitorennr, debitor",
        required=True,
    ),
    Field("type", N_("Type"), "instrument type, kind, typ, art, zahlungsart", check=_one_of(_TYPES)),
    Field(
        "holder",
        N_("Account holder"),
        "account holder, holder name, debtor name, kontoinhaber, inhaber, zahlungspflichtiger, name, customer name, "
        "kundenname",
        check=checked_holder,
    ),
    Field("iban", N_("IBAN"), "debtor iban", check=checked_sepa_iban),
    Field("bic", N_("BIC"), "swift, swift code, bic swift, swift bic", check=checked_bic),
    Field(
        "mandate_reference",
        N_("Mandate reference"),
        "mandate id, mandate ref, mandate number, umr, mandatsreferenz, mandatsreferenznummer, mandatsnummer, "
        "mandats id, mandate, mandat",
        check=checked_mandate_reference,
    ),
    Field(
        "mandate_date",
        N_("Signed on"),
        "signed on, date of signature, signature date, signed, mandatsdatum, unterschriftsdatum, datum der "
        "unterschrift, unterschrieben am, erteilt am, date, datum",
        Kind.DATE,
    ),
    Field("scheme", N_("Scheme"), "mandate type, verfahren, lastschriftart, mandatsart", check=_one_of(_SCHEMES)),
    Field(
        "sequence", N_("Use"), "sequence type, frequency, sequenz, ausführung, verwendung", check=_one_of(_SEQUENCES)
    ),
    Field(
        "last_used",
        N_("Last collection elsewhere"),
        "last collection, last debit, letzter einzug, letzte verwendung, zuletzt verwendet, letzter einzug anderswo",
        Kind.DATE,
    ),
    Field("provider", N_("Provider"), "provider name, psp, anbieter, zahlungsanbieter"),
    Field(
        "provider_customer",
        N_("Provider's customer id"),
        "provider customer id, shopper reference, kunden id beim anbieter",
    ),
    Field("token", N_("Token"), "payment method id, stored payment method id", check=_token),
    Field("street", N_("Street"), "straße, address, adresse"),
    Field("postal_code", N_("Postal code"), "postcode, zip, plz, postleitzahl"),
    Field("city", N_("City"), "town, ort, stadt"),
    Field("country", N_("Country"), "country code, land", check=checked_country),
)
_NEEDED = {InstrumentType.SEPA: ("holder", "iban"), InstrumentType.ONLINE: ("provider", "provider_customer", "token")}


@dataclass(frozen=True, slots=True)
class NewInstrument:
    customer_number: str
    details: BankDetails | TokenDetails
    address: tuple[str | None, ...]

    @property
    def identity(self) -> Hashable:
        return _identity(self.customer_number, self.details)


@dataclass
class ImportResult:
    added: int = 0
    known: int = 0
    new_accounts: int = 0
    conflicts: list[str] = field(default_factory=list)  # known mandates that differ; they are left as they were


def _identity(customer_number: str, source: Any) -> Hashable:
    if token := getattr(source, "token", None):
        return customer_number, source.provider_id, token
    return source.mandate_key or (customer_number, source.iban)


def read_instruments(table: Table, entity: BusinessEntity) -> list[NewInstrument]:
    """Return the instruments in a table, or raise BadRows with every fault in it."""
    if not {"iban", "token"} & table.columns.keys():
        headings = ", ".join(filter(None, table.headings))
        raise Refusal(_("No column was found for iban or token. The headings are: %(headings)s.", headings=headings))
    problems: list[Problem] = []
    found: dict[Hashable, tuple[int, NewInstrument]] = {}
    providers = {name.casefold(): key for key, name in db.session.execute(select(Provider.id, Provider.name))}
    today = entity.today
    for row, values in table.records(problems):
        kind = values["type"] or (InstrumentType.ONLINE if values["token"] else InstrumentType.SEPA)
        faults = {name: _("This must not be empty.") for name in _NEEDED[kind] if not values[name]}
        details: BankDetails | TokenDetails
        if kind is InstrumentType.SEPA:
            details = BankDetails(
                **{name: values[name] for name in ("holder", "iban", "bic", "mandate_reference", "mandate_date")},
                scheme=values["scheme"] or Scheme.CORE,
                one_off=bool(values["sequence"]),
                last_used_on=values["last_used"],
            )
            faults |= details.faults(today)
        else:
            provider_id = providers.get((values["provider"] or "").casefold(), 0)
            details = TokenDetails(provider_id, values["provider_customer"], values["token"], values["holder"])
            if not provider_id:
                faults.setdefault("provider", _("There is no provider “%(name)s”.", name=values["provider"]))
        if not faults:
            new = NewInstrument(values["customer_number"], details, tuple(values[name] for name in _ADDRESS))
            first_row, first = found.setdefault(new.identity, (row, new))
            if first != new:
                faults["customer_number"] = _("Row %(row)s has the same instrument, with other data.", row=first_row)
        problems.extend(
            table.problem(row, name, message) if name in table.columns else Problem(row, name, message)
            for name, message in faults.items()
        )
    if problems:
        raise BadRows(problems)
    return [new for _row, new in found.values()]


def import_instruments(
    content: bytes,
    entity: BusinessEntity,
    options: Options | None = None,
    *,
    dry_run: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ImportResult:
    instruments = read_instruments(read_table(content, FIELDS, options), entity)
    return store_instruments(instruments, entity, dry_run=dry_run, progress=progress)


def store_instruments(
    instruments: Sequence[NewInstrument],
    entity: BusinessEntity,
    *,
    dry_run: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ImportResult:
    """Store the instruments that are not known yet.

    Each batch is committed separately, so importing the file again finishes an interrupted import.
    """
    result, done, new_numbers = ImportResult(), 0, set[str]()
    for batch in batches(instruments, _BATCH):
        with transaction():
            exclusively(MANDATES_LOCK)
            accounts = accounts_by_number({new.customer_number for new in batch})
            # A list may still use the number of a customer who was merged.
            current = {number: account.number for number, account in accounts.items()}
            batch = [
                replace(new, customer_number=current.get(new.customer_number, new.customer_number)) for new in batch
            ]
            accounts = {account.number: account for account in accounts.values()}
            fresh = _without_known(batch, entity.id, accounts, result)
            new_numbers.update(new.customer_number for new in fresh if new.customer_number not in accounts)
            if not dry_run:
                _add(fresh, entity.id)
        result.added, result.new_accounts, done = result.added + len(fresh), len(new_numbers), done + len(batch)
        progress(done, len(instruments))
    return result


def _without_known(
    instruments: list[NewInstrument], entity_id: int, accounts: dict[str, Account], result: ImportResult
) -> list[NewInstrument]:
    wanted = {new.identity: new for new in instruments}
    stored = select(Instrument.__table__, Account.number).join(Account, Account.id == Instrument.account_id)
    for condition in (
        Instrument.mandate_key.in_([key for key in wanted if isinstance(key, str)]),
        Instrument.account_id.in_([account.id for account in accounts.values()]),
    ):
        for known in db.session.execute(stored.where(Instrument.entity_id == entity_id, condition)):
            if (new := wanted.pop(_identity(known.number, known), None)) is None:
                continue
            if known.mandate_key and (new.customer_number, getattr(new.details, "iban", "")) != (
                known.number,
                known.iban,
            ):
                message = _("Mandate %(reference)s is known with another customer or IBAN. It was not changed.")
                result.conflicts.append(message % {"reference": known.mandate_reference})
            else:
                result.known += 1
    return list(wanted.values())


def _add(instruments: list[NewInstrument], entity_id: int) -> None:
    accounts = ensure_accounts(
        Customer(new.customer_number, new.details.holder or new.customer_number) for new in instruments
    )
    ids = next_ids(Instrument, len(instruments))
    rows = []
    for instrument_id, new in zip(ids, instruments, strict=True):
        account = accounts[new.customer_number]
        if any(new.address) and not account.city:
            account.street, account.postal_code, account.city, account.country = new.address
        rows.append({"id": instrument_id, "account_id": account.id, "entity_id": entity_id, **new.details.columns()})
    for kind in InstrumentType:
        insert_rows(Instrument, [row for row in rows if row["type"] is kind])
    ibans = [{"account_id": row["account_id"], "iban": row["iban"]} for row in rows if "iban" in row]
    insert_rows(KnownIban, ibans, skip_existing=True)
    ADDED.record_ids(Instrument, ids)
