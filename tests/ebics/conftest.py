import pytest

from tests.support.ebics import make_ready, new_access, quick_keys  # noqa: F401


@pytest.fixture
def bank(world, quick_keys):  # noqa: F811
    return world.sandbox.bank


@pytest.fixture
def access(world, bank):
    ready = make_ready(world, new_access(world))
    bank.calls.clear()
    return ready
