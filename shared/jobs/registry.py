"""The jobs. A feature declares each of its own with @job; the schedule and the command line find them here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])


@dataclass(frozen=True)
class Job:
    name: str
    title: str
    run: Callable[..., object]
    cron: str
    per_entity: bool
    active: bool
    moves_money: bool
    is_wanted: Callable[[], bool] | None


JOBS: dict[str, Job] = {}


def job(
    name: str,
    title: str,
    *,
    cron: str,
    per_entity: bool = False,
    active: bool = True,
    moves_money: bool = False,
    is_wanted: Callable[[], bool] | None = None,
) -> Callable[[F], F]:
    """Declare a job and its default schedule; `active` says whether that schedule starts switched on.

    A `per_entity` job is called with the business entity's id, any other without arguments. A job owns its
    transactions, and must be safe to run twice, at the same time, and again after being killed.
    A restore switches off the schedule of one that `moves_money`. While `is_wanted`, it does not wait for its time.
    """

    def register(run: F) -> F:
        JOBS[name] = Job(name, title, run, cron, per_entity, active, moves_money, is_wanted)
        return run

    return register
