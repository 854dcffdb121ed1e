"""The set-up file. All of it is applied or none, and applying it again changes nothing."""

import os
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from shared.core.db import transaction
from shared.core.errors import Refusal
from shared.ledger.entities import find_entity
from shared.providers.configuration import save_provider, try_new_key
from shared.providers.key_change import KeyTrial
from shared.setup.entities import save_bank_account, save_entity
from shared.tables.decoding import decode

T = TypeVar("T")


def apply_setup(content: bytes) -> dict[str, int]:
    """Apply a set-up file. Returns how many entities, bank accounts and providers it holds."""
    try:
        document = tomllib.loads(decode(content))
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"The set-up file is not valid TOML: {error}") from error
    for name, tables in document.items():
        if name not in _SECTIONS:
            raise Refusal(f"The set-up file has an unknown section “{name}”. Known are: {', '.join(_SECTIONS)}.")
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise Refusal(f"Write the section as [[{name}]], with two brackets.")
    # Trying a new key calls its provider, which must not happen inside the transaction.
    trials = dict(_each(document, "provider", _try_key))
    if len(trials) < len(document.get("provider", [])):
        raise Refusal("Two [[provider]] sections have the same name.")
    sections: dict[str, Callable[[dict[str, Any]], None]] = {**_SECTIONS, "provider": partial(_provider, trials=trials)}
    with transaction():
        for name, save in sections.items():
            _each(document, name, save)
    return {name: len(document.get(name, [])) for name in _SECTIONS}


def _each(document: Mapping[str, Any], section: str, act: Callable[[dict[str, Any]], T]) -> list[T]:
    results = []
    for number, table in enumerate(document.get(section, []), 1):
        try:
            results.append(act({key: _resolved(value) for key, value in table.items()}))
        except Refusal as refusal:
            raise Refusal(f"[[{section}]] number {number}: {refusal}") from None
    return results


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


def _try_key(values: dict[str, Any]) -> tuple[str, KeyTrial | None]:
    name = _take(values, "name")
    return name, try_new_key(name, _take(values, "kind"), values)


def _provider(values: dict[str, Any], trials: dict[str, KeyTrial | None] | None = None) -> None:
    slugs = values.pop("entities", [])
    values["entity_ids"] = sorted(find_entity(slug).id for slug in (slugs if isinstance(slugs, list) else [slugs]))
    name = _take(values, "name")
    save_provider(name, _take(values, "kind"), values, trial=(trials or {}).get(name))


_SECTIONS: Mapping[str, Callable[[dict[str, Any]], None]] = {
    "entity": _entity,
    "bank_account": _bank_account,
    "provider": _provider,
}
