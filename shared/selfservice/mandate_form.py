"""What a customer enters for a mandate, and what is wrong with it. A mistake is named by the key of a page text."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

from babel import Locale
from sqlalchemy import select
from stdnum import iban as ibans
from stdnum import numdb
from stdnum.iso7064 import mod_97_10

from shared.banking.instruments.details import checked_holder
from shared.banking.sepa.area import in_sepa, outside_eea
from shared.banking.sepa.characters import basic_text
from shared.banking.sepa.orders import CURRENCY
from shared.core.addresses import checked_bic
from shared.core.db import db
from shared.core.errors import Refusal
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.providers.wire import one_line

LONGEST = {"holder": 70, "iban": 60, "city": 35, "bic": 20, "street": 70, "postal_code": 16, "country": 2}
ADDRESS = ("bic", "street", "postal_code", "country")  # asked for only where a bank is outside the EEA


class Mistake(NamedTuple):
    text: str
    values: Mapping[str, object] = {}


@dataclass(frozen=True)
class Debtor:
    holder: str = ""
    iban: str = ""
    city: str = ""
    bic: str = ""
    street: str = ""
    postal_code: str = ""
    country: str = ""

    @classmethod
    def typed(cls, form: Mapping[str, str]) -> "Debtor":
        given = {field.name: one_line(form.get(field.name, ""), LONGEST[field.name]) for field in fields(cls)}
        codes = {"iban": compact_iban(given["iban"]), "bic": given["bic"].replace(" ", "").upper()}
        return cls(**given | codes | {"country": given["country"].upper()})


def compact_iban(typed: str) -> str:
    """Remove what people copy along with an IBAN: its label, spaces, dots, dashes and invisible characters."""
    return re.sub(r"^IBAN:?", "", re.sub(r"[\s.\-\u200b-\u200f\u202a-\u202e\u2060\ufeff]", "", typed).upper())


def masked(iban: str) -> str:
    return f"{iban[:4]} ···· {iban[-4:]}"


def iban_mistake(iban: str, *, finished: bool = True) -> Mistake | None:
    """Return the first mistake in a compact IBAN. Being too short counts only once the customer has `finished`."""
    if strange := re.search(r"[^A-Z0-9]", iban):
        return Mistake("iban_character", {"character": strange[0]})
    if not re.fullmatch(r"[A-Z]{2}[0-9]{2}", iban[:4] + "DE00"[len(iban) :]):
        return Mistake("iban_start")
    if len(iban) < 2:
        return Mistake("iban_start") if finished else None
    if not in_sepa(iban):
        return Mistake("iban_country", {"country": iban[:2]})
    # The registry describes a country's accounts in runs such as 8!n, which is eight digits.
    runs = re.findall(r"(\d+)!([nac])", numdb.get("iban").info(iban[:2])[0][1]["bban"])
    kinds = "".join(kind * int(count) for count, kind in runs)
    for place, (character, kind) in enumerate(zip(iban[4:], kinds, strict=False), 5):
        if kind != "c" and character.isdigit() != (kind == "n"):
            return Mistake("iban_digit" if kind == "n" else "iban_letter", {"place": place, "character": character})
    length = 4 + len(kinds)
    if len(iban) > length or (finished and len(iban) < length):
        return Mistake("iban_length", {"country": iban[:2], "length": length, "count": len(iban)})
    return None if len(iban) < length or mod_97_10.is_valid(iban[4:] + iban[:4]) else Mistake("iban_check")


def needs_address(entity: BusinessEntity, debtor: Debtor) -> bool:
    own = entity.preferred_bank_account(CURRENCY)
    return outside_eea(debtor.iban, debtor.bic) or (own is not None and outside_eea(own.iban, own.bic))


def mistakes(entity: BusinessEntity, debtor: Debtor) -> dict[str, Mistake]:
    """Return the mistake in each field that has one."""
    wanted = ("holder", "city", *(ADDRESS if needs_address(entity, debtor) else ()))
    found = {name: Mistake("field_missing") for name in wanted if not basic_text(getattr(debtor, name), 70)}
    for name, check, text in (("holder", checked_holder, "field_missing"), ("bic", checked_bic, "bic_wrong")):
        try:
            if value := getattr(debtor, name):
                check(value)
        except Refusal:
            found[name] = Mistake(text)
    if debtor.country and not (debtor.country.isalpha() and debtor.country in Locale("en").territories):
        found["country"] = Mistake("country_wrong")
    if mistake := iban_mistake(debtor.iban):
        found["iban"] = mistake
    elif db.session.scalar(select(BankAccount.id).filter_by(iban=debtor.iban)):
        found["iban"] = Mistake("iban_ours")
    return found


def spaced(iban: str) -> str:
    return str(ibans.format(iban))
