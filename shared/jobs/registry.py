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


JOBS: dict[str, Job] = {}


def job(name: str, title: str, *, cron: str, per_entity: bool = False, active: bool = True) -> Callable[[F], F]:
    """Declare a job and its default schedule; `active` says whether that schedule starts switched on.

    A `per_entity` job is called with the business entity's id, any other without arguments. A job owns its
    transactions, and must be safe to run twice, at the same time, and again after being killed.
    """

    def register(run: F) -> F:
        JOBS[name] = Job(name, title, run, cron, per_entity, active)
        return run

    return register
