"""The set-up file. All of it is applied or none, and applying it again changes nothing."""

import os
import tomllib
from collections.abc import Callable, Mapping
from typing import Any

from shared.core.db import transaction
from shared.core.errors import Refusal
from shared.ledger.entities import find_entity
from shared.providers.configuration import save_provider
from shared.setup.entities import save_bank_account, save_entity
from shared.tables.decoding import decode


def apply_setup(content: bytes) -> dict[str, int]:
    """Returns how many of each kind the file holds."""
    try:
        document = tomllib.loads(decode(content))
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"The set-up file is not valid TOML: {error}") from error
    for name, tables in document.items():
        if name not in _SECTIONS:
            raise Refusal(f"The set-up file has an unknown section “{name}”. Known are: {', '.join(_SECTIONS)}.")
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise Refusal(f"Write the section as [[{name}]], with two brackets.")
    with transaction():
        for name, save in _SECTIONS.items():
            for number, table in enumerate(document.get(name, []), 1):
                try:
                    save({key: _resolved(value) for key, value in table.items()})
                except Refusal as refusal:
                    raise Refusal(f"[[{name}]] number {number}: {refusal}") from None
    return {name: len(document.get(name, [])) for name in _SECTIONS}


def _resolved(value: Any) -> Any:
    if not (isinstance(value, str) and value.startswith("env:")):
        return value
    if not os.environ.get(value[4:]):
        raise Refusal(f"The environment variable {value[4:]} is not set.")
    return os.environ[value[4:]]


def _take(values: dict[str, Any], name: str) -> str:
    if not values.get(name):
        raise Refusal(f"“{name}” is missing.")
    return str(values.pop(name))


def _entity(values: dict[str, Any]) -> None:
    save_entity(_take(values, "slug"), values)


def _bank_account(values: dict[str, Any]) -> None:
    save_bank_account(find_entity(values.pop("entity", None)), _take(values, "iban"), values)


def _provider(values: dict[str, Any]) -> None:
    slugs = values.pop("entities", [])
    values["entity_ids"] = sorted(find_entity(slug).id for slug in (slugs if isinstance(slugs, list) else [slugs]))
    save_provider(_take(values, "name"), _take(values, "kind"), values)


_SECTIONS: Mapping[str, Callable[[dict[str, Any]], None]] = {
    "entity": _entity,
    "bank_account": _bank_account,
    "provider": _provider,
}
