"""On the pages of a mandate and of its request: the evidence of the signature, and the limit on its first debits."""

from datetime import datetime

from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import may
from backoffice.choice_fields import ReasonForm
from backoffice.panels import facts_panel, text_panel
from backoffice.records import NextStep
from backoffice.views.instruments import INSTRUMENT
from backoffice.views.mandate_requests import REQUEST
from shared.access.users import Role
from shared.banking.sepa.orders import CURRENCY
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.ledger.instruments import Instrument
from shared.selfservice.mandate_records import MandateRequest
from shared.selfservice.mandate_use import lift_limit


@REQUEST.panel(10)
def _evidence(request: MandateRequest) -> Markup:
    if (signature := request.signature) is None:
        return Markup()
    kept, text = signature.evidence, signature.evidence["text"]
    entered = "\n".join(f"{label}: {value}" for label, value in text["facts"])
    seal = (N_("Unchanged since the signature"), "good") if signature.is_intact else (N_("Changed afterwards"), "bad")
    facts = [
        (_("Seal"), display.badge(*seal)),
        (_("Signed on"), datetime.fromisoformat(kept["time"])),
        (_("Place"), kept["entered"]["city"]),
        (_("IP address"), kept["ip_address"]),
        (_("Browser"), kept["browser"]),
        (_("Customer link (SHA-256)"), kept["link"]["sha256"]),
        (_("Language"), text["locale"]),
        (_("Ticked"), kept["declaration"]),
        (_("Button pressed"), kept["button"]),
        (_("Confirmation mailed to"), kept["mail"] and kept["mail_to"]),
        (_("PDF"), display.link(signature.file.name, f"{REQUEST.url(request.id)}/pdf") if may(Role.CLERK) else None),
    ]
    wording = text_panel(_("Wording shown"), "\n\n".join([text["title"], *text["paragraphs"], entered, *text["notes"]]))
    mail = text_panel(_("Confirmation"), kept["mail_to"] and kept["mail"])
    return facts_panel(_("Evidence of the signature"), facts) + wording + mail


@INSTRUMENT.panel(5)
def _evidence_of_mandate(mandate: Instrument) -> Markup | None:
    if not mandate.mandate_reference:
        return None
    request = db.session.scalar(select(MandateRequest).filter_by(instrument_id=mandate.id))
    terms = [(_("Mandate request"), request), (_("Days of notice"), mandate.notice_days)]
    return facts_panel(_("Terms"), terms) + _evidence(request) if request else None


@INSTRUMENT.next_step()
def _limit(mandate: Instrument) -> NextStep | None:
    if mandate.debit_limit is None or not mandate.active:
        return None
    said = _("At most %(amount)s is debited in all, until the first debit has stood for eight weeks.")
    return NextStep(said % {"amount": display.money(mandate.debit_limit, CURRENCY).striptags()})


@INSTRUMENT.action(
    "lift-limit",
    N_("Lift the limit"),
    form=lambda _mandate: ReasonForm(),
    when=lambda mandate: mandate.active and mandate.debit_limit is not None,
    intro=lambda _mandate: _("A debit that the account's holder did not allow can come back for 13 months."),
    order=5,
)
def lift(mandate: Instrument, form: ReasonForm) -> str:
    lift_limit(mandate.id, form.reason.data)
    return _("The limit is lifted.")
