"""The first tab of the customer's own page: the payment page for all that is unpaid in one currency."""

import hashlib
from collections.abc import Collection
from datetime import date
from functools import cached_property

from flask import Response, request
from markupsafe import Markup

from portal.account_state import AccountVisit, Pages
from portal.page_state import PageState
from shared.billing.link_status import LinkEntry, standing_of_account
from shared.collection.links import Link
from shared.core.money import is_currency
from shared.dunning.promises import promised_days
from shared.ledger.entries import Entry
from shared.selfservice.account_items import doubts, owed_by_currency, owed_entries, usable_credit
from shared.selfservice.card_payments import card_offers, debts_digest, saved_card_of
from shared.selfservice.mandate_records import active_mandates
from shared.selfservice.questions import answered_subjects

PER_PAGE = 20


class OpenItems(PageState):
    """The payment page for a customer's open items, which shows a long list one page at a time.

    All that is due on the other pages, `others`, can be selected with one checkbox.
    """

    is_account = True

    def __init__(self, frame: AccountVisit, currency: str | None = None) -> None:
        self.frame, self.owed = frame, owed_by_currency(frame.link)
        asked = currency or request.args.get("currency", "")
        currency = asked if is_currency(asked) else next(iter(self.owed), frame.entity.currency)
        # The digest is made before the amounts are read. If the books change in between, the digest is outdated and the
        # payment is refused, where otherwise outdated amounts would be accepted.
        self.seen = debts_digest(frame.account.id, frame.entity)
        standing = standing_of_account(frame.account, frame.entity.id, currency)
        self.pages = Pages.of(len(standing.lines), PER_PAGE)
        self._listed = standing.lines[self.pages.skipped :][:PER_PAGE]
        self.doubts = doubts(frame.link, [line.id for line in standing.lines])
        self.cards = card_offers(frame.account.id, frame.entity, currency) if standing.lines else []
        super().__init__(standing, frame.front, frame.voice.locale, frame.path)

    def link(self) -> Link:
        entries = owed_entries(self.frame.link, Entry.currency == self.standing.currency)
        return Link(self.frame.link.id, self.frame.entity, list(entries), expired=False)

    def page(self, status: int = 200) -> Response:
        return self.frame.show("account", status, self._allowed, self.voice, visit=self)

    def url(self, part: str = "", **query: object) -> str:
        place = {"currency": self.standing.currency, "page": self.pages.number if self.pages.number > 1 else None}
        return super().url(part, **place | query)

    @property
    def form_action(self) -> str:
        return self.url(lang=None)

    @property
    def listed(self) -> list[LinkEntry]:
        return self._listed

    def show_only(self, entry_ids: Collection[int]) -> list[LinkEntry]:
        """List the first lines of one invoice in place of the page's, and return all of its lines."""
        lines = [line for line in self.standing.lines if line.id in entry_ids]
        self._listed = lines[:PER_PAGE]
        return lines

    def url_to_pay(self, lines: list[LinkEntry]) -> str:
        """The address of the list's page with the first of these lines, and with those selected that are due."""
        due = [line.id for line in lines if (line.due_date or self.today) <= self.today] or [lines[0].id]
        return self.url(page=self.standing.lines.index(lines[0]) // PER_PAGE + 1, entry=due[:PER_PAGE]) + "#pay"

    @cached_property
    def others(self) -> list[LinkEntry]:
        listed = {line.id for line in self.listed}
        due = (line for line in self.payable if (line.due_date or self.today) <= self.today)
        return [line for line in due if line.id not in listed and line.id not in self.doubts]

    @cached_property
    def others_key(self) -> str:
        """The checkbox value for `others`. It changes with their amounts, so nobody pays what they were not shown."""
        return "all-" + hashlib.sha256(repr([(x.id, x.payable) for x in self.others]).encode()).hexdigest()[:8]

    def choose(self, entry_ids: Collection[str], method: str | None, part: str = "") -> None:
        ticked = [line for line in self.listed if str(line.id) in entry_ids]
        chosen = (*ticked, *(self.others if self.others_key in entry_ids else ()))
        super().choose({str(line.id) for line in chosen}, method, part)

    @property
    def selection(self) -> list[str]:
        ids = {line.id for line in self.selected}
        others = [self.others_key] if self.others and ids.issuperset(line.id for line in self.others) else []
        return [*(str(line.id) for line in self.listed if line.id in ids), *others]

    @property
    def overdue(self) -> int:
        late = (line for line in self.payable if line.due_date and line.due_date < self.today)
        return sum(line.payable for line in late if line.id not in self.doubts)

    @property
    def shop(self) -> None:
        return None

    @cached_property
    def credit(self) -> int:
        return usable_credit(self.frame.link, self.standing.currency) if self.payable else 0

    @cached_property
    def promised(self) -> dict[int, date]:
        return promised_days([line.id for line in self.standing.lines], self.today)

    @cached_property
    def has_mandate(self) -> bool:
        return bool(active_mandates(self.account_id, self.frame.entity.id))

    @property
    def may_name_a_day(self) -> bool:
        return bool(self.frame.awaiting_a_day())

    def has_answer(self, line: LinkEntry) -> bool:
        return (line.invoice_id, None if line.invoice_id else line.id) in self._answered

    @cached_property
    def _answered(self) -> set[tuple[int | None, int | None]]:
        return answered_subjects(self.account_id)

    def notes_on(self, line: LinkEntry) -> list[Markup]:
        text, day, notes = self.voice.text, self.voice.day, super().notes_on(line)
        if line.payable and not (notes or line.by_direct_debit or line.id in self.doubts) and self.has_mandate:
            notes.append(text("not_debited"))
        if line.processing:
            notes.append(text("part_processing", amount=self.voice.money(line.processing)))
        if paid := line.paid + line.paid_before:
            notes.append(text("part_paid", amount=self.voice.money(paid)))
        if line.id in self.doubts and line.payable:
            until = self.doubts[line.id]
            notes.append(text("on_hold_until", date=day(until, "medium")) if until else text("on_hold"))
        if line.id in self.promised and line.payable:
            notes.append(text("date_promised", date=day(self.promised[line.id], "medium")))
        return notes

    def _state(self) -> str:
        return "payable" if self.payable else "processing" if self.standing.processing else "clear"

    def _notice(self) -> str | None:
        notice = super()._notice() if self.state == "payable" else self._thanks()
        return "changed" if request.args.get("done") == "outdated" and notice != "received" and self.payable else notice

    def _preselect(self) -> None:
        """Preselect the entries to pay. Those being looked into are left out, unless the buyer just tried to pay."""
        super()._preselect()
        if self.notice not in ("declined", "started", "abandoned"):
            self.selected = [line for line in self.selected if line.id not in self.doubts]
        self.method = self._usual_card() or self.method
        self.choose(self.selection, self.method, self.typed_part)

    def _usual_card(self) -> str | None:
        """The key of the saved card to select: that of the payment which is under way, or else one that works."""
        cards = {offer.key: offer.card for offer in self.cards if offer.card and self.ways}
        if self.last and self.notice == "started":
            token = saved_card_of(self.last.id) if cards else None
            return next((key for key, card in cards.items() if card.token == token), None)
        working = (key for key, card in cards.items() if card.last_capture_succeeded is not False)
        return None if self.notice in ("declined", "abandoned") else next(working, None)
