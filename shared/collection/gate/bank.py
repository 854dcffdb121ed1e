"""What the gate needs to know from the bank, and waiting for statements that could not be fetched.

Banking builds on collection, so this package cannot import it. `shared.wiring` plugs banking's part in.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Protocol

from sqlalchemy import select

from shared.collection.gate.state import GateState, locked_state
from shared.core import clock
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry

LONGEST_WAIT = timedelta(3)

WAITING = TaskKind(
    "collection_waits",
    N_("Collection waits for the bank statements"),
    N_(
        "Scheduled collection waits for up to three days, because customers may have paid by transfer and the "
        "statements could not be fetched: %(cause)s"
    ),
    N_("Review"),
)
WENT_ON = TaskKind(
    "collected_without_statements",
    N_("Collecting without bank statements"),
    N_(
        "No statements could be fetched for three days, so scheduled collection has gone on. Customers who paid by "
        "transfer meanwhile may pay twice. Import the statements by hand, and mend the bank access: %(cause)s"
    ),
    N_("Review"),
)


class Bank(Protocol):
    def has_undecided_items(self) -> bool:
        """Tell whether any incoming statement item still awaits a decision."""

    def possible_payments(self, entity_id: int, entries: Sequence[Entry]) -> dict[int, int]:
        """Return, by entry id, the id of an undecided statement item that may be the entry's payment."""

    def catch_up(self, entity_id: int, *, fetch: bool) -> list[str]:
        """Match the undecided items, after fetching new statements if asked to. Returns what went wrong."""


_plugged_in: list[Bank] = []


def use_bank(implementation: Bank) -> None:
    _plugged_in[:] = [implementation]


def bank() -> Bank:
    if not _plugged_in:
        raise RuntimeError("shared.wiring.connect() was not called, so the gate cannot see bank items.")
    return _plugged_in[0]


def waits_for_statements(entity_id: int) -> bool:
    since = db.session.scalar(select(GateState.statements_missing_since).filter_by(entity_id=entity_id))
    return since is not None and clock.now() < since + LONGEST_WAIT


def note_statements(entity_id: int, problems: Sequence[str]) -> None:
    """Record whether the statements were fetched before a scheduled collection, and open or close the task for it."""
    with transaction():
        state, entity = locked_state(entity_id), get(BusinessEntity, entity_id)
        state.statements_missing_since = (state.statements_missing_since or clock.now()) if problems else None
        wanted = (WAITING if waits_for_statements(entity_id) else WENT_ON) if problems else None
        for task in (WAITING, WENT_ON):
            if task is wanted:
                task.open(entity, cause=" ".join(problems))
            else:
                task.close(entity)
