import pytest

from tests.support.reminding import Chaser


@pytest.fixture
def chaser(world, post_office):
    """A company on 2 March 2026, a Monday, with a mail server that is up."""
    world.clock.set("2026-03-02T09:00")
    post_office.open()
    return Chaser(world, post_office)
