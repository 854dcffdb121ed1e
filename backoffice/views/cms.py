"""Legal pages, which the payment page links in its footer."""

from flask import redirect
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, IntegerField, SelectField, StringField, TextAreaField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.filters import active_filter, containing
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column
from backoffice.records import RecordPage
from backoffice.views.payment_page import locale_name
from shared.access.users import Role
from shared.collection.cms import CmsPage, save_page
from shared.collection.markdown import document_html
from shared.core.i18n import N_, _, lazy
from shared.ledger.entities import all_entities


class CmsForm(Form):
    title = StringField(lazy("Title"), [InputRequired()])
    body = TextAreaField(
        lazy("Text"),
        [InputRequired()],
        description=lazy("In Markdown: # heading, **bold**, - list, [a link](https://example.com)."),
        render_kw={"rows": 16},
    )
    locale = StringField(
        lazy("Language"),
        [InputRequired()],
        default="en",
        description=lazy("A code such as de or de-AT. Only buyers who read the page in it see the link."),
    )
    entity_id = SelectField(
        lazy("Business entity"),
        choices=lambda: [(0, _("All")), *((entity.id, entity.company) for entity in all_entities())],
        coerce=int,
        default=0,
    )
    position = IntegerField(lazy("Place in the footer"), [InputRequired()], default=1)
    active = BooleanField(lazy("Active"), default=True)

    def save(self, page_id: int | None) -> CmsPage:
        values = {name: self[name].data for name in ("title", "body", "locale", "position", "active")}
        return save_page(page_id, **values, entity_id=self.entity_id.data or None)


def _status(page: CmsPage) -> Markup:
    return display.badge(N_("Active") if page.active else N_("Inactive"))


_ABOUT = [
    Column(N_("Language"), lambda page: locale_name(page.locale), CmsPage.locale),
    Column(N_("Business entity"), lambda page: page.entity or _("All")),
    Column(N_("Place in the footer"), lambda page: page.position, CmsPage.position, figure=True),
]
CMS_PAGES = Listing(
    "cms-pages",
    N_("Legal pages"),
    CmsPage,
    [Column(N_("Title"), lambda page: page, CmsPage.title), Column(N_("Status"), _status, CmsPage.active), *_ABOUT],
    empty=N_("Add your terms, privacy notice or legal notice. The payment page links them in its footer."),
    filters=[active_filter(CmsPage.active)],
    search=containing(CmsPage.title, CmsPage.body),
    options=[joinedload(CmsPage.entity)],
)
CMS_PAGES.button(N_("Add a page"), "office.new_cms_page")
add_to_menu(
    Section.SETTINGS,
    N_("Legal pages"),
    CMS_PAGES.endpoint,
    13,
    group=Group.GETTING_PAID,
    about=N_("Imprint, privacy notice and terms on the payment page."),
)
CMS_PAGE = RecordPage(
    CMS_PAGES,
    N_("Legal page"),
    lambda page: page.title,
    lambda page: [(_(column.label), column.cell(page)) for column in _ABOUT],
    status=_status,
)


@CMS_PAGE.panel(10)
def _text(page: CmsPage) -> Markup:
    return Markup('<section class="card">{}</section>').format(document_html(page.body))


@office.route("/cms-pages/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_cms_page() -> ResponseReturnValue:
    form = CmsForm()

    def add() -> ResponseReturnValue:
        return redirect(CMS_PAGE.url(form.save(None).id), 303)

    return form_page(form, _("Add a page"), add, submit=_("Save"), cancel=CMS_PAGES.url())


@CMS_PAGE.action("edit", N_("Edit"), Role.ADMIN, form=lambda page: CmsForm(obj=page))
def edit_cms_page(page: CmsPage, form: CmsForm) -> str:
    form.save(page.id)
    return _("Saved.")


def _set_active(page: CmsPage, active: bool) -> None:
    kept = {name: getattr(page, name) for name in ("title", "body", "locale", "position", "entity_id")}
    save_page(page.id, **kept, active=active)


CMS_PAGES.switch(CmsPage.active, _set_active)
