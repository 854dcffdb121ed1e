"""The EBICS services (BTF) that we use: their usual names in each country, and choosing them from the bank's list."""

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

# The options that we know for each purpose, with how far their meaning is from it. VOO opts out of the Verification of
# Payee and VOI opts in. XABK and XQRR are Swiss batch details for only some kinds of payment.
_DISTANCES = {
    Purpose.CORE_DEBITS: {"COR": 0, "": 1},
    Purpose.B2B_DEBITS: {"B2B": 0},
    Purpose.TRANSFERS: {"": 0, "VOO": 0, "VOI": 1},
    Purpose.STATEMENTS: {"": 0},
    Purpose.BATCH_DETAILS: {"": 0, "XABK": 1, "XQRR": 2},
    Purpose.DEBIT_REPORTS: {"SDD": 0, "": 0},
    Purpose.TRANSFER_REPORTS: {"SCT": 0, "MCT": 0, "": 0},
}
UNKNOWN = 9
# Options under which the same message carries something else: notices of single bookings (XDCI), instant payments
# (SCI), results of the Verification of Payee (VOP), or reports on the other kind of order.
_OTHER_MEANINGS = {
    Purpose.BATCH_DETAILS: ("XDCI", "SCI"),
    Purpose.DEBIT_REPORTS: ("SCT", "MCT", "SCI", "VOP", "VOI", "VOO"),
    Purpose.TRANSFER_REPORTS: ("SDD", "SCI"),
}

COUNTRIES = tuple(_NAMES)
MESSAGE_OF = dict(zip(Purpose, _MESSAGES, strict=True))


def preset(country: str) -> dict[Purpose, Service]:
    """Return a country's usual service for each purpose. Only Swiss banks are known to name the message's version."""
    return {
        purpose: Service.parse(f"{name}/{message}/{_VERSIONS[message] if country == 'CH' else '-'}")
        for purpose, name, message in zip(Purpose, _NAMES[country].split(), _MESSAGES, strict=True)
    }


def serves(purpose: Purpose, service: Service) -> bool:
    """Whether a user may choose a service for a purpose. We upload no containers and no instant payments."""
    if service.message != MESSAGE_OF[purpose] or service.option in _OTHER_MEANINGS.get(purpose, ()):
        return False
    if purpose in (Purpose.CORE_DEBITS, Purpose.B2B_DEBITS):
        return not service.container and (service.option == "B2B") == (purpose is Purpose.B2B_DEBITS)
    if purpose is Purpose.TRANSFERS:
        return not service.container and service.name in ("SCT", "MCT")
    return service.container in ("", "ZIP")


def distance(purpose: Purpose, service: Service) -> int:
    """Tell how far a service's meaning is from a purpose: 0 if it is just that, and at most `UNKNOWN`."""
    if service.message == "pain.008" and service.name != "SDD":  # such as XDD, which is not a SEPA debit
        return UNKNOWN
    # Any statement is better than none, because collection waits for the statements.
    return _DISTANCES[purpose].get(service.option, 1 if purpose is Purpose.STATEMENTS else UNKNOWN)


def fitted(chosen: dict[Purpose, Service], permissions: Iterable[Permission]) -> dict[Purpose, Service]:
    """Choose a service for each purpose from those that the bank permits.

    A `chosen` service stays if the bank permits it. Otherwise the nearest in meaning takes its place, and the version
    decides only between equals. A purpose gets no service rather than one whose meaning we do not know.
    """
    permitted, services = [permission.service for permission in permissions], {}
    for purpose in Purpose:
        wanted = chosen.get(purpose) or preset("DE")[purpose]
        scores = {
            service: (
                service == wanted,
                service.option == wanted.option and distance(purpose, wanted) > 0,  # a user's deliberate choice
                -distance(purpose, service),
                service.version in ("", _VERSIONS[service.message]),
                service.option == wanted.option,
                service.name == wanted.name,
                service.scope == wanted.scope,
            )
            for service in permitted
            if serves(purpose, service) and (service == wanted or distance(purpose, service) < UNKNOWN)
        }
        if scores:
            services[purpose] = max(scores, key=scores.__getitem__)
    return services
