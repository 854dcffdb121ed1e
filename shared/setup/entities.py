"""Making and changing business entities and their bank accounts."""

import re
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from anyascii import anyascii
from babel.core import get_global
from sqlalchemy import select

from shared.accounting.settings import ACCOUNTING_FIELDS, save_settings
from shared.banking.sepa.characters import is_identifier
from shared.core import addresses
from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import checked_currency, to_minor
from shared.jobs.schedules import follow_time_zones
from shared.ledger.entities import BankAccount, BusinessEntity, FreedMoney
from shared.ledger.references import checked_reference_pattern

ADDED = Action("setup.added", N_("Added"))
CHANGED = Action("setup.changed", N_("Changed: %(fields)s"))

Check = Callable[[Any], Any]
_AMOUNTS = ("write_off_up_to", "part_minimum")


def _text(check: Callable[[str], Any] = str.strip) -> Check:
    return lambda value: check(str(value)) if str(value if value is not None else "").strip() else None


def _switch(value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool):
        raise Refusal(_("It must be true or false."))
    return value


def _days(value: Any) -> int | None:
    if value is not None and (type(value) is not int or not 0 < value <= 36500):
        raise Refusal(_("It must be a number of days."))
    return value


def _payment_days(value: Any) -> int | None:
    if value is not None and (type(value) is not int or not 0 <= value <= 999):
        raise Refusal(_("It must be a number of days."))
    return value


def _size(minor: int | None) -> int | None:
    if minor is not None and minor < 0:
        raise Refusal(_("The amount cannot be negative."))
    return minor


def _lead_days(value: Any) -> int | None:
    if value is not None and (type(value) is not int or not 1 <= value <= 5):
        raise Refusal(_("It must be a number of days from 1 to 5."))
    return value


def _time_of_day(text: str) -> str:
    if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3])[:.]([0-5][0-9])(:00)?", text.strip())):
        raise Refusal(_("It must be a time of day such as 11:30."))
    return f"{found[1]:0>2}:{found[2]}"


def _initiator_id(text: str) -> str:
    if not is_identifier(text := text.strip()):
        raise Refusal(_("It can have up to 35 letters, digits and simple signs such as a hyphen."))
    return text


def _timezone(name: str) -> str:
    try:
        return ZoneInfo(name.strip()).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise Refusal(_("“%(value)s” is not a time zone such as Europe/Berlin.", value=name)) from None


def _strategy(name: str) -> FreedMoney:
    if name not in tuple(FreedMoney):
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=name, known=", ".join(FreedMoney)))
    return FreedMoney(name)


ENTITY_FIELDS: dict[str, Check] = {
    "company": _text(),
    "country": _text(addresses.checked_country),
    "currency": _text(checked_currency),
    "timezone": _text(_timezone),
    "locale": _text(addresses.checked_locale),
    "creditor_id": _text(addresses.checked_creditor_id),
    "email": _text(addresses.checked_email),
    "street": _text(),
    "postal_code": _text(),
    "city": _text(),
    "freed_money": _text(_strategy),
    "four_eyes": _switch,
    "apply_leftovers": _switch,
    "chargeback_days": _days,
    "link_days": _days,
    "part_payments": _switch,
    "part_minimum": _size,
    "vat_id": _text(addresses.checked_vat_id),
    "payment_days": _payment_days,
    "reference_pattern": _text(checked_reference_pattern),
    "write_off_up_to": _size,
}
BANK_ACCOUNT_FIELDS: dict[str, Check] = {
    "bic": _text(addresses.checked_bic),
    "bank_name": _text(),
    "currency": _text(checked_currency),
    **dict.fromkeys(("preferred", "active", "batch_debits", "batch_transfers", "collect_on_issue"), _switch),
    "sepa_2009": _switch,
    "lead_days": _lead_days,
    "cutoff_time": _text(_time_of_day),
    "debit_initiator_id": _text(_initiator_id),
    "transfer_initiator_id": _text(_initiator_id),
}


def save_entity(slug: str, values: Mapping[str, Any]) -> BusinessEntity:
    """Make or update an entity. Its slug is part of every link, so that never changes."""
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", slug):
        raise Refusal(_("A slug has up to 40 small letters, digits and hyphens; “%(value)s” does not fit.", value=slug))
    with transaction():
        exclusively("setup")
        entity = db.session.scalar(select(BusinessEntity).filter_by(slug=slug)) or BusinessEntity(slug=slug)
        own = {name: values[name] for name in values if name not in (*_AMOUNTS, *ACCOUNTING_FIELDS)}
        changed = _assign(entity, ENTITY_FIELDS, own)
        for name in ("company", "country"):
            if not getattr(entity, name):
                raise Refusal(_("The business entity “%(slug)s” needs “%(name)s”.", slug=slug, name=name))
        entity.currency = entity.currency or "EUR"
        for name in _AMOUNTS:  # an amount can be read only once the currency is known
            if name in values:
                size = None if values[name] is None else to_minor(str(values[name]), entity.currency)
                changed += _assign(entity, ENTITY_FIELDS, {name: size})
        entity.locale = entity.locale or "en"
        entity.timezone = entity.timezone or _usual_timezone(entity.country)
        _record(entity, changed)
        if accounting := {name: values[name] for name in values if name in ACCOUNTING_FIELDS}:
            save_settings(entity.id, accounting)
        if "timezone" in changed:
            follow_time_zones()
    return entity


def free_slug(company: str) -> str:
    """A slug from the company's name that no entity has yet."""
    words = re.findall(r"[a-z0-9]+", anyascii(company).lower()) or ["company"]
    taken = set(db.session.scalars(select(BusinessEntity.slug)))
    first = words[0][:30]
    return next(slug for number in count(1) if (slug := first if number == 1 else f"{first}-{number}") not in taken)


def save_bank_account(entity: BusinessEntity, iban: str, values: Mapping[str, Any]) -> BankAccount:
    iban = addresses.checked_iban(iban)
    with transaction():
        exclusively("setup")
        account = db.session.scalar(select(BankAccount).filter_by(iban=iban))
        account = account or BankAccount(entity_id=entity.id, iban=iban, currency=entity.currency)
        if account.entity_id != entity.id:
            raise Conflict(_("This bank account belongs to %(company)s.", company=account.entity.company))
        if values.get("preferred"):
            for other in db.session.scalars(select(BankAccount).filter_by(entity_id=entity.id, preferred=True)):
                other.preferred = other is account
            db.session.flush()
        _record(account, _assign(account, BANK_ACCOUNT_FIELDS, values))
    return account


def _assign(record: Record, checks: Mapping[str, Check], values: Mapping[str, Any]) -> list[str]:
    changed = []
    for name, given in values.items():
        if name not in checks:
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=name, known=", ".join(checks)))
        try:
            value = checks[name](given)
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}") from None
        if value != getattr(record, name) and (value is not None or record.__table__.c[name].nullable):
            setattr(record, name, value)
            changed.append(name)
    return changed


def _record(record: Record, changed: list[str]) -> None:
    if record.id is None:
        db.session.add(record)
        ADDED.record(record)
    elif changed:
        CHANGED.record(record, fields=", ".join(changed))


def _usual_timezone(country: str) -> str:
    zones = sorted(get_global("territory_zones").get(country, ()))
    capitals = {"DE": "Europe/Berlin", "ES": "Europe/Madrid", "PT": "Europe/Lisbon", "CY": "Asia/Nicosia"}
    return capitals.get(country) or (str(zones[0]) if len(zones) == 1 else "UTC")
