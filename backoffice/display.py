"""Values as the back office shows them. Templates reach this module as `show`."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from babel.dates import format_datetime
from babel.numbers import format_decimal
from flask import g, url_for
from markupsafe import Markup
from sqlalchemy import select
from stdnum import iban as ibans

from shared.core import clock
from shared.core.db import Record, db
from shared.core.i18n import N_, _, current_locale, ngettext
from shared.core.money import Money, format_money
from shared.core.stored_texts import format_day
from shared.jobs.registry import JOBS
from shared.ledger.entities import BusinessEntity

_TONES = {
    "good": "Paid, Balanced, Collected, Final, Processed, Active, Won, Sent, Delivered, Done, Settled, Executed, Ready",
    "busy": "Open, Received, Approved, Running",
    "wait": "Pending, Issued, Prepared, Waiting, Held, Processing, Unmatched, Partly paid",
    "bad": "Failed, Rejected, Reversed, Charged back, Overdue, Unknown, Expired",
}
_TONE_OF = {word: tone for tone, words in _TONES.items() for word in words.split(", ")}

# These are stored, and the API shows them, so only screens can use a clerk's words for them.
_IN_PLAIN_WORDS = {
    "Instrument deactivated": N_("Payment details deactivated"),
    "Payment Instrument Deactivated": N_("Payment details deactivated"),
    "Payment Id matched": N_("Recognised by our reference"),
    "Settled by Payment Id": N_("Settled by our reference"),
    "Account matched": N_("Customer recognised"),
    "Entry matched": N_("Invoice recognised"),
    "Issued": N_("Ordered"),
}

_ACTORS = {
    "job": N_("Schedule “%(name)s”"),
    "token": N_("API token “%(name)s”"),
    "provider": N_("Reported by %(name)s"),
    "command": N_("%(name)s on the command line"),
    "buyer": N_("The buyer, on the payment page"),
}

# By table: the endpoint of a record's page, its model, and how the record is named.
PAGES: dict[str, tuple[str, type[Record], Callable[[Any], str]]] = {}
KINDS: dict[str, str] = {}  # by table: what such a record is called


def money(minor: int, currency: str) -> Markup:
    return Markup('<span class="figure">{}</span>').format(format_money(minor, currency))


def number(count: int) -> str:
    return format_decimal(count, locale=current_locale())


def iban(number: str | None) -> str | None:
    """Write an IBAN in groups of four characters. Any other kind of account number is returned as it is."""
    return ibans.format(number) if number and ibans.is_valid(number) else number


def term(code: str) -> str:
    """A status or another stored code, in the user's language."""
    return _(_IN_PLAIN_WORDS.get(code, code))


def country(code: str | None) -> str | None:
    return code and current_locale().territories.get(code, code)


def badge(word: str, tone: str | None = None) -> Markup:
    """A status as a word with colour. `word` is in English; `tone` is good, busy, wait, bad or plain."""
    return Markup('<span class="badge {}">{}</span>').format(tone or _TONE_OF.get(word, "plain"), term(word))


def two_lines(main: Any, small: Any) -> Markup:
    """A cell with a second, smaller line."""
    second = Markup("<br><small>{}</small>").format(value(small)) if small else ""
    return Markup("{}{}").format(value(main), second)


def late(content: Any) -> Markup:
    return Markup('<span class="late">{}</span>').format(value(content))


def days_overdue(days: int | None) -> Markup:
    if not days or days < 0:
        return Markup()
    return late(ngettext("%(count)s day", "%(count)s days", days, count=number(days)))


def breakable(content: object) -> Markup:
    """Let a long code wrap in a panel's table, where it would push the last column out of sight."""
    return Markup('<span class="breakable">{}</span>').format(content)


def link(text: object, url: str) -> Markup:
    return Markup('<a href="{}">{}</a>').format(url, text)


def url_of(table: str, record_id: int) -> str | None:
    return url_for(PAGES[table][0], record_id=record_id) if table in PAGES else None


def record(subject: Record | None, text: object = None) -> Markup | None:
    """A link to the record's page."""
    if subject is None:
        return None
    if subject.__tablename__ not in PAGES:
        return Markup("{}").format(text or subject.id)
    endpoint, _model, name = PAGES[subject.__tablename__]
    return link(text or name(subject), url_for(endpoint, record_id=subject.id))


def record_by_id(model: type[Record], record_id: int | None) -> Markup | None:
    return record(db.session.get(model, record_id)) if record_id else None


def name_of(model: type[Record], record_id: int) -> str:
    found = db.session.get(model, record_id) if model.__tablename__ in PAGES else None
    return PAGES[model.__tablename__][2](found) if found else f"#{record_id}"


def actor(stored: str | None) -> str | None:
    """Who or what made a change, in words."""
    kind, _colon, name = (stored or "").partition(":")
    if kind == "job" and name in JOBS:
        name = _(JOBS[name].title)
    return _(_ACTORS[kind], name=name) if kind in _ACTORS else name or None


def copyable(text: str) -> Markup:
    html = (
        '<span class="copy"><code>{0}</code><button type="button" data-copy="{0}" data-done="{2}">{1}</button></span>'
    )
    return Markup(html).format(text, _("Copy"), _("Copied"))


def day(when: date) -> str:
    return format_day(when)


def timezone() -> ZoneInfo:
    """Times are shown in the zone of the first business entity."""
    if "timezone" not in g:
        g.timezone = db.session.scalar(select(BusinessEntity.timezone).order_by(BusinessEntity.id).limit(1)) or "UTC"
    return ZoneInfo(g.timezone)


def today() -> date:
    return clock.today(timezone().key)


def moment(when: datetime) -> str:
    pattern = "d MMM y, HH:mm" if current_locale().language == "en" else "dd.MM.y, HH:mm"
    return format_datetime(when, pattern, timezone(), current_locale())


def value(anything: Any) -> Any:
    """Format the value of a list's cell or of a fact for the page, according to its type."""
    if isinstance(anything, Money):
        return money(*anything)
    if isinstance(anything, Record):
        return record(anything)
    if isinstance(anything, bool):
        return _("Yes") if anything else _("No")
    if isinstance(anything, date):
        return Markup("<time>{}</time>").format(moment(anything) if isinstance(anything, datetime) else day(anything))
    if hasattr(anything, "_value_"):
        return term(anything.value)
    return "" if anything is None else anything
