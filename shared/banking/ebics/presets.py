"""The services (BTF) that we use, and their usual names by country. The bank's own list wins over these."""

from collections.abc import Iterable
from enum import StrEnum

from shared.banking.ebics.h005.contract import Permission
from shared.banking.ebics.h005.services import Service
from shared.core.i18n import N_


class Purpose(StrEnum):
    CORE_DEBITS = N_("Core direct debits")
    B2B_DEBITS = N_("B2B direct debits")
    TRANSFERS = N_("Credit transfers")
    STATEMENTS = N_("Statements")
    BATCH_DETAILS = N_("Details of batch bookings")
    DEBIT_REPORTS = N_("Status reports on debits")
    TRANSFER_REPORTS = N_("Status reports on transfers")


_MESSAGES = ("pain.008", "pain.008", "pain.001", "camt.053", "camt.054", "pain.002", "pain.002")
_NAMES = {
    "DE": "SDD/-/COR/- SDD/-/B2B/- SCT/-/-/- EOP/DE/-/ZIP STM/DE/-/ZIP REP/DE/SDD/ZIP REP/DE/SCT/ZIP",
    "AT": "SDD/AT/COR/- SDD/AT/B2B/- SCT/AT/-/- EOP/AT/-/ZIP STM/AT/-/ZIP PSR/AT/-/ZIP PSR/AT/-/ZIP",
    "CH": "SDD/GLB/COR/- SDD/GLB/B2B/- MCT/CH/-/- EOP/CH/-/ZIP REP/CH/-/ZIP PSR/CH/-/ZIP PSR/CH/-/ZIP",
    "FR": "SDD/GLB/COR/- SDD/GLB/B2B/- SCT/GLB/-/- EOP/GLB/-/ZIP REP/GLB/-/ZIP PSR/GLB/-/ZIP PSR/GLB/-/ZIP",
}
_VERSIONS = {"pain.008": "08", "pain.001": "09", "camt.053": "08", "camt.054": "08", "pain.002": "10"}

COUNTRIES = tuple(_NAMES)
MESSAGE_OF = dict(zip(Purpose, _MESSAGES, strict=True))


def preset(country: str) -> dict[Purpose, Service]:
    """Swiss banks name the message's version; the others that we know of do not."""
    return {
        purpose: Service.parse(f"{name}/{message}/{_VERSIONS[message] if country == 'CH' else '-'}")
        for purpose, name, message in zip(Purpose, _NAMES[country].split(), _MESSAGES, strict=True)
    }


def serves(purpose: Purpose, service: Service) -> bool:
    """We upload bare files, and no instant payments."""
    if service.message != MESSAGE_OF[purpose]:
        return False
    if purpose in (Purpose.CORE_DEBITS, Purpose.B2B_DEBITS):
        return not service.container and (service.option == "B2B") == (purpose is Purpose.B2B_DEBITS)
    if purpose is Purpose.TRANSFERS:
        return not service.container and service.name in ("SCT", "MCT")
    other = {Purpose.DEBIT_REPORTS: "SCT", Purpose.TRANSFER_REPORTS: "SDD"}.get(purpose)
    return service.container in ("", "ZIP") and service.option != other


def fitted(chosen: dict[Purpose, Service], permissions: Iterable[Permission]) -> dict[Purpose, Service]:
    """For each purpose what was chosen if the bank permits it, else the nearest that it does permit, else nothing."""
    permitted, services = [permission.service for permission in permissions], {}
    for purpose in Purpose:
        wanted = chosen.get(purpose) or preset("DE")[purpose]
        scores = {
            service: (
                service == wanted,
                service.version in ("", _VERSIONS[service.message]),
                service.option == wanted.option,
                service.name == wanted.name,
                service.scope == wanted.scope,
            )
            for service in permitted
            if serves(purpose, service)
        }
        if scores:
            services[purpose] = max(scores, key=scores.__getitem__)
    return services
