"""The demo's story is told in chapters. Each feature adds its own, at the days on which it acts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from random import Random
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from sandbox.simulators.server import Sandbox

F = TypeVar("F", bound=Callable[["Stage"], None])

FIRST_DAY = 183
ENTITY = "sample"

_scenes: list[tuple[int, int, Callable[["Stage"], None]]] = []


@dataclass
class Stage:
    sandbox: "Sandbox"
    days_ago: int = FIRST_DAY
    random: Random = field(default_factory=lambda: Random(1))
    announcements: dict[str, str] = field(default_factory=dict)  # printed when the demo is ready

    def now(self) -> datetime:
        return datetime.now(UTC) - timedelta(days=self.days_ago)


def scene(days_ago: int | Iterable[int], order: int = 50) -> Callable[[F], F]:
    """Register a scene to be played on each of these days, with the clock turned back. A lower `order` goes first."""

    def register(play: F) -> F:
        _scenes.extend((-day, order, play) for day in ([days_ago] if isinstance(days_ago, int) else days_ago))
        return play

    return register


def play_all(stage: Stage) -> None:
    for day, _order, play in sorted(_scenes, key=lambda scene: scene[:2]):
        stage.days_ago = -day
        play(stage)
        stage.sandbox.deliver()
    stage.days_ago = 0
