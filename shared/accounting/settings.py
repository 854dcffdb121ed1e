"""Changing an entity's accounting settings, from the screen, the set-up file and the API."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from shared.accounting.charts import CHARTS, DEFAULTS, account_name, fits_datev, settings_of
from shared.accounting.postings import TAXED, Purpose
from shared.accounting.records import AccountingSettings
from shared.billing.terms import percent_text
from shared.core.addresses import checked_iban
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.entities import BusinessEntity

CHANGED = Action("accounting.changed", N_("Accounting settings changed: %(fields)s"))


def checked_tax_rate(value: Any) -> str:
    """A percentage as people type it, such as "5,5 %", in the form that invoices store."""
    try:
        rate = Decimal(str(value).replace("%", "").replace(",", ".").strip())
    except InvalidOperation:
        rate = Decimal(-1)
    if not rate.is_finite() or not 0 <= rate <= 100 or rate != round(rate, 4):
        raise Refusal(_("A tax rate must lie between 0 and 100 percent."))
    return percent_text(abs(rate))


def checked_key(key: str) -> str:
    name, _colon, detail = (part.strip() for part in key.partition(":"))
    known = [purpose for purpose in Purpose if purpose is not Purpose.CUSTOMER]
    if name not in known or (detail and name not in (*TAXED, Purpose.BANK, Purpose.CLEARING)):
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=key, known=", ".join(known)))
    if not detail:
        return name
    check = checked_tax_rate if name in TAXED else checked_iban if name == Purpose.BANK else str
    return f"{name}:{check(detail)}"


def _accounts(given: Any) -> dict[str, str] | None:
    if not isinstance(given, Mapping):
        raise Refusal(_("It must give each account's number, such as {transit = 1360}."))
    numbers = {checked_key(key): str(number).strip() for key, number in given.items() if number is not None}
    for number in filter(None, numbers.values()):
        if not re.fullmatch(r"[0-9A-Za-z][0-9A-Za-z._:-]{0,39}(/[0-9]{1,4})?", number):
            raise Refusal(
                _("“%(value)s” is not an account number such as 8400, or 8200/3 with a tax key.", value=number)
            )
    return {key: number for key, number in numbers.items() if number} or None


def _chart(value: Any) -> str | None:
    name = re.sub(r"[\s-]", "", str(value)).upper()
    if name not in (*CHARTS, "OWN"):
        raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=value, known="SKR03, SKR04, own"))
    return None if name == "OWN" else name


def _between(least: int, most: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        text = str(value).strip()
        if not re.fullmatch("[0-9]{1,9}", text) or not least <= int(text) <= most:
            raise Refusal(_("It must be a number from %(least)s to %(most)s.", least=least, most=most))
        return int(text)

    return check


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise Refusal(_("It must be true or false."))
    return value


ACCOUNTING_FIELDS: dict[str, Callable[[Any], Any]] = {
    "chart": _chart,
    "accounts": _accounts,
    "account_length": _between(4, 8),
    "fiscal_year_start": _between(1, 12),
    "datev_consultant": _between(1001, 9_999_999),
    "datev_client": _between(1, 99_999),
    "hand_over_invoices": _switch,
    "hand_over_bank": _switch,
    "default_tax_rate": checked_tax_rate,
}


def save_settings(entity_id: int, values: Mapping[str, Any]) -> AccountingSettings:
    """Change the settings that `values` names. An empty value puts the default back."""
    if isinstance(values.get("chart"), Mapping):  # one's own accounts, in place of a chart's name
        values = {**values, "chart": None, "accounts": values["chart"]}
    with transaction():
        exclusively("setup")
        entity, settings, changed = get(BusinessEntity, entity_id), settings_of(entity_id), []
        for name, given in values.items():
            try:
                value = DEFAULTS.get(name) if given is None or given == "" else ACCOUNTING_FIELDS[name](given)
            except Refusal as refusal:
                raise Refusal(f"{name}: {refusal}") from None
            if value != getattr(settings, name):
                setattr(settings, name, value)
                changed.append(name)
        _check_for_datev(settings)
        if changed:
            db.session.add(settings)
            CHANGED.record(entity, fields=", ".join(changed))
    return settings


def _check_for_datev(settings: AccountingSettings) -> None:
    if (settings.datev_consultant is None) != (settings.datev_client is None):
        raise Refusal(_("DATEV needs both the consultant number and the client number."))
    for key, number in (settings.accounts or {}).items() if settings.uses_datev else ():
        if not fits_datev(number.partition("/")[0], settings.account_length):
            message = _("%(account)s: DATEV cannot take “%(value)s” while accounts have %(length)s digits.")
            raise Refusal(message % {"account": account_name(key), "value": number, "length": settings.account_length})
