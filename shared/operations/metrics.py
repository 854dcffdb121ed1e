"""The installation's state in the text format of Prometheus.

Every figure is read from the database, so it is the same whichever web process is asked.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from sqlalchemy import select

from shared.core.call_log import CallTotal, store_totals
from shared.core.db import db
from shared.core.pause import is_paused
from shared.jobs.heartbeats import Source, last_beat
from shared.jobs.schedules import all_schedules
from shared.ledger.entities import all_entities
from shared.operations import backlogs
from shared.providers.configuration import all_providers

if TYPE_CHECKING:
    from prometheus_client import Metric

Samples = Iterable[tuple[Mapping[str, str], float]]


def exposition() -> tuple[bytes, str]:
    """The metrics as text, and its content type."""
    from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

    store_totals()
    return generate_latest(_Collector()), CONTENT_TYPE_PLAIN_0_0_4


class _Collector:
    def collect(self) -> Iterator["Metric"]:
        yield _metric("paused", "1 while nothing may be collected, paid out or sent.", [({}, is_paused())])
        for name, source in (("worker_last_alive", Source.WORKER), ("last_backup", Source.BACKUP)):
            yield _metric(f"{name}_timestamp_seconds", "0 if never.", [({}, _seconds(last_beat(source)))])
        yield from _jobs()
        yield _metric("backlog", "Rows that wait.", _sizes("queue", (*backlogs.FOR_WORKERS, *backlogs.FOR_STAFF)))
        yield _metric(
            "unknown_outcomes",
            "Charges, refunds and orders that were sent without an answer.",
            _sizes("kind", backlogs.UNKNOWN_OUTCOMES),
        )
        tasks = backlogs.open_tasks_by_kind()
        yield _metric("open_tasks", "Tasks that need a person.", [({"kind": kind}, tasks[kind]) for kind in tasks])
        yield from _providers()


def _jobs() -> Iterator["Metric"]:
    slugs = {entity.id: entity.slug for entity in all_entities()}
    # The label is not called "job", because Prometheus sets that one itself.
    active = [({"name": s.job_name, "entity": slugs.get(s.scope, "")}, s) for s in all_schedules() if s.active]
    yield _metric(
        "job_last_success_timestamp_seconds",
        "When the last scheduled run that succeeded began; 0 if never.",
        [(labels, _seconds(schedule.last_success_at)) for labels, schedule in active],
    )
    yield _metric(
        "job_failed",
        "1 if the last scheduled run failed.",
        [(labels, schedule.last_error is not None) for labels, schedule in active],
    )


def _providers() -> Iterator["Metric"]:
    yield _metric(
        "provider_stopped",
        "1 if Tallyport has paused or deactivated the provider because of errors.",
        [({"name": p.name}, p.kept_failing or p.paused_at is not None) for p in all_providers()],
    )
    totals = [({"provider": row.provider, "result": row.result}, row) for row in db.session.scalars(select(CallTotal))]
    yield _metric("provider_calls_total", "HTTP calls to providers.", [(labels, row.calls) for labels, row in totals])
    yield _metric(
        "provider_call_seconds_total",
        "Time spent in HTTP calls to providers.",
        [(labels, row.milliseconds / 1000) for labels, row in totals],
    )


def _metric(name: str, description: str, samples: Samples) -> "Metric":
    from prometheus_client import Metric

    kind = "counter" if name.endswith("_total") else "gauge"
    metric = Metric(f"tallyport_{name.removesuffix('_total')}", description, kind)
    for labels, value in samples:
        metric.add_sample(f"tallyport_{name}", dict(labels), float(value))
    return metric


def _sizes(label: str, counted: Sequence[backlogs.Backlog]) -> Samples:
    return [({label: name}, size) for name, size in backlogs.sizes(counted).items()]


def _seconds(moment: datetime | None) -> float:
    return moment.timestamp() if moment else 0
