"""Business transaction formats (BTF): how EBICS 3.0 names a kind of file."""

import re
from dataclasses import astuple, dataclass
from typing import Self

from shared.banking.ebics.h005.documents import E, Element, one, optional, text

_NOTATION = re.compile(
    r"([A-Z0-9]{3})/(-|[A-Z0-9]{2,3})/(-|[A-Z0-9]{3,10})/(-|SVC|XML|ZIP)/([a-z0-9.]{1,10})"
    r"(?:/(-|[0-9]{2,3})(?:/(-|[0-9]{2,3})(?:/(-|[A-Z0-9]{1,4}))?)?)?"
)


@dataclass(frozen=True)
class Service:
    """The name of a service. Banks compare every field exactly, so an empty field is not a wildcard."""

    name: str
    scope: str
    option: str
    container: str
    message: str
    version: str = ""
    variant: str = ""
    format: str = ""

    @classmethod
    def parse(cls, notation: str) -> Self:
        """Read a service from its fields in order, with a dash for an empty one: EOP/CH/-/ZIP/camt.053/08."""
        if not (found := _NOTATION.fullmatch("".join(notation.split()))):
            raise ValueError(f"{notation!r} is not a service.")
        return cls(*(part.strip("-") for part in found.groups("")))

    def __str__(self) -> str:
        return "/".join(part or "-" for part in astuple(self)).rstrip("/-")

    @classmethod
    def from_element(cls, service: Element) -> Self:
        container, message = optional(service, "Container"), one(service, "MsgName")
        return cls(
            text(service, "ServiceName"),
            text(service, "Scope"),
            text(service, "ServiceOption"),
            "" if container is None else container.get("containerType", ""),
            text(service, "MsgName"),
            *(message.get(name, "") for name in ("version", "variant", "format")),
        )

    def element(self) -> Element:
        service: Element = E.Service(E.ServiceName(self.name))
        if self.scope:
            service.append(E.Scope(self.scope))
        if self.option:
            service.append(E.ServiceOption(self.option))
        if self.container:
            service.append(E.Container(containerType=self.container))
        details = {"version": self.version, "variant": self.variant, "format": self.format}
        service.append(E.MsgName(self.message, {name: value for name, value in details.items() if value}))
        return service
