"""The fault simulation. SEEDS=0-999 runs those seeds in place of the quick set, and SEEDS=17,40 two of them."""

import os

import pytest

from shared.core.db import db
from tests.support.ebics import quick_keys  # noqa: F401
from tests.support.operator import Operator
from tests.support.simulation.guards import GUARDS
from tests.support.simulation.life import live

pytestmark = pytest.mark.usefixtures("quick_keys")


def _seeds():
    for part in os.environ.get("SEEDS", "0-3").split(","):
        first, _dash, last = part.partition("-")
        yield from range(int(first), int(last or first) + 1)


@pytest.mark.parametrize("seed", list(_seeds()))
def test_nobody_is_charged_beyond_what_is_owed_and_no_money_is_missing(app, tmp_path, seed, record_property):
    chosen = os.environ.get("FEATURES")
    life = live(app, tmp_path, seed, chosen.split(",") if chosen else None)
    for event, count in life.seen.items():
        record_property(event, count)
    assert not life.judge.findings, f"Play it again with SEEDS={seed}\n{life.story()}"


@pytest.mark.parametrize("database", ["sqlite"])
@pytest.mark.parametrize("name", GUARDS)
def test_it_catches_a_guard_that_is_taken_out(app, tmp_path, monkeypatch, name, record_property):
    guard, operator = GUARDS[name], Operator(None, tmp_path)
    empty = operator.snapshot()
    guard.take_out(monkeypatch)
    for seed in range(guard.first_seed, guard.first_seed + 40):
        operator.put_back(empty)
        db.session.remove()
        (folder := tmp_path / str(seed)).mkdir()
        life = live(app, folder, seed, guard.features.split(","), guard.rules, guard.script.split())
        if life.judge.has_found(guard.rules):
            record_property("seed", seed)
            return
    pytest.fail(f"No life went wrong without the guard: {name}")
