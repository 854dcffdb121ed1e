import pytest

from tests.support.running import Desk


@pytest.fixture(params=["stripe", "mollie", "adyen"])
def desk(world, request):
    return Desk(world, request.param)


@pytest.fixture
def stripe_desk(world):
    return Desk(world, "stripe")
