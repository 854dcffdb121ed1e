"""A visit to the customer's own page. `AccountVisit.of` is the guard of every route behind a customer link."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from math import ceil
from typing import Any, NamedTuple
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from flask import Response, current_app, redirect, request
from werkzeug.wrappers import Response as Redirect

from portal.language import buyer_locale
from portal.rendering import Localizer, render
from portal.storefront import storefront
from shared.collection.customer_links import CustomerLink, open_customer_link
from shared.dunning.promises import CUSTOMERS_LONGEST, may_name_a_day
from shared.ledger.entries import Entry
from shared.selfservice.account_items import doubts, owed_entries

ACCOUNT = "/account/<link_id>/at/<tenant>"

# The keys of the notices that `done` can show. Any other key in a URL is ignored, so that a made-up URL cannot put a
# false message on the page.
NOTICES = {
    "credit_used",
    "date_sent",
    "mandate_given",
    "mandate_in_place",
    "mandate_received",
    "question_sent",
    "withdrawn",
}

# Each tab's text, address and endpoint.
_TABS = (
    ("tab_open", "", "portal.account"),
    ("tab_paid", "/paid", "portal.paid_invoices"),
    ("tab_statement", "/statement", "portal.statement"),
    ("tab_methods", "/methods", "portal.payment_methods"),
)


class Pages(NamedTuple):
    """Where a page stands in a long list."""

    number: int
    has_next: bool
    size: int

    @staticmethod
    def asked_for() -> int:
        return min(max(1, request.args.get("page", 1, type=int)), 10**6)

    @classmethod
    def of(cls, count: int, size: int) -> "Pages":
        """The page that is asked for, or the last one if the list has become shorter."""
        number = min(cls.asked_for(), max(1, ceil(count / size)))
        return cls(number, number * size < count, size)

    @property
    def skipped(self) -> int:
        return (self.number - 1) * self.size


class AccountVisit:
    def __init__(self, link: CustomerLink, locale: str | None = None) -> None:
        self.link, self.account, self.entity, self.path = link, link.account, link.entity, link.path
        self.front, self.today = storefront(link.entity.id), link.entity.today
        locale = buyer_locale(self.front.languages, self.account.locale, self.front.locale, chosen=locale)
        self.voice = Localizer(self.front.wording(locale), locale, self.entity.currency)
        self.notice = done if (done := request.args.get("done")) in NOTICES else None
        self.tab = request.path.removeprefix(self.path)  # the tab whose address this starts with is marked

    @classmethod
    def of(cls, link_id: str, tenant: str, locale: str | None = None) -> "AccountVisit":
        """Raises BadLink unless the link is valid today."""
        return cls(open_customer_link(link_id, tenant), locale)

    def url(self, part: str = "", **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{self.path}{part}?{urlencode({'lang': self.voice.locale, **given}, doseq=True)}"

    def show(
        self,
        template: str,
        status: int = 200,
        allow: Mapping[str, Iterable[str]] | None = None,
        voice: Localizer | None = None,
        **context: Any,
    ) -> Response:
        """Render a template that extends account_base.html."""
        context = {"visit": self, "frame": self, **context}
        return render(template, self.front, voice or self.voice, status=status, allow=allow, **context)

    def done(self, notice: str, part: str = "") -> Redirect:
        """Go on to a page of the account, which shows one of NOTICES."""
        return redirect(self.url(part, done=notice), 303)

    def day_of(self, moment: datetime) -> str:
        return self.voice.day(moment.astimezone(ZoneInfo(self.front.timezone)).date(), "medium")

    def awaiting_a_day(self, *, ahead: bool = False) -> list[Entry]:
        """Return the due entries for which the customer may promise a payment date.

        With `ahead`, entries that are being looked into count too, as do those due by the latest date allowed.
        """
        horizon = self.today + CUSTOMERS_LONGEST if ahead else self.today
        entries = may_name_a_day(owed_entries(self.link, Entry.due_date <= horizon, Entry.payable_amount > 0))
        doubted = {} if ahead else doubts(self.link, [entry.id for entry in entries])
        return [entry for entry in entries if entry.id not in doubted]

    @property
    def tabs(self) -> list[tuple[str, str, bool]]:
        """Each tab's text and address, and whether this page belongs to it."""
        tabs = [(text, part) for text, part, endpoint in _TABS if endpoint in current_app.view_functions]
        current = max((part for _text, part in tabs if self.tab.startswith(part)), key=len, default="")
        return [(text, self.url(part), part == current) for text, part in tabs]
