"""The payment page with sample data, for staff who are changing its texts or look."""

from datetime import timedelta
from typing import Any

from flask import Response

from portal.account_preview import ACCOUNT_SCENES, sample_context
from portal.account_state import AccountVisit, Pages
from portal.open_items import OpenItems
from portal.page_state import PageState
from portal.rendering import render
from portal.storefront import PaymentOption, Storefront
from shared.billing.link_status import Attempt, LinkEntry, LinkStatus, SavedToken
from shared.collection.customer_links import LIFETIME, CustomerLink
from shared.collection.page_texts import Overrides
from shared.core.db import get
from shared.core.i18n import N_
from shared.core.money import to_minor
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.payments import Channel, PaymentStatus

SCENES = {
    "payable": N_("To be paid"),
    "several": N_("Several entries"),
    "declined": N_("Declined"),
    "processing": N_("Processing"),
    "paid": N_("Paid"),
    "receipt": N_("Receipt"),
    "canceled": N_("Canceled"),
    "expired": N_("Expired"),
    "account": N_("Customer page"),
    **ACCOUNT_SCENES,
}
_SAMPLE_WAYS = [
    PaymentOption("card", "card", 0, "Sample Pay", (), "consent_switch", False),
    PaymentOption("sepa_debit", "sepa_debit", 0, "Sample Pay", (), "consent_notice", False),
]


class _SampleItems(OpenItems):
    """The customer's own page, which reads nothing about a real customer."""

    may_name_a_day, has_mandate = True, False

    def __init__(self, standing: LinkStatus, front: Storefront, locale: str, path: str) -> None:
        entity, customer = get(BusinessEntity, standing.entity_id), Account(name=standing.buyer, number="C-0001")
        self.frame = AccountVisit(CustomerLink("sample", customer, entity, entity.today + LIFETIME), locale)
        self.pages, self._listed = Pages(1, False, len(standing.lines)), standing.lines
        self.owed, self.doubts, self.credit, self.promised, self._answered = {}, {}, 0, {}, set()
        PageState.__init__(self, standing, front, locale, path)
        self.frame.front, self.frame.voice, self.frame.tab = front, self.voice, ""


def preview(entity: BusinessEntity, locale: str, scene: str, overrides: Overrides) -> Response:
    is_account = scene == "account" or scene in ACCOUNT_SCENES
    kind = _SampleItems if is_account else PageState
    visit = kind(_sample(entity, "account" if is_account else scene), Storefront(entity, overrides), locale, "")
    if visit.state == "payable" and not visit.ways:
        visit.ways, visit.method = _SAMPLE_WAYS, _SAMPLE_WAYS[0].key
    visit.charges = {}  # the sample's ids are those of real entries
    template, framed = scene if scene in ("receipt", "account") else "pay", {"frame-ancestors": ["'self'"]}
    shown: dict[str, Any] = {"visit": visit, "frame": getattr(visit, "frame", None)}
    if isinstance(visit, OpenItems) and scene in ACCOUNT_SCENES:
        template, shown = scene, shown | sample_context(scene, visit)
    return render(template, visit.front, visit.voice, allow=framed, preview=True, **shown)


def _sample(entity: BusinessEntity, scene: str) -> LinkStatus:
    amount, today = to_minor("1250", entity.currency), entity.today
    paid = amount if scene in ("paid", "receipt") else 0
    lines = [
        LinkEntry(
            id=number,
            label=f"INV-000{number}",
            title=f"INV-000{number}",
            reference=f"INV-000{number}",
            due_date=today + timedelta(14 * number),
            amount=0 if scene == "canceled" else amount,
            paid=paid,
            payable=amount if scene in ("payable", "several", "account", "declined", "expired") else 0,
        )
        for number in range(1, 4 if scene in ("several", "account") else 2)
    ]
    attempt = Attempt(
        id=1,
        reference="TP0001",
        status=PaymentStatus.COLLECTED if paid else PaymentStatus.PENDING,
        channel=Channel.LINK,
        date=today,
        method="card",
        settled=paid,
        declined=scene == "declined",
        entry_ids={1},
    )
    return LinkStatus(
        entity_id=entity.id,
        currency=entity.currency,
        buyer="Sample Bakery",
        customer_number="C-0001",
        lines=lines,
        attempts=[attempt] if paid or scene == "declined" else [],
        saved=[SavedToken(1, "card", "visa", "4242")] if paid else [],
        last_day=today - timedelta(1) if scene == "expired" else None,
    )
