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
    runs_while_paused: bool = True
    is_offered: Callable[[], bool] | None = None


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
    runs_while_paused: bool | None = None,
    is_offered: Callable[[], bool] | None = None,
) -> Callable[[F], F]:
    """Declare a job and its default schedule; `active` says whether that schedule starts switched on.

    A `per_entity` job is called with the business entity's id, any other without arguments. A job owns its
    transactions, and must be safe to run twice, at the same time, and again after being killed.
    While the installation is paused, a job that `moves_money` waits, unless `runs_while_paused` says otherwise.
    Whenever `is_wanted` returns True, the job runs without waiting for its time. A job with `is_offered` gets its
    schedule only once that returns True.
    """

    def register(run: F) -> F:
        while_paused = not moves_money if runs_while_paused is None else runs_while_paused
        JOBS[name] = Job(name, title, run, cron, per_entity, active, moves_money, is_wanted, while_paused, is_offered)
        return run

    return register
