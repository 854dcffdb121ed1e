"""The outbox, and the templates of mails to customers."""

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, EmailField, StringField, TextAreaField
from wtforms.validators import InputRequired, Length

from backoffice import display
from backoffice.blueprint import office, require_a_company, requires
from backoffice.bulk import each
from backoffice.filters import choice_filter, containing, id_filter, moment_filters
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts, text_panel
from backoffice.records import Place, RecordPage
from backoffice.views.accounts import ACCOUNT
from shared.access.users import Role
from shared.collection.placeholders import sample_values
from shared.core.addresses import checked_email, checked_locale
from shared.core.errors import Refusal
from shared.core.i18n import N_, PORTAL_LANGUAGES, _, lazy
from shared.ledger.accounts import Account
from shared.ledger.entities import all_entities, find_entity
from shared.messaging.delays import current_delay
from shared.messaging.mails import written
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.sending import cancel_mails, send_again
from shared.messaging.server_settings import has_mail_server
from shared.messaging.templates import WITH_TEMPLATES, MailKind, Template, save_template, spoken, template_for


def why_mails_wait() -> str | None:
    """Why no mail is leaving now, if the mail server is the cause."""
    if not has_mail_server():
        return _("Mails wait in the outbox until a mail server is set up, under Settings → Mail server.")
    if (delay := current_delay()) is None:
        return None
    since = display.moment(delay.since)
    return _(
        "Sending has waited since %(since)s, and goes on by itself. The cause: %(cause)s",
        since=since,
        cause=delay.cause,
    )


MAILS = Listing(
    "mails",
    N_("Outbox"),
    Mail,
    [
        Column(N_("Subject"), lambda mail: mail, Mail.subject),
        Column(N_("Customer"), lambda mail: mail.account),
        Column(
            N_("To"),
            lambda mail: Markup('<span class="whole">{}</span>').format(mail.recipient or ""),
            Mail.recipient,
            wide_only=True,
            plain=lambda mail: mail.recipient,
        ),
        Column(N_("Date"), lambda mail: mail.queued_at, Mail.id),
        Column(N_("Status"), lambda mail: display.badge(mail.status), Mail.status),
    ],
    empty=N_("Mails to customers show here. They are sent once a mail server is set up."),
    filters=[
        choice_filter("status", N_("Status"), Mail.status, MailStatus),
        choice_filter("kind", N_("Type"), Mail.kind, MailKind),
        *moment_filters(Mail.queued_at),
        id_filter("account", N_("Customer"), Mail.account_id),
    ],
    search=containing(Mail.recipient, Mail.subject),
    options=[joinedload(Mail.account)],
    notice=why_mails_wait,
)
MAILS.button(N_("Send a test mail"), "office.test_mail")
add_to_menu(Section.REMINDERS, N_("Outbox"), MAILS.endpoint, 70)
add_to_menu(
    Section.SETTINGS,
    N_("Mail templates"),
    "office.mail_templates",
    50,
    group=Group.MESSAGES,
    about=N_("The wording of the mails to your customers, in each language."),
)


def _facts(mail: Mail) -> Facts:
    waiting = mail.status is MailStatus.WAITING
    return [
        (_("To"), mail.recipient),
        (_("Sender"), mail.sender),
        (_("Hidden copy"), mail.hidden_copy),
        (_("Customer"), mail.account),
        (_("Type"), mail.kind),
        (_("Date"), mail.queued_at),
        (_("Sent"), mail.sent_at),
        (_("Next attempt"), (why_mails_wait() or mail.next_attempt_at) if waiting else None),
        (_("Message"), mail.message and _(mail.message)),
    ]


MAIL = RecordPage(
    MAILS,
    N_("Mail"),
    lambda mail: mail.subject,
    _facts,
    status=lambda m: display.badge(m.status),
    milestones=lambda mail: [(mail.queued_at, _("Put in the outbox"))],
)
MAIL.panel(10)(lambda mail: text_panel(_("Text"), mail.copy))


class AddressForm(Form):
    recipient = EmailField(lazy("To"), [InputRequired()])


@MAIL.action(
    "again",
    N_("Send again"),
    form=lambda mail: AddressForm(obj=mail),
    when=lambda mail: mail.kind and mail.sealed_content and mail.status is not MailStatus.WAITING,
    primary=True,
)
def again(mail: Mail, form: AddressForm) -> None:
    send_again(mail.id, checked_email(form.recipient.data))


@MAILS.bulk("again", N_("Send again"), form=Form, outcome=N_("Mails in the outbox: %(count)s."))
def again_many(ids: list[int], _form: Form) -> int:
    unsent = (Mail.kind.is_not(None), Mail.sealed_content.is_not(None), Mail.status != MailStatus.WAITING)
    return each(ids, Mail, *unsent, do=lambda mail: send_again(mail.id))


MAILS.bulk("cancel", N_("Do not send"), outcome=N_("Mails that will not be sent: %(count)s."))(cancel_mails)


@MAIL.action("cancel", N_("Do not send"), when=lambda mail: mail.status in (MailStatus.WAITING, MailStatus.FAILED))
def cancel(mail: Mail) -> None:
    cancel_mails([mail.id])


@ACCOUNT.panel(70, Place.FOLDED)
def _mails_of_account(account: Account) -> Markup:
    return MAILS.panel(_("Mails"), Mail.account_id == account.id, without=["To", "Customer"], account=account.id)


class TemplateForm(Form):
    subject = StringField(lazy("Subject"), [Length(max=500)])
    body = TextAreaField(
        lazy("Text"),
        [Length(max=20_000)],
        description=lazy("Empty a field to get its built-in text back."),
        render_kw={"rows": 12},
    )
    link_label = StringField(lazy("Label of the payment link"), [Length(max=100)])
    sender = EmailField(lazy("Sender"), description=lazy("Leave it empty for the company's address."))
    hidden_copy = EmailField(lazy("Hidden copy"))
    active = BooleanField(lazy("Send this mail"))
    everywhere = BooleanField(lazy("Sender, hidden copy and this switch hold for all languages"), default=True)

    @property
    def template(self) -> Template:
        texts = (self.subject.data or "", self.body.data or "", self.link_label.data or "")
        return Template(*texts, self.active.data, self.sender.data, self.hidden_copy.data)


@office.route("/mails/templates", methods=["GET", "POST"])
@requires(Role.ADMIN)
def mail_templates() -> ResponseReturnValue:
    require_a_company()
    entities = all_entities()
    entity = find_entity(request.args.get("entity") or entities[0].slug)
    kind = next((kind for kind in WITH_TEMPLATES if kind == request.args.get("kind", MailKind.INVOICE)), None) or abort(
        404
    )
    locale = spoken(checked_locale(request.args.get("locale") or entity.locale))
    form = TemplateForm(obj=template_for(entity.id, kind, locale))
    if form.validate_on_submit() and "save" in request.form:
        try:
            save_template(entity.id, kind, locale, form.template, everywhere=form.everywhere.data)
        except Refusal as refusal:
            flash(str(refusal), "error")
        else:
            flash(_("Saved."), "success")
            return redirect(url_for("office.mail_templates", entity=entity.slug, kind=kind, locale=locale), 303)
    values = sample_values(entity)
    subject, body = written(form.template, values, locale)
    chosen = {"entity": entity, "kind": kind, "locale": locale}
    options = {"entities": entities, "kinds": WITH_TEMPLATES, "locales": dict.fromkeys((*PORTAL_LANGUAGES, locale))}
    return render_template(
        "office/mail_templates.html",
        **chosen,
        **options,
        form=form,
        subject=subject.text,
        body=body.text,
        placeholders=values,
    )
