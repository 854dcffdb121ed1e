"""Handing the journal over to the accountant, which closes its period.

The files are written from a snapshot, so that nobody waits for them. They are then stored in the one transaction that
closes the period, unless a posting has joined that period meanwhile. So a hand-over exists with all its files, or not
at all.
"""

import datetime as dt
import hashlib
import mimetypes
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import case, func, insert, select

from shared.accounting.charts import Chart
from shared.accounting.check import check_journal, period_totals
from shared.accounting.files import files_of
from shared.accounting.journal import JOURNAL_LOCK, update_journal
from shared.accounting.lines import Period
from shared.accounting.missing_rates import MissingRates, UsedAnswers, questions_for
from shared.accounting.personal_accounts import assign_numbers, note_on_made_up_numbers
from shared.accounting.postings import Posting, PostingKind
from shared.accounting.records import HandOver, HandOverFile
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, snapshot, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.files import StoredFile
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.stored_texts import format_day
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BusinessEntity

MADE = Action("hand_over.made", N_("Handed over up to %(day)s"))
REMADE = Action("hand_over.remade", N_("The files were made again with the current settings"))
DOWNLOADED = Action("hand_over.downloaded", N_("Downloaded: %(name)s"))

_TRIES = 4
# Each of these kinds is posted twice, out of one account and into another, so the sum of its postings means nothing.
_IN_TWO_STEPS = (
    *(PostingKind.PAYOUT, PostingKind.ALLOCATION, PostingKind.NETTING),
    *(PostingKind.REPLANNING, PostingKind.MERGE),
)


@dataclass(frozen=True)
class Preview:
    period: Period
    first_day: dt.date
    kinds: list[tuple[PostingKind, int, Money]]  # how many postings of each kind are handed over, and their sum
    left_out: int  # by the entity's settings, or because they were taken back under the same date
    questions: MissingRates
    warning: str | None

    @property
    def last_day(self) -> dt.date:
        return self.period.last_day

    @property
    def postings(self) -> int:
        return sum(count for _kind, count, _total in self.kinds)


def last_hand_over(entity_id: int) -> HandOver | None:
    return db.session.scalar(select(HandOver).filter_by(entity_id=entity_id).order_by(HandOver.number.desc()).limit(1))


def hand_over_until(entity_id: int, last_day: dt.date) -> HandOver | None:
    return db.session.scalar(select(HandOver).filter_by(entity_id=entity_id, last_day=last_day))


def next_period(entity_id: int, until: dt.date) -> Period:
    last = last_hand_over(entity_id)
    if last and until <= last.last_day:
        raise Conflict(_("Everything up to %(day)s has been handed over already.", day=format_day(last.last_day)))
    if until > get(BusinessEntity, entity_id).today:
        raise Refusal(_("%(day)s lies in the future. A hand-over can reach up to today.", day=format_day(until)))
    if until.year < 1990:
        raise Refusal(_("%(day)s is too long ago. Check the year.", day=format_day(until)))
    return Period(entity_id, last.last_day if last else None, until)


def period_of(hand_over: HandOver) -> Period:
    after = hand_over.first_day - dt.timedelta(1) if hand_over.number > 1 else None
    return Period(hand_over.entity_id, after, hand_over.last_day)


def preview_hand_over(entity_id: int, until: dt.date) -> Preview:
    """What the next hand-over would hold, by the journal as it stands. Call `update_journal` first."""
    with snapshot():
        return preview_of(next_period(entity_id, until))


def preview_of(period: Period) -> Preview:
    chart = Chart(period.entity_id)
    count, earliest = db.session.execute(select(func.count(), func.min(Posting.date)).where(*period.conditions)).one()
    first_day = period.after + dt.timedelta(1) if period.after else (earliest or period.last_day).replace(day=1)
    rows = period.netted(chart.settings).c
    debits = func.sum(case((rows.amount > 0, rows.amount), else_=0))
    sums = select(rows.kind, rows.currency, func.count(), func.sum(rows.amount), debits)
    sums = sums.group_by(rows.kind, rows.currency)
    found = sorted(db.session.execute(sums), key=lambda row: (list(PostingKind).index(row.kind), row.currency))
    kinds = [
        (kind, number, Money(int(max(debit, debit - total) if kind in _IN_TWO_STEPS else total), currency))
        for kind, currency, number, total, debit in found
    ]
    left_out = count - sum(row[2] for row in found)
    return Preview(
        period, first_day, kinds, left_out, questions_for(period, chart), note_on_made_up_numbers(period, chart)
    )


def make_hand_over(entity_id: int, until: dt.date) -> HandOver:
    """Hand over every posting up to `until` that no earlier hand-over took."""
    next_period(entity_id, until)
    _bring_into_agreement()
    for _try in range(_TRIES):
        period = next_period(entity_id, until)
        with _edition(period, None) as edition, transaction():
            exclusively(JOURNAL_LOCK)
            joined = select(Posting.id).where(Posting.id > edition.last_posting_id, *period.conditions)
            if next_period(entity_id, until) != period or db.session.scalar(joined.limit(1)):
                continue
            hand_over = HandOver(
                entity_id=entity_id,
                number=edition.number,
                first_day=edition.preview.first_day,
                last_day=until,
                postings=edition.preview.postings,
                totals=edition.totals,
                created_by=str(current_actor()),
            )
            db.session.add(hand_over)
            MADE.record(hand_over, day=until)
            _store(hand_over, edition, 1)
            return hand_over
    raise Conflict(_("New postings keep arriving for this period. Try again shortly, or choose an earlier day."))


def make_files_again(hand_over_id: int) -> None:
    """Add the files of a hand-over as today's settings give them. The postings and the earlier files stay."""
    hand_over = get(HandOver, hand_over_id)
    with _edition(period_of(hand_over), hand_over.number) as edition, transaction():
        exclusively(JOURNAL_LOCK)
        latest = db.session.scalar(select(func.max(HandOverFile.edition)).filter_by(hand_over_id=hand_over_id)) or 0
        _store(hand_over, edition, latest + 1)
        hand_over.postings = edition.preview.postings
        REMADE.record(hand_over)


def _bring_into_agreement() -> None:
    """Update the journal, and refuse to go on if it disagrees with the ledger even after all was read again."""
    for reread in (False, True):
        update_journal(reread=reread)
        with snapshot():
            problem = next(iter(check_journal()), None)
        if problem is None:
            return
    raise Conflict(_("The journal does not agree with the books, so nothing was handed over: %(cause)s", cause=problem))


@dataclass(frozen=True)
class _Edition:
    number: int
    preview: Preview
    totals: list[object]
    last_posting_id: int
    answers: UsedAnswers
    files: list[Path]


@contextmanager
def _edition(period: Period, number: int | None) -> Iterator[_Edition]:
    with tempfile.TemporaryDirectory() as folder:
        yield _written(period, number, Path(folder))


def _written(period: Period, number: int | None, folder: Path) -> _Edition:
    with snapshot():
        _refuse_while_asking(questions_for(period, Chart(period.entity_id)))
    while True:
        numbered_until = _last_posting_id(period)
        assign_numbers(period.entity_id, *period.conditions)
        with snapshot():
            if _last_posting_id(period) != numbered_until:
                continue  # a new posting may name a customer without a number
            chart, preview, last = Chart(period.entity_id), preview_of(period), last_hand_over(period.entity_id)
            _refuse_while_asking(preview.questions)
            number, paths = number or (last.number + 1 if last else 1), []
            for name, content in files_of(period, chart, number, preview.first_day):
                paths.append(folder / name)
                paths[-1].write_bytes(content)
            totals = period_totals(period.entity_id, period.after, period.last_day)
            return _Edition(number, preview, totals, numbered_until, UsedAnswers.of(period, chart), paths)


def _last_posting_id(period: Period) -> int:
    return db.session.scalar(select(func.max(Posting.id)).where(*period.conditions)) or 0


def _refuse_while_asking(questions: MissingRates) -> None:
    if questions:
        raise Refusal(" ".join([*questions.sentences, _("Answer this under Reports → Hand-overs.")]))


def _store(hand_over: HandOver, edition: _Edition, place: int) -> None:
    edition.answers.fix(hand_over.entity_id)
    for path in edition.files:
        content, kind = path.read_bytes(), mimetypes.guess_type(path)[0] or "application/octet-stream"
        # Not through the session, which would keep every file in memory.
        stored = insert(StoredFile).values(name=path.name, content=content, purpose="hand-over", content_type=kind)
        file_id = db.session.scalars(stored.returning(StoredFile.id)).one()
        digest = hashlib.sha256(content).hexdigest()
        hand_over.files.append(HandOverFile(file_id=file_id, edition=place, size=len(content), sha256=digest))


def current_files(hand_over: HandOver) -> list[HandOverFile]:
    """The files of its latest edition."""
    return [file for file in hand_over.files if file.edition == hand_over.files[-1].edition]


def download(file_id: int) -> tuple[StoredFile, bytes]:
    """One of a hand-over's files with its content. The audit trail notes who fetched it."""
    with transaction():
        file = get(HandOverFile, file_id)
        DOWNLOADED.record(get(HandOver, file.hand_over_id), name=file.file.name)
    return file.file, content_of(file)


def content_of(file: HandOverFile) -> bytes:
    return db.session.scalars(select(StoredFile.content).filter_by(id=file.file_id)).one()


def _hand_over(_progress: Progress, entity_id: int, until: str) -> Summary:
    day = dt.date.fromisoformat(until)
    # After a kill, or a second click, the work is done already.
    hand_over = hand_over_until(entity_id, day) or make_hand_over(entity_id, day)
    return Summary(_("Hand-over %(number)s is ready.", number=hand_over.number))


def _again(_progress: Progress, hand_over_id: int) -> Summary:
    make_files_again(hand_over_id)
    return Summary(_(REMADE.sentence))


HAND_OVER = Handler("hand-over", N_("Handing over to the accountant"), _hand_over)
FILES_AGAIN = Handler("hand-over files", N_("Handing over to the accountant"), _again)
