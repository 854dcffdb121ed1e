"""The state of the payment page for one request: what can be paid, what is selected, and what the buyer is told."""

import hashlib
from collections.abc import Collection
from datetime import date, timedelta
from urllib.parse import urlencode, urlsplit

from flask import Response

from portal.language import buyer_locale
from portal.rendering import Localizer, render
from portal.storefront import PaymentOption, Storefront, storefront
from shared.billing.link_status import Attempt, LinkStatus, standing_of
from shared.collection.links import BadLink
from shared.collection.transfers import Transfer, joint_reference
from shared.core import clock
from shared.ledger.payments import Channel, PaymentStatus

TRANSFER = "transfer"
# A token can come by a webhook of its own, a little after its payment.
TOKEN_WAIT = timedelta(minutes=2)
JUST_NOW = timedelta(minutes=15)

_METHODS = {Channel.DIRECT_DEBIT: "sepa_debit", Channel.STATEMENT: TRANSFER}
_TONES = {"received": "good", "withdrawn": "good", "started": "info", "abandoned": "info", "changed": "info"}


class PageState:
    def __init__(self, standing: LinkStatus, front: Storefront, locale: str, path: str) -> None:
        self.standing, self.front, self.path = standing, front, path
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
        self._preselect()

    @classmethod
    def of(cls, link_id: str, tenant: str, locale: str | None = None) -> "PageState":
        standing = standing_of(link_id, tenant)
        front = storefront(standing.entity_id, standing.revision)
        if front.slug != tenant:
            raise BadLink
        locale = buyer_locale(front.languages, standing.account_locale, front.locale, chosen=locale)
        return cls(standing, front, locale, f"/pay/{link_id}/to/{tenant}")

    def choose(self, entry_ids: Collection[str], method: str | None) -> None:
        self.selected = [line for line in self.payable if str(line.id) in entry_ids]
        if method and method in [TRANSFER, *(way.key for way in self.ways)]:
            self.method = method

    def page(self, status: int = 200) -> Response:
        # A browser applies form-action to the redirect after a form as well, so the providers' checkouts are named.
        origins = sorted({origin for way in self.ways for origin in way.origins})
        return render("pay", self.front, self.voice, status=status, allow={"form-action": origins}, visit=self)

    def url(self, part: str = "", **query: object) -> str:
        return f"{self.path}{part}?{urlencode({'lang': self.voice.locale, **query}, doseq=True)}"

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
    def transfer(self) -> Transfer | None:
        standing = self.standing
        payee = self.front.payee(standing.currency, {line.bank_account_id for line in self.selected})
        if payee is None:
            return None
        reference = joint_reference((line.reference for line in self.selected), standing.customer_number)
        return Transfer(self.front.company, payee.iban, payee.bic, self.selected_total, standing.currency, reference)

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
            return "received" if last.collected_at and last.collected_at > clock.now() - JUST_NOW else None
        if last.entry_ids.isdisjoint(line.id for line in self.payable):
            return None
        if last.declined:
            return "declined"
        if last.is_open:
            return "started"
        return "abandoned" if last.status is PaymentStatus.CANCELED else None

    def _preselect(self) -> None:
        """Select what is due, or else what is due next. A buyer who comes back finds their own choices again."""
        horizon = max(self.today, min((line.due_date or self.today for line in self.payable), default=self.today))
        self.selected = [line for line in self.payable if (line.due_date or horizon) <= horizon]
        self.method = self.ways[0].key if self.ways else TRANSFER
        self.consents = {way.key for way in self.ways if way.consent_preset}
        if self.last and self.notice in ("declined", "started", "abandoned"):
            self.selected = [line for line in self.payable if line.id in self.last.entry_ids]
            if way := self._way_of(self.last):
                self.method = way.key
                self.consents = self.consents | {way.key} if self.last.consented else self.consents - {way.key}

    def _way_of(self, attempt: Attempt) -> PaymentOption | None:
        return next((w for w in self.ways if (w.provider_id, w.method) == (attempt.provider_id, attempt.method)), None)
