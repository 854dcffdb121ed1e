import pytest

from tests.support.post_office import PostOffice
from tests.support.reminding import Chaser


@pytest.fixture
def chaser(world, tmp_path):
    """A company on 2 March 2026, a Monday, with a mail server that is up."""
    world.clock.set("2026-03-02T09:00")
    post = PostOffice(world, tmp_path)
    post.open()
    yield Chaser(world, post)
    if post.running:
        post.running.stop()
