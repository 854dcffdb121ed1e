"""Deciding who is at fault when a provider does not know a saved token: the token, or our key.

Such an answer is first booked as nobody's fault. When the run's calls are over, a token is deactivated only if there
was no long series of such answers and our key is shown to reach the account that the token was saved in. Otherwise the
provider is paused, and a person decides.
"""

from collections.abc import Sequence
from datetime import timedelta
from itertools import groupby
from typing import Any

from sqlalchemy import Select, and_, or_, select
from sqlalchemy.orm import aliased

from shared.collection.run.records import Result, RunLine
from shared.collection.run.results import Consequences
from shared.core.db import batches, db, get, release
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider, all_providers
from shared.providers.faults import UNKNOWN_IN_A_ROW, UNKNOWN_TO_PROVIDER, pause_provider, resume_provider
from shared.providers.gateway import Done
from shared.providers.key_proof import key_is_right_for

# A provider can give these results only for a token that it knows.
_RECOGNISED = (Result.SUCCESS, Result.DELAYED, Result.DECLINED, Result.NEEDS_BUYER)


def review_providers(run_id: int) -> None:
    """After a run's calls, judge the tokens that were unknown, and end each pause whose cause has gone."""
    db.session.expire_all()
    for provider_id in [provider.id for provider in all_providers()]:
        _judge_tokens(run_id, provider_id)
        _resume_if_mended(run_id, provider_id)


def unknown_token_lines(provider_id: int) -> Sequence[RunLine]:
    """Return the latest attempts at open entries that failed because the provider does not know an active token."""
    return db.session.scalars(_last_tries(provider_id).where(RunLine.result == Result.TOKEN_UNKNOWN)).all()


def confirm_tokens_gone(provider_id: int) -> int:
    """Deactivate the unknown tokens and end the pause, after a person confirmed the key. Returns how many tokens."""
    lines = unknown_token_lines(provider_id)
    count = len({line.payment.instrument_id for line in lines if line.payment})
    for batch in batches([line.id for line in lines]):
        _give_up(batch)
    resume_provider(provider_id)
    return count


def _give_up(line_ids: list[int]) -> None:
    with open_books() as books:
        lines = db.session.scalars(select(RunLine).where(RunLine.id.in_(line_ids)).order_by(RunLine.id)).all()
        entries = {entry.id: entry for entry in books.entries(line.entry_id or 0 for line in lines)}
        consequences = Consequences(books, list(entries.values()))
        for line in lines:
            instrument = get(Instrument, get(Payment, line.payment_id or 0).instrument_id or 0, lock=True)
            line.result = consequences.token_is_dead(entries[line.entry_id or 0], instrument, line.message or "")
        consequences.queue()


def _last_tries(provider_id: int) -> Select[RunLine]:
    later = aliased(RunLine)
    tried_again = select(later.id).where(later.entry_id == RunLine.entry_id, later.id > RunLine.id).exists()
    return (
        select(RunLine)
        .join(Entry, Entry.id == RunLine.entry_id)
        .join(Payment, Payment.id == RunLine.payment_id)
        .join(Instrument, Instrument.id == Payment.instrument_id)
        .where(RunLine.provider_id == provider_id, Entry.status == EntryStatus.OPEN, Instrument.active, ~tried_again)
        .where(or_(Instrument.last_success_at.is_(None), Instrument.last_success_at < RunLine.created_at))
        .order_by(RunLine.id)
    )


def _judge_tokens(run_id: int, provider_id: int) -> None:
    charges: Any = RunLine.run_id == run_id, RunLine.provider_id == provider_id, RunLine.payment_id.is_not(None)
    unknown = db.session.execute(
        select(RunLine.id, Payment.instrument_id)
        .join(RunLine.payment)
        .where(*charges, RunLine.result == Result.TOKEN_UNKNOWN)
    ).all()
    if not unknown:
        return
    answered = select(RunLine.result).where(*charges, RunLine.answered.is_(True))
    results = db.session.scalars(answered.order_by(RunLine.id)).all()
    in_a_row = [len(list(series)) for result, series in groupby(results) if result is Result.TOKEN_UNKNOWN]
    another_worked = any(result in _RECOGNISED for result in results)
    if max(in_a_row, default=0) < UNKNOWN_IN_A_ROW and all(
        key_is_right_for(instrument_id or 0, another_worked) for _line_id, instrument_id in unknown
    ):
        for batch in batches(line_id for line_id, _instrument_id in unknown):
            _give_up(batch)
    else:
        pause_provider(provider_id, UNKNOWN_TO_PROVIDER)


def _resume_if_mended(run_id: int, provider_id: int) -> None:
    """End the pause once no charge is still failing, for any business entity, and the connection works."""
    provider = db.session.get_one(Provider, provider_id, populate_existing=True)
    if provider.paused_at is None:
        return
    refused = and_(RunLine.result == Result.TEMPORARY, RunLine.answered.is_(False))
    failing = _last_tries(provider_id).where(
        or_(RunLine.result == Result.TOKEN_UNKNOWN, refused),
        RunLine.created_at > provider.paused_at - timedelta(days=1),
    )
    unanswered = select(RunLine).filter_by(run_id=run_id, provider_id=provider_id, answered=False)
    if db.session.scalar(failing.limit(1)) or db.session.scalar(unanswered.limit(1)):
        return
    gateway = provider.gateway
    release()
    if isinstance(gateway.test_connection(), Done):
        resume_provider(provider_id)
