"""How often to ask a provider about something that takes long. Stripe allows about 500 reads for each transaction."""

from datetime import datetime, timedelta

from shared.core import clock

EAGER_FOR = timedelta(hours=1)
LONGEST_WAIT = timedelta(hours=6)


def is_due(began_at: datetime, asked_at: datetime | None, longest_wait: timedelta = LONGEST_WAIT) -> bool:
    """Tell whether to ask the provider again.

    In the first hour the answer is always yes. Later, the wait is a quarter of the time since that hour, and at most
    `longest_wait`.
    """
    now = clock.now()
    # If `asked_at` is in the future, the clock was wrong then. That must not stop us from asking.
    return asked_at is None or asked_at > now or now - asked_at >= min((now - began_at - EAGER_FOR) / 4, longest_wait)
