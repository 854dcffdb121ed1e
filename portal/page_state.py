"""The state of the payment page for one request: what can be paid, what is selected, and what the buyer is told."""

import hashlib
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from functools import cached_property
from itertools import accumulate
from urllib.parse import urlencode, urlsplit

from flask import Response
from markupsafe import Markup

from portal.language import buyer_locale
from portal.rendering import Localizer, render
from portal.storefront import PaymentOption, Storefront, storefront
from shared.banking.outlook import NextAction
from shared.billing.link_status import Attempt, LinkEntry, LinkStatus, standing_of
from shared.collection.link_payments import Offer
from shared.collection.links import BadLink, Link, open_link
from shared.collection.part_payments import typed_amount
from shared.collection.transfers import Transfer, joint_reference
from shared.core import clock
from shared.ledger.payments import UNDER_WAY, Channel, PaymentStatus
from shared.selfservice.upcoming import upcoming_charges

TRANSFER = "transfer"
# A token can come by a webhook of its own, a little after its payment.
TOKEN_WAIT = timedelta(minutes=2)
JUST_NOW = timedelta(minutes=15)

_METHODS = {Channel.DIRECT_DEBIT: "sepa_debit", Channel.STATEMENT: TRANSFER}
_TONES = dict.fromkeys(("received", "withdrawn", "link_sent"), "good")
_TONES |= dict.fromkeys(("started", "abandoned", "changed", "left_to_collection"), "info")


class PageState:
    is_account = False  # true behind a customer link, which only the customer has
    cards: Sequence[Offer] = ()  # a payment link offers no saved card, since links get forwarded

    def __init__(self, standing: LinkStatus, front: Storefront, locale: str, path: str) -> None:
        self.standing, self.front, self.path, self.account_id = standing, front, path, standing.account_id
        self.voice = Localizer(front.wording(locale), locale, standing.currency)
        self.today = clock.today(front.timezone)
        for line in standing.lines:
            line.deduct_discount(self.today)
        self.payable = [line for line in standing.lines if line.payable > 0]
        self.state = self._state()
        requested = {line.provider_id for line in self.payable}
        ways = front.ways(standing.currency) if self.state == "payable" else []
        self.ways = [way for way in ways if requested & {None, way.provider_id} and way.minimum <= standing.payable]
        self.last = next((a for a in reversed(standing.attempts) if a.channel is Channel.LINK), None)
        self.notice = self._notice()
        self.notice_amount = self.last.settled if self.last else 0
        least = front.smallest_part(standing.currency)
        self.smallest_part = least if least and least < standing.payable else None
        self.typed_part = ""
        self._preselect()

    @classmethod
    def of(cls, link_id: str, tenant: str, locale: str | None = None) -> "PageState":
        standing = standing_of(link_id, tenant)
        front = storefront(standing.entity_id, standing.revision)
        if front.slug != tenant:
            raise BadLink
        locale = buyer_locale(front.languages, standing.account_locale, front.locale, chosen=locale)
        return cls(standing, front, locale, f"/pay/{link_id}/to/{tenant}")

    def link(self) -> Link:
        """Load the link that a checkout is started through."""
        return open_link(self.path.split("/")[2], self.front.slug)

    def choose(self, entry_ids: Collection[str], method: str | None, part: str = "") -> None:
        self.selected = [line for line in self.payable if str(line.id) in entry_ids]
        self.typed_part = part.strip()[:60]
        if method and method in [TRANSFER, *(way.key for way in self.ways), *(card.key for card in self.cards)]:
            self.method = method

    @property
    def selection(self) -> list[str]:
        """The values that the form sends as `entry` for what is selected."""
        return [str(line.id) for line in self.selected]

    @property
    def listed(self) -> list[LinkEntry]:
        """The lines that the page names one by one."""
        return self.standing.lines

    def page(self, status: int = 200) -> Response:
        return render("pay", self.front, self.voice, status=status, allow=self._allowed, visit=self)

    @property
    def _allowed(self) -> dict[str, list[str]]:
        # A browser applies form-action to the redirect after a form as well, so the providers' checkouts are named.
        return {"form-action": sorted({origin for way in self.ways for origin in way.origins})}

    def url(self, part: str = "", **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{self.path}{part}?{urlencode({'lang': self.voice.locale, **given}, doseq=True)}"

    @property
    def form_action(self) -> str:
        return self.path

    @property
    def test_mode(self) -> bool:
        return any(way.test_mode for way in self.ways)

    @property
    def tone(self) -> str:
        return _TONES.get(self.notice or "", "bad")

    @property
    def due_date(self) -> date | None:
        """Return the due date if all payable entries have the same one, and otherwise None."""
        first = self.payable[0].due_date
        return first if first == self.payable[-1].due_date else None

    @property
    def selected_total(self) -> int:
        return sum(line.payable for line in self.selected)

    @property
    def overdue(self) -> int:
        return sum(line.payable for line in self.payable if line.due_date and line.due_date < self.today)

    @property
    def part(self) -> int | None:
        """The amount that the buyer typed, if it is a part of their selection that may be paid."""
        size = self._typed_size
        return None if self.part_problem or size == self.selected_total else size

    @property
    def part_problem(self) -> tuple[str, int] | None:
        """The key of the text that says what is wrong with the typed amount, and the amount which that text names."""
        size = self._typed_size
        if not self.typed_part or not self.selected or size == self.selected_total:
            return None
        if self.smallest_part is None:
            return "changed", 0
        if size is None:
            return "part_unreadable", self.smallest_part
        if size > self.selected_total:
            return "part_too_large", self.selected_total
        return ("part_too_small", min(self.smallest_part, self.selected_total)) if size < self.smallest_part else None

    @property
    def _typed_size(self) -> int | None:
        return typed_amount(self.typed_part, self.standing.currency, self.voice.locale) if self.typed_part else None

    @property
    def to_pay(self) -> int:
        return self.part or self.selected_total

    @cached_property
    def charges(self) -> dict[int, Markup]:
        """By entry id, the sentence that says when and how an entry is collected without the buyer's doing."""
        ids = [line.id for line in self.listed if line.payable and (self.standing.saved or line.by_direct_debit)]
        text, day, said = self.voice.text, self.voice.day, {}
        started = {key for attempt in self.standing.attempts if attempt.is_open for key in attempt.entry_ids}
        for entry_id, charge in upcoming_charges(ids).items() if ids else ():
            if charge.awaits_limit:
                said[entry_id] = text("will_debit_later")
                continue
            unsure = charge.by_hand or entry_id in started
            key = "will_debit" if charge.course is NextAction.DEBITED else "may_charge" if unsure else "will_charge"
            when = day(charge.day or self.today, "medium")
            said[entry_id] = text(key, date=when, method=self.voice.saved(charge.instrument))
        for attempt in self.standing.attempts:
            if attempt.channel is Channel.DIRECT_DEBIT and attempt.status in UNDER_WAY and attempt.date >= self.today:
                said |= dict.fromkeys(attempt.entry_ids, text("will_debit", date=day(attempt.date, "medium")))
        return said

    @property
    def is_short(self) -> bool:
        """Whether the list has room for titles and notes. With them, a long one would make the page too large."""
        return len(self.listed) <= 30

    def notes_on(self, line: LinkEntry) -> list[Markup]:
        """What a list says about a line, besides its due date."""
        return [self.charges[line.id]] if line.id in self.charges and self.is_short else []

    @property
    def first_charge(self) -> Markup | None:
        """The sentence about the next charge, unless a list on the page has one on each line."""
        if self.state == "payable" and len(self.listed) > 1 and self.is_short:
            return None
        return next((self.charges[line.id] for line in self.listed if line.id in self.charges), None)

    def is_ambiguous(self, way: PaymentOption) -> bool:
        """Tell whether another provider offers the same method, so that the page must name the provider."""
        return sum(other.method == way.method for other in self.ways) > 1

    @property
    def transfer(self) -> Transfer | None:
        standing = self.standing
        payee = self.front.payee(standing.currency, {line.bank_account_id for line in self.selected})
        if payee is None:
            return None
        # A part names only the entries that it reaches.
        before = accumulate((line.payable for line in self.selected), initial=0)
        amount = self.to_pay
        reached = [line for line, paid in zip(self.selected, before, strict=False) if paid < amount]
        reference = joint_reference((line.reference for line in reached), standing.customer_number)
        return Transfer(self.front.company, payee.iban, payee.bic, amount, standing.currency, reference)

    @property
    def transfer_may_cross(self) -> bool:
        """A transfer reserves nothing while it travels, so a charge or a debit could overtake it."""
        return any(line.id in self.charges for line in self.selected)

    @property
    def documents(self) -> list[tuple[str, str]]:
        """The label and address of each document, without repeats."""
        found = {
            self.url(f"/documents/{line.invoice_id}") if line.has_pdf else line.document_url: line.label
            for line in self.standing.lines
        }
        return [(label, url) for url, label in found.items() if url]

    @property
    def shop(self) -> tuple[str, str] | None:
        """The name and address of the shop that sent the buyer here."""
        url = next((line.return_url for line in self.standing.lines if line.return_url), None)
        return (urlsplit(url).hostname or self.front.company, url) if url else None

    @property
    def receipts(self) -> list[Attempt]:
        return [attempt for attempt in self.standing.attempts if attempt.settled]

    def method_of(self, attempt: Attempt) -> str:
        return self.voice.method(_METHODS.get(attempt.channel, attempt.method))

    @property
    def storage_news(self) -> str | None:
        """Return the key of the text for a buyer who paid and agreed to save their details, while no token is saved."""
        last = self.last
        if last is None or not last.consented or last.token_saved or not (last.processing or last.settled):
            return None
        overdue = last.collected_at and last.collected_at < clock.now() - TOKEN_WAIT
        return "storage_failed" if overdue else "storage_waiting"

    @property
    def terms(self) -> str:
        """Return a hash of the consent texts. The form sends it back, so nobody agrees to words they were not shown."""
        said = [(way.key, way.consent_preset, self.voice.text.plain(way.consent)) for way in self.ways if way.consent]
        return hashlib.sha256(repr(said).encode()).hexdigest()[:12]

    def _state(self) -> str:
        standing = self.standing
        if self.payable:
            return "expired" if standing.last_day and standing.last_day < self.today else "payable"
        if standing.processing:
            return "processing"
        return "paid" if standing.paid else "canceled"

    def _notice(self) -> str | None:
        """Return the key of the text about the last attempt.

        A decline's reason is never shown, as it may name fraud.
        """
        last = self.last
        if last is None or self.state != "payable":
            return None
        if last.settled:
            return self._thanks()
        if last.entry_ids.isdisjoint(line.id for line in self.payable):
            return None
        if last.declined:
            return "declined"
        if last.is_open:
            return "started"
        return "abandoned" if last.status is PaymentStatus.CANCELED else None

    def _thanks(self) -> str | None:
        collected_at = self.last.collected_at if self.last and self.last.settled else None
        return "received" if collected_at and collected_at > clock.now() - JUST_NOW else None

    def _preselect(self) -> None:
        """Select what is due, or else what is due next. A buyer who comes back finds their own choices again."""
        horizon = max(self.today, min((line.due_date or self.today for line in self.payable), default=self.today))
        self.selected = [line for line in self.payable if (line.due_date or horizon) <= horizon]
        self.method = self.ways[0].key if self.ways else TRANSFER
        self.consents = {way.key for way in self.ways if way.consent_preset}
        if self.last and self.notice in ("declined", "started", "abandoned"):
            self.selected = [line for line in self.payable if line.id in self.last.entry_ids]
            if self.last.part and self.smallest_part:
                self.typed_part = self.voice.figure(self.last.part)
            if way := self._way_of(self.last):
                self.method = way.key
                self.consents = self.consents | {way.key} if self.last.consented else self.consents - {way.key}

    def _way_of(self, attempt: Attempt) -> PaymentOption | None:
        return next((w for w in self.ways if (w.provider_id, w.method) == (attempt.provider_id, attempt.method)), None)
