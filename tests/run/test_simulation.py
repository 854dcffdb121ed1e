"""The fault simulation. SEEDS=0-999 runs those seeds in place of the quick set, and SEEDS=17 one of them."""

import os
import secrets

import pytest

from shared.providers.wire import JsonApi
from tests.support.simulation import Simulation

_first, _dash, _last = os.environ.get("SEEDS", "0-2").partition("-")


@pytest.mark.parametrize("seed", range(int(_first), int(_last or _first) + 1))
def test_the_books_equal_the_providers_and_nobody_paid_twice(world, monkeypatch, seed, record_property):
    simulation = Simulation(world, seed, monkeypatch)
    simulation.live()
    outcome = (simulation.charged_twice(), simulation.differences(), simulation.unfinished())
    assert outcome == ([], {}, []), f"Play it again with SEEDS={seed}"
    for name, count in simulation.seen.items():
        record_property(str(name), count)


def test_it_catches_a_key_that_is_made_anew_for_each_call(world, monkeypatch):
    call = JsonApi.call

    def under_a_new_key(api, *arguments, key=None, **query):
        return call(api, *arguments, key=key and secrets.token_hex(8), **query)

    monkeypatch.setattr(JsonApi, "call", under_a_new_key)
    simulation = Simulation(world, 1, monkeypatch)
    assert any(simulation.live() or simulation.charged_twice() for _life in range(10))
