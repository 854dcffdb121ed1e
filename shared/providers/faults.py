"""Errors of our own key, account, limits or settings at a provider. They raise one task and blame no customer.

Such an error pauses the provider: the run that met it makes no further call there, and nobody is invited to pay through
it. Each later run tries again with a few calls, and the pause ends when the error has gone.
"""

from sqlalchemy import update

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.providers.configuration import PAUSED_TASK, Provider, clear_pause
from shared.providers.gateway import Failure, FailureClass

# After this many "no such customer or payment" answers in a row, our key is taken to be at fault.
UNKNOWN_IN_A_ROW = 3

UNKNOWN_TO_PROVIDER = N_(
    "The provider does not know customers or payments that are saved here."
    " The key may belong to another account or mode."
)

PAUSED = Action("provider.paused", N_("Paused. %(cause)s"))
NOT_SET_UP_TASK = TaskKind(
    "provider_not_set_up",
    N_("A provider is not set up for a payment"),
    N_("Your account at “%(name)s” is not set up for a payment's method or currency. Other payments go on. %(cause)s"),
    N_("Check the provider"),
    dismissible=True,
)


def note_failure(provider_id: int, failure: Failure) -> None:
    """Tell staff about a failure that is our own fault, and ignore any other."""
    if failure.kind is FailureClass.CONFIGURATION:
        pause_provider(provider_id, failure.message)
    elif failure.kind is FailureClass.NOT_SET_UP:
        with transaction():
            provider = get(Provider, provider_id)
            NOT_SET_UP_TASK.open(provider, name=provider.name, cause=failure.message)


def pause_provider(provider_id: int, cause: str) -> None:
    """Pause a provider and raise its task. Nothing happens if it is already paused or is inactive."""
    running = update(Provider).where(Provider.id == provider_id, Provider.active, Provider.paused_at.is_(None))
    with transaction():
        if db.session.scalar(running.values(paused_at=clock.now(), pause_cause=cause).returning(Provider.id)):
            provider = get(Provider, provider_id)
            PAUSED.record(provider, cause=cause)
            PAUSED_TASK.open(provider, name=provider.name, cause=cause)


def resume_provider(provider_id: int) -> None:
    with transaction():
        clear_pause(get(Provider, provider_id, lock=True))
