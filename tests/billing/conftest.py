import pytest

from tests.support.lists import Desk


@pytest.fixture
def desk(world, tmp_path):
    world.clock.set("2026-12-24T10:00")
    return Desk(world, tmp_path)
