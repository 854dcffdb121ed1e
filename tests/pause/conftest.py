import pytest

from tests.support.ebics import make_ready, new_access, quick_keys  # noqa: F401
from tests.support.operator import Operator
from tests.support.running import Desk


@pytest.fixture
def operator(world, tmp_path):
    return Operator(world, tmp_path)


@pytest.fixture(params=["stripe", "mollie"])
def desk(world, request):
    """A provider that can be asked what happened."""
    return Desk(world, request.param)


@pytest.fixture
def stripe_desk(world):
    return Desk(world, "stripe")


@pytest.fixture
def bank(world, quick_keys):  # noqa: F811
    make_ready(world, new_access(world))
    return world.sandbox.bank
