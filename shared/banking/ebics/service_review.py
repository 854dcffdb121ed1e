"""A single review of the services that release 1.0.0 chose, which went by their version before their meaning."""

from shared.banking.ebics import presets
from shared.banking.ebics.accesses import BankAccess
from shared.core.audit import Action
from shared.core.db import get, transaction
from shared.core.i18n import N_
from shared.core.tasks import TaskKind

CORRECTED = Action("ebics.service_corrected", N_("The service %(old)s did not fit its purpose. Now in use: %(new)s"))
DOUBTFUL = TaskKind(
    "ebics_services",
    N_("Check the services of a bank access"),
    N_(
        "An earlier release may have chosen the wrong services from the bank's list: %(services)s. Compare them with "
        "the list under “Edit the services”, and save your choice."
    ),
    N_("Review the bank access"),
    dismissible=True,
)


def review_services(access_id: int) -> None:
    """Replace the services that cannot serve their purpose, and raise a task for those that are only unusual.

    An unusual one, such as transfers with the Verification of Payee, stays, because a user may have chosen it.
    """
    if get(BankAccess, access_id).services_reviewed:
        return
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        access.services_reviewed = True
        permissions = contract.permissions if (contract := access.contract) else []
        usual = presets.preset(access.country)
        best = presets.fitted(usual, permissions) if permissions else usual
        services, doubtful = access.services, []
        for purpose, service in access.services.items():
            better = best.get(purpose)
            if not presets.serves(purpose, service):
                del services[purpose]
                services |= {purpose: better} if better else {}
                CORRECTED.record(access, old=str(service), new=str(better or "-"))
            elif better is None or presets.distance(purpose, service) > presets.distance(purpose, better):
                doubtful.append(str(service))
        access.services = services
        if doubtful:
            DOUBTFUL.open(access, services=", ".join(dict.fromkeys(doubtful)))
