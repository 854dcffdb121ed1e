"""Importing a table by upload: choose the file, check how it was read and reassign its columns, then import."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from flask import abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField, FileRequired
from wtforms import SelectField

from backoffice.background import in_background
from backoffice.blueprint import office, requires
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.panels import Column
from shared.access.users import Role
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import _, lazy
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.tables.layout import Field
from shared.tables.reading import BadRows, Options, Table, read_table

PREVIEW_ROWS = 8


class UploadForm(Form):
    file = FileField(lazy("File"), [FileRequired()], description=lazy("CSV or XLSX, with a row of headings."))
    entity = SelectField(lazy("Business entity"))


@dataclass
class TableUpload:
    """`read` turns the table into records or refuses it; `store` imports them, in the background."""

    listing: Listing
    title: str
    fields: Sequence[Field]
    columns: Sequence[Column]
    read: Callable[[Table, BusinessEntity], Sequence[Any]]
    store: Callable[[Any, BusinessEntity, Progress], Summary]

    def __post_init__(self) -> None:
        rule, self.key = f"/{self.listing.name}/import", f"{self.listing.key}_import"
        clerk, methods = requires(Role.CLERK), ["GET", "POST"]
        office.add_url_rule(rule, self.key, clerk(lambda: self._upload()), methods=methods)
        preview = clerk(lambda file_id: self._preview(file_id))
        office.add_url_rule(f"{rule}/<int:file_id>", f"{self.key}_preview", preview, methods=methods)
        self.listing.button(self.title, f"office.{self.key}")
        self._handler = Handler(self.key, self.title, self._import)

    def _import(self, progress: Progress, file_id: int, slug: str, options: dict[str, Any]) -> Summary:
        entity, table = find_entity(slug), read_table(get(StoredFile, file_id).content, self.fields, Options(**options))
        return self.store(self.read(table, entity), entity, progress)

    def _upload(self) -> ResponseReturnValue:
        form, entities = UploadForm(), all_entities()
        form.entity.choices = [(entity.slug, entity.company) for entity in entities]
        if len(entities) < 2:
            del form.entity

        def keep() -> ResponseReturnValue:
            slug, content = find_entity(form.data.get("entity")).slug, form.file.data.read()
            read_table(content, self.fields)
            stored = store_file(form.file.data.filename, content, f"{UPLOAD} {self.key}")
            return redirect(url_for(f"office.{self.key}_preview", file_id=stored.id, entity=slug), 303)

        needed = ", ".join(_(field.label) for field in self.fields if field.required)
        intro = _(
            "The file needs these columns: %(columns)s. You will see how it was read before anything is imported.",
            columns=needed,
        )
        return form_page(form, _(self.title), keep, submit=_("Continue"), cancel=self.listing.url(), intro=intro)

    def _preview(self, file_id: int) -> ResponseReturnValue:
        stored, entity = get(StoredFile, file_id), find_entity(request.args.get("entity"))
        if stored.purpose != f"{UPLOAD} {self.key}":
            abort(404)
        chosen = request.form
        columns = {
            f.name: chosen.get(f"column-{f.name}", type=int) for f in self.fields if f"column-{f.name}" in chosen
        }
        options = Options(
            columns, chosen.get("date_order") or None, chosen.get("decimal") or None, chosen.get("encoding") or None
        )
        table = read_table(stored.content, self.fields, options)
        records: Sequence[Any] = ()
        refusal = None
        try:
            records = self.read(table, entity)
        except Refusal as error:
            refusal = error
        if refusal is None and "import" in chosen:
            return in_background(
                self._handler, self.listing.url(), file_id=file_id, slug=entity.slug, options=asdict(options)
            )
        return render_template(
            "office/upload_preview.html",
            upload=self,
            name=stored.name,
            table=table,
            count=len(records),
            rows=records[:PREVIEW_ROWS],
            refusal=refusal,
            problems=refusal.problems if isinstance(refusal, BadRows) else None,
        )
