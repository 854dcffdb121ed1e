"""Setting up the mail server, and sending a test mail."""

from flask import flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from flask_security import current_user
from markupsafe import Markup
from sqlalchemy import func, select
from wtforms import BooleanField, EmailField, IntegerField, PasswordField, SelectField, StringField
from wtforms.validators import InputRequired, Length, Optional

from backoffice import display, health
from backoffice.background import watch
from backoffice.blueprint import office, requires
from backoffice.forms import Form, form_page
from backoffice.navigation import Group, Section, add_to_menu, show_under
from backoffice.panels import Facts, facts_panel
from backoffice.views.mails import MAILS, AddressForm, why_mails_wait
from shared.access.users import Role
from shared.core.addresses import checked_email
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.settings import settings
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import all_entities
from shared.messaging.delays import MailDelay
from shared.messaging.mails import queue_staff_mail
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.sending import cancel_mails, send_waiting
from shared.messaging.server_settings import (
    Encryption,
    MailSettings,
    has_mail_server,
    remove_mail_server,
    save_microsoft_365,
    save_smtp_server,
    stored_settings,
)

_ENCRYPTIONS = {
    Encryption.STARTTLS: N_("STARTTLS (usually port 587)"),
    Encryption.IMPLICIT: N_("TLS from the start (usually port 465)"),
    Encryption.OFF: N_("No encryption"),
}
_SECRET_HINT = N_("It is stored encrypted and never shown again. Leave it empty to keep the stored one.")
_ONE_SENDER = N_("Send every mail from this address")
_ONE_SENDER_HINT = N_("Replies still go to the company's address. Choose this if the server refuses other senders.")

add_to_menu(
    Section.SETTINGS,
    N_("Mail server"),
    "office.mail_server",
    55,
    group=Group.MESSAGES,
    about=N_("The mailbox from which your mails are sent."),
)
show_under("office.mail_server", "office.test_mail")
display.KINDS[MailSettings.__tablename__] = N_("Mail server")
display.PAGES[MailSettings.__tablename__] = ("office.mail_server", MailSettings, lambda stored: stored.host)
display.PAGES[MailDelay.__tablename__] = (MAILS.endpoint, MailDelay, lambda delay: _("Outbox"))


@office.get("/mail-server")
@requires(Role.ADMIN)
def mail_server() -> ResponseReturnValue:
    stored = stored_settings()
    return render_template(
        "office/mail_server.html",
        stored=stored,
        details=facts_panel(_("Details"), _facts(stored)) if stored else Markup(),
        is_set_up=has_mail_server(),
        notices=filter(None, (_variable_wins(), has_mail_server() and why_mails_wait())),
    )


def _facts(stored: MailSettings) -> Facts:
    return [
        (_("Server"), f"{stored.host}:{stored.port}"),
        (_("Encryption"), _(_ENCRYPTIONS[stored.encryption])),
        (_("Mailbox") if stored.tenant_id else _("User name"), stored.user_name),
        (_("Tenant ID"), stored.tenant_id),
        (_("Client ID"), stored.client_id),
        (_("Sender of every mail") if stored.sender_for_all else _("Sender"), stored.sender),
    ]


def _variable_wins() -> str | None:
    if not settings().smtp_url:
        return None
    return _("TALLYPORT_SMTP_URL is set on the server and is used. What you enter here counts once it is removed.")


def _saving_notice() -> str | None:
    """What an administrator should know before saving: the variable wins, or waiting mails will now leave."""
    waiting = db.session.scalar(select(func.count(Mail.id)).filter_by(status=MailStatus.WAITING))
    if not waiting or settings().smtp_url:
        return _variable_wins()
    return _("Mails that wait in the outbox: %(count)s. They start to leave as soon as you save.", count=waiting)


def _saved() -> ResponseReturnValue:
    flash(_("Saved. Send a test mail to see that it works."), "success")
    return redirect(url_for("office.mail_server"), 303)


class SmtpForm(Form):
    host = StringField(lazy("Server"), [InputRequired()], render_kw={"placeholder": "mail.example.com"})
    encryption = SelectField(
        lazy("Encryption"), choices=[(str(code), lazy(name)) for code, name in _ENCRYPTIONS.items()]
    )
    port = IntegerField(lazy("Port"), [Optional()], description=lazy("Leave it empty for the usual port."))
    user_name = StringField(lazy("User name"), [Length(max=254)], render_kw={"autocomplete": "off"})
    password = PasswordField(
        lazy("Password"), [Length(max=1000)], description=lazy(_SECRET_HINT), render_kw={"autocomplete": "new-password"}
    )
    sender = EmailField(
        lazy("Sender"), [InputRequired()], description=lazy("For mail to staff, and for a company without an address.")
    )
    sender_for_all = BooleanField(lazy(_ONE_SENDER), description=lazy(_ONE_SENDER_HINT))


@office.route("/mail-server/smtp", methods=["GET", "POST"])
@requires(Role.ADMIN)
def mail_server_smtp() -> ResponseReturnValue:
    stored, company = stored_settings(), next((entity.email for entity in all_entities() if entity.email), None)
    form = SmtpForm(obj=stored if stored and not stored.tenant_id else None, sender=company)

    def save() -> ResponseReturnValue:
        save_smtp_server(
            form.host.data,
            form.sender.data,
            port=form.port.data,
            encryption=Encryption(form.encryption.data),
            user_name=form.user_name.data or "",
            password=form.password.data or "",
            sender_for_all=form.sender_for_all.data,
        )
        return _saved()

    back = url_for("office.mail_server")
    return form_page(form, _("SMTP server"), save, submit=_("Save"), cancel=back, intro=_saving_notice())


class MicrosoftForm(Form):
    user_name = EmailField(lazy("Mailbox"), [InputRequired()], description=lazy("The mailbox that sends the mails."))
    tenant_id = StringField(lazy("Tenant ID"), [InputRequired()])
    client_id = StringField(
        lazy("Client ID"),
        [InputRequired()],
        description=lazy(
            "The app registration in Microsoft Entra needs the permission SMTP.SendAsApp and access to the mailbox."
        ),
        render_kw={"autocomplete": "off"},
    )
    client_secret = PasswordField(
        lazy("Client secret"),
        [Length(max=1000)],
        description=lazy(_SECRET_HINT),
        render_kw={"autocomplete": "new-password"},
    )
    sender_for_all = BooleanField(
        lazy("Send every mail from this mailbox"), default=True, description=lazy(_ONE_SENDER_HINT)
    )


@office.route("/mail-server/microsoft", methods=["GET", "POST"])
@requires(Role.ADMIN)
def mail_server_microsoft() -> ResponseReturnValue:
    stored = stored_settings()
    form = MicrosoftForm(obj=stored if stored and stored.tenant_id else None)

    def save() -> ResponseReturnValue:
        login = (form.tenant_id.data, form.client_id.data, form.client_secret.data or "")
        save_microsoft_365(form.user_name.data, *login, sender_for_all=form.sender_for_all.data)
        return _saved()

    back = url_for("office.mail_server")
    return form_page(form, "Microsoft 365", save, submit=_("Save"), cancel=back, intro=_saving_notice())


@office.route("/mail-server/remove", methods=["GET", "POST"])
@requires(Role.ADMIN)
def mail_server_remove() -> ResponseReturnValue:
    back = url_for("office.mail_server")

    def remove() -> ResponseReturnValue:
        remove_mail_server()
        return redirect(back, 303)

    intro = _("Its password or client secret is deleted. Without a mail server, mails wait in the outbox.")
    return form_page(Form(), _("Remove the mail server"), remove, cancel=back, intro=intro, danger=True)


@health.connections.source
def _mail_health() -> list[health.HealthRow]:
    if (cause := why_mails_wait()) is None:
        return []
    status = display.badge(N_("Waiting") if has_mail_server() else N_("Not set up"))
    return [health.Trouble(display.link(_("Mail"), MAILS.url()), status, cause)]


def _send_test(_progress: Progress, mail_id: int) -> Summary:
    try:
        send_waiting(only=mail_id)
        mail = db.session.get_one(Mail, mail_id, populate_existing=True)
        if mail.message:
            raise Refusal(_("The mail server said: %(cause)s", cause=mail.message))
    except Refusal:
        cancel_mails([mail_id])  # The user has read the cause, and does not expect this mail any more.
        raise
    if mail.status is not MailStatus.SENT:
        return Summary(_("The mail is in the outbox."))
    return Summary(_("The mail server has taken the test mail. Look into the mailbox of %(to)s.", to=mail.recipient))


_TEST = Handler("test_mail", N_("Send a test mail"), _send_test, private_to=Role.ADMIN)


@office.route("/mails/test", methods=["GET", "POST"])
@requires(Role.ADMIN)
def test_mail() -> ResponseReturnValue:
    form, back = AddressForm(recipient=current_user.email), url_for("office.mail_server")

    def send() -> ResponseReturnValue:
        if not has_mail_server():
            raise Refusal(_("No mail server is set."))
        recipient, subject = checked_email(form.recipient.data), _("A test mail from Tallyport")
        with transaction():
            queue_staff_mail(recipient, subject, _("If you read this, mail is set up."))
            newest = select(func.max(Mail.id)).filter_by(recipient=recipient, subject=subject)
            work_id = _TEST.enqueue(back, mail_id=db.session.scalar(newest))
        return watch(work_id)

    intro = None if has_mail_server() else display.link(_("Set up a mail server first."), back)
    return form_page(form, _("Send a test mail"), send, cancel=back, intro=intro)
