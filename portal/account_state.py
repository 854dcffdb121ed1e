"""A visit to the customer's own page. `AccountVisit.of` is the guard of every route behind a customer link."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import urlencode

from flask import Response, current_app, redirect, request
from werkzeug.wrappers import Response as Redirect

from portal.language import buyer_locale
from portal.rendering import Localizer, render
from portal.storefront import storefront
from shared.collection.customer_links import CustomerLink, open_customer_link

ACCOUNT = "/account/<link_id>/at/<tenant>"

# The texts that `done` can show. An address can name no other, so that it cannot make the page claim anything.
NOTICES = {
    "withdrawn",
}

# Each tab's text, address and endpoint.
_TABS = (
    ("tab_open", "", "portal.account"),
    ("tab_paid", "/paid", "portal.paid_invoices"),
    ("tab_statement", "/statement", "portal.statement"),
    ("tab_methods", "/methods", "portal.payment_methods"),
)


class AccountVisit:
    def __init__(self, link: CustomerLink, locale: str | None = None) -> None:
        self.link, self.account, self.entity, self.path = link, link.account, link.entity, link.path
        self.front, self.today = storefront(link.entity.id), link.entity.today
        locale = buyer_locale(self.front.languages, self.account.locale, self.front.locale, chosen=locale)
        self.voice = Localizer(self.front.wording(locale), locale, self.entity.currency)
        self.notice = done if (done := request.args.get("done")) in NOTICES else None

    @classmethod
    def of(cls, link_id: str, tenant: str, locale: str | None = None) -> "AccountVisit":
        """Raises BadLink unless the link is valid today."""
        return cls(open_customer_link(link_id, tenant), locale)

    def url(self, part: str = "", **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{self.path}{part}?{urlencode({'lang': self.voice.locale, **given}, doseq=True)}"

    def show(
        self, template: str, status: int = 200, allow: Mapping[str, Iterable[str]] | None = None, **context: Any
    ) -> Response:
        """Render a template that extends account_base.html."""
        context = {"visit": self, "frame": self, **context}
        return render(template, self.front, self.voice, status=status, allow=allow, **context)

    def done(self, notice: str, part: str = "") -> Redirect:
        """Go on to a page of the account, which shows one of NOTICES."""
        return redirect(self.url(part, done=notice), 303)

    @property
    def tabs(self) -> list[tuple[str, str, bool]]:
        """Each tab's text and address, and whether this page belongs to it."""
        tabs = [(text, part) for text, part, endpoint in _TABS if endpoint in current_app.view_functions]
        here = request.path.removeprefix(self.path)
        current = max((part for _text, part in tabs if here.startswith(part)), key=len, default="")
        return [(text, self.url(part), part == current) for text, part in tabs]
