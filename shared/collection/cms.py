"""CMS pages: terms, privacy notice and whatever else the payment page links in its footer."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core.addresses import checked_locale
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.entities import BusinessEntity

MAX_TITLE = 80
MAX_BODY = 200_000
MAX_POSITION = 9999

SAVED = Action("cms_page.saved", N_("Page saved"))


class CmsPage(Record):
    __tablename__ = "cms_pages"

    entity_id: Mapped[int | None] = mapped_column(ref("entities"))  # unset: for every entity
    title: Mapped[str]
    body: Mapped[str] = mapped_column(deferred=True)
    locale: Mapped[str]
    position: Mapped[int]
    active: Mapped[bool]

    entity: Mapped[BusinessEntity | None] = relationship(viewonly=True)


def active_pages(entity_id: int) -> Sequence[CmsPage]:
    shown = select(CmsPage).where(CmsPage.active, (CmsPage.entity_id == entity_id) | CmsPage.entity_id.is_(None))
    return db.session.scalars(shown.order_by(CmsPage.position, CmsPage.id)).all()


def save_page(
    page_id: int | None,
    *,
    title: str,
    body: str,
    locale: str,
    position: int = 0,
    active: bool = True,
    entity_id: int | None = None,
) -> CmsPage:
    title, locale = " ".join(title.split()), checked_locale(locale)
    if not 0 < len(title) <= MAX_TITLE:
        raise Refusal(_("A page needs a title of at most %(most)s characters.", most=MAX_TITLE))
    if not body.strip() or len(body) > MAX_BODY:
        raise Refusal(_("A page needs a text of at most %(most)s characters.", most=MAX_BODY))
    if not 0 <= position <= MAX_POSITION:
        raise Refusal(_("The order must be between 0 and %(most)s.", most=MAX_POSITION))
    with transaction():
        page = get(CmsPage, page_id, lock=True) if page_id else CmsPage()
        page.title, page.body, page.locale = title, body, locale
        page.position, page.active, page.entity_id = position, active, entity_id
        db.session.add(page)
        SAVED.record(page)
    return page
