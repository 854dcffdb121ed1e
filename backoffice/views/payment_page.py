"""The payment page's look and texts, for each business entity."""

from babel import Locale
from flask import Response, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField
from markupsafe import Markup
from wtforms import BooleanField, ColorField

from backoffice import display
from backoffice.blueprint import may_open, office, require_a_company, requires
from backoffice.forms import Form
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.views.company import ENTITY
from portal.preview import SCENES, preview
from shared.access.users import Role
from shared.collection.branding import MAX_LOGO_BYTES, branding_of, save_branding
from shared.collection.built_in_texts import OVERRIDABLE, TEXT_GROUPS
from shared.collection.page_texts import checked_texts, overrides_of, save_texts, texts_for
from shared.core.addresses import checked_locale
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, PORTAL_LANGUAGES, _, current_locale, lazy
from shared.ledger.entities import BusinessEntity, all_entities

add_to_menu(
    Section.SETTINGS,
    N_("Payment page"),
    "office.payment_page",
    12,
    group=Group.GETTING_PAID,
    about=N_("The logo, colours and texts that your customers see."),
)


class BrandingForm(Form):
    colour = ColorField(lazy("Colour"), description=lazy("Text on it turns black or white, so that it stays readable."))
    logo = FileField(lazy("Logo"), description=lazy("PNG, JPEG, WebP or SVG, up to 256 KB."))
    remove_logo = BooleanField(lazy("Remove the logo"))


def locale_name(code: str) -> str:
    return Locale.parse(code).get_display_name(current_locale()) or code


def _page_url(entity: BusinessEntity, locale: str | None = None) -> str:
    return url_for("office.payment_page", entity=entity.id, locale=locale)


def _typed() -> dict[str, str]:
    return {key: request.form.get(f"text-{key}", "") for key in OVERRIDABLE}


def _editor(entity: BusinessEntity, locale: str, typed: dict[str, str] | None = None) -> str:
    overrides, branding = overrides_of(entity.id), branding_of(entity.id)
    others = {code: texts for code, texts in overrides.items() if code != locale}
    form = BrandingForm(formdata=None, colour=branding.colour)
    if not branding.logo_file_id:
        del form["remove_logo"]
    return render_template(
        "office/payment_page.html",
        entity=entity,
        entities=all_entities(),
        locale=locale,
        locales={code: locale_name(code) for code in (*PORTAL_LANGUAGES, *overrides, locale)},
        groups=TEXT_GROUPS,
        own=overrides.get(locale, {}) if typed is None else typed,
        otherwise=texts_for(locale, others),
        scenes=SCENES,
        form=form,
    )


@office.get("/payment-page")
@requires(Role.ADMIN)
def payment_page() -> ResponseReturnValue:
    require_a_company()
    entities = all_entities()
    entity = get(BusinessEntity, request.args.get("entity", entities[0].id, type=int))
    return _editor(entity, checked_locale(request.args.get("other") or request.args.get("locale") or entity.locale))


@office.post("/payment-page/<int:entity_id>/texts/<locale>")
@requires(Role.ADMIN)
def save_page_texts(entity_id: int, locale: str) -> ResponseReturnValue:
    entity, locale = get(BusinessEntity, entity_id), checked_locale(locale)
    try:
        save_texts(entity.id, locale, _typed())
    except Refusal as refusal:
        flash(str(refusal), "error")
        return _editor(entity, locale, _typed()), 422
    flash(_("Saved."), "success")
    return redirect(_page_url(entity, locale), 303)


@office.post("/payment-page/<int:entity_id>/look")
@requires(Role.ADMIN)
def save_page_look(entity_id: int) -> ResponseReturnValue:
    entity, form = get(BusinessEntity, entity_id), BrandingForm()
    logo = form.logo.data.read(MAX_LOGO_BYTES + 1) if form.logo.data else None
    save_branding(entity.id, form.colour.data or "", logo, remove_logo=form.remove_logo.data)
    flash(_("Saved."), "success")
    return redirect(_page_url(entity, request.args.get("locale")), 303)


@office.route("/payment-page/<int:entity_id>/preview/<locale>", methods=["GET", "POST"])
@requires(Role.ADMIN)
def preview_payment_page(entity_id: int, locale: str) -> Response:
    """Show the payment page with sample data. A POST shows it with texts that are not saved yet."""
    entity, locale = get(BusinessEntity, entity_id), checked_locale(locale)
    overrides = overrides_of(entity.id)
    if request.method == "POST":
        try:
            overrides[locale] = checked_texts(_typed())
        except Refusal as refusal:
            policy = {"Content-Security-Policy": "default-src 'none'; frame-ancestors 'self'"}
            return Response(str(refusal), 422, policy, mimetype="text/plain")
    scene = request.values.get("scene", "")
    return preview(entity, locale, scene if scene in SCENES else "payable", overrides)


@ENTITY.panel(30)
def _link_to_editor(entity: BusinessEntity) -> Markup | None:
    if not may_open("office.payment_page"):
        return None
    link = display.link(_("Logo, colour and texts"), _page_url(entity))
    return Markup('<section class="card"><h2>{}</h2><p>{}</p></section>').format(_("Payment page"), link)
