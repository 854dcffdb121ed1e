"""Users, their own profile, and the rules for logging in."""

import secrets

from flask import flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from flask_security import current_user
from wtforms import BooleanField, EmailField, IntegerField, RadioField, SelectField, StringField
from wtforms.validators import InputRequired, NumberRange

from backoffice import display
from backoffice.background import recent_work
from backoffice.blueprint import office, requires
from backoffice.filters import active_filter, choice_filter, containing
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.login import reset_url
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, table_panel
from backoffice.records import RecordPage
from shared.access import management
from shared.access.users import IDLE_MINUTES, SECOND_FACTOR_REQUIRED, Role, User, add_user
from shared.core.audit import Action
from shared.core.db import transaction
from shared.core.i18n import N_, _, lazy

LINK_MADE = Action("user.password_link_made", N_("A link to choose a password was made"))

_ROLES = [
    (Role.VIEWER, lazy("Viewer: sees and exports everything, changes nothing")),
    (Role.CLERK, lazy("Clerk: also imports, collects, reconciles and prepares refunds")),
    (Role.APPROVER, lazy("Approver: also approves refunds and payouts")),
    (Role.ADMIN, lazy("Administrator: also manages settings and users")),
]


def _status(user: User) -> str:
    return display.badge(N_("Active") if user.active else N_("Inactive"))


USERS = Listing(
    "users",
    N_("Users"),
    User,
    [
        Column(N_("E-mail"), lambda user: user, User.email),
        Column(N_("Name"), lambda user: user.name, User.name),
        Column(N_("Role"), lambda user: user.role, User.role),
        Column(N_("Authenticator app"), lambda user: bool(user.tf_primary_method)),
        Column(N_("Last login"), lambda user: user.last_login_at, User.last_login_at),
        Column(N_("Status"), _status, User.active),
    ],
    empty=N_("Add a user."),
    filters=[choice_filter("role", N_("Role"), User.role, Role), active_filter(User.active)],
    search=containing(User.email, User.name),
    role=Role.ADMIN,
)
USERS.button(N_("Add a user"), "office.new_user")
USERS.button(N_("Login rules"), "office.login_rules")
add_to_menu(
    Section.SETTINGS,
    N_("Users"),
    USERS.endpoint,
    80,
    group=Group.COMPANY,
    about=N_("Who may log in, and what each may do."),
)

USER = RecordPage(
    USERS,
    N_("User"),
    lambda user: user.email,
    lambda user: [(_(column.label), column.cell(user)) for column in USERS.columns[1:-1]],
    status=_status,
)


class RoleForm(Form):
    role = RadioField(lazy("Role"), choices=_ROLES, default=Role.CLERK)


class NewUserForm(Form):
    field_order = ("email", "name", "role")
    email = EmailField(lazy("E-mail"), [InputRequired()])
    name = StringField(lazy("Name"))
    role = RoleForm.role


class ProfileForm(Form):
    name = StringField(lazy("Name"))
    locale = SelectField(lazy("Language"), choices=[("", lazy("As the browser")), ("en", "English"), ("de", "Deutsch")])
    daily_mail = BooleanField(
        lazy("Mail me what needs me"),
        description=lazy("One mail each working day, and none if nothing waits. It needs a mail server."),
    )


class RulesForm(Form):
    second_factor = BooleanField(
        lazy("Everyone needs an authenticator app"),
        description=lazy("Those without one set it up at their next login."),
    )
    idle_minutes = IntegerField(lazy("Log out after so many minutes without activity"), [NumberRange(5, 24 * 60)])


@office.route("/users/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_user() -> ResponseReturnValue:
    form = NewUserForm()

    def add() -> ResponseReturnValue:
        return password_link(add_user(form.email.data, secrets.token_urlsafe(32), Role(form.role.data), form.name.data))

    return form_page(form, _("Add a user"), add, cancel=USERS.url())


@USER.action("role", N_("Change role"), Role.ADMIN, form=lambda user: RoleForm(obj=user))
def change_role(user: User, form: RoleForm) -> None:
    management.change_role(user.id, Role(form.role.data))


@USER.action("password-link", N_("Get a password link"), Role.ADMIN, when=lambda user: user.active)
def password_link(user: User) -> ResponseReturnValue:
    with transaction():
        LINK_MADE.record(user)
    intro = _(
        "Give this link to %(email)s. It works once, within a day, and lets them choose a password.", email=user.email
    )
    page = {"title": _("Password link"), "intro": intro, "secret": reset_url(user), "next": USER.url(user.id)}
    return render_template("office/secret.html", **page), 200


@USER.action("remove-app", N_("Remove the authenticator app"), Role.ADMIN, when=lambda user: user.tf_primary_method)
def remove_app(user: User) -> None:
    management.remove_second_factor(user.id)


@USER.action("deactivate", N_("Deactivate"), Role.ADMIN, when=lambda user: user.active)
def deactivate(user: User) -> None:
    management.set_active(user.id, False)


@USER.action("activate", N_("Activate"), Role.ADMIN, when=lambda user: not user.active)
def activate(user: User) -> None:
    management.set_active(user.id, True)


USERS.switch(User.active, lambda user, active: management.set_active(user.id, active))


@office.route("/users/rules", methods=["GET", "POST"])
@requires(Role.ADMIN)
def login_rules() -> ResponseReturnValue:
    form = RulesForm(second_factor=SECOND_FACTOR_REQUIRED.get(), idle_minutes=IDLE_MINUTES.get())

    def save() -> ResponseReturnValue:
        SECOND_FACTOR_REQUIRED.set(form.second_factor.data)
        IDLE_MINUTES.set(form.idle_minutes.data)
        flash(_("Saved."), "success")
        return redirect(USERS.url(), 303)

    return form_page(form, _("Login rules"), save, submit=_("Save"), cancel=USERS.url())


_WORK = [
    Column(N_("What"), lambda work: display.link(work.title, url_for("office.progress", work_id=work.id))),
    Column(N_("Started"), lambda work: work.created_at),
    Column(N_("Status"), lambda work: display.badge(work.status)),
    Column(N_("Result"), lambda work: work.message),
]


@office.route("/profile", methods=["GET", "POST"])
@requires(Role.VIEWER)
def profile() -> ResponseReturnValue:
    form = ProfileForm(obj=current_user)
    if form.validate_on_submit():
        management.change_profile(current_user.id, form.name.data, form.locale.data, form.daily_mail.data)
        return redirect(url_for("office.profile"), 303)
    works = table_panel(_("Your background work"), _WORK, recent_work())
    return render_template("office/profile.html", works=works, form=form, title=_("Your profile"), submit=_("Save"))
