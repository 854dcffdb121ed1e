"""The foot of the home page: the next and last runs, and how providers and banks are doing.

A feature adds its lines with @runs.source or @connections.source. They are folded away, but for those that are Trouble.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

from markupsafe import Markup

from backoffice.panels import Column, table_panel
from shared.core.i18n import N_, _

HealthRow = tuple[Any, Any, Any]
Source = Callable[[], Iterable[HealthRow]]


class Trouble(NamedTuple):
    """A row that tells of something wrong."""

    name: Any
    state: Any
    details: Any


def health_row(name: Any, state: Any, details: Any, *, wrong: object) -> HealthRow:
    return Trouble(name, state, details) if wrong else (name, state, details)


@dataclass
class HealthTable:
    title: str
    headings: tuple[str, str, str]
    empty: str
    _sources: list[Source] = field(default_factory=list, init=False)

    def source(self, lines: Source) -> Source:
        """Add a function that yields rows for this table.

        A row has one cell for each heading, as a Column's cell has.
        """
        self._sources.append(lines)
        return lines

    def lines(self) -> list[HealthRow]:
        return [line for source in self._sources for line in source()]

    def __call__(self, lines: list[HealthRow] | None = None) -> Markup:
        columns = [Column(heading, itemgetter(place)) for place, heading in enumerate(self.headings)]
        return table_panel(_(self.title), columns, self.lines() if lines is None else lines, empty=_(self.empty))


runs = HealthTable(N_("Runs"), (N_("Job"), N_("Last run"), N_("Next run")), N_("No run is scheduled."))
connections = HealthTable(
    N_("Providers and banks"), (N_("Name"), N_("Status"), N_("Details")), N_("No provider or bank is connected yet.")
)
