"""Importing a table by upload: choose the file, check how it was read and reassign its columns, then import."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any
from urllib.parse import urlencode

from flask import abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField, FileRequired
from sqlalchemy import func, select
from wtforms import SelectField

from backoffice.background import once_in_background
from backoffice.blueprint import office, require_a_company, requires
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.panels import Column, table_panel
from backoffice.previews import Preview
from shared.access.users import Role
from shared.core.db import db, get
from shared.core.errors import Refusal
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import _, lazy
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.tables.layout import Field
from shared.tables.reading import BadRows, Options, Table, read_table

PREVIEW_ROWS = 8
AT_ONCE_BYTES = 200_000
_ANSWER = "answer-"
_FORMATS = ("date_order", "decimal", "encoding")


class UploadForm(Form):
    file = FileField(lazy("File"), [FileRequired()], description=lazy("CSV or XLSX, with a row of headings."))
    entity = SelectField(lazy("Business entity"))


def upload_form(kind: type[UploadForm]) -> UploadForm:
    """Return the upload form. It asks for the business entity only if there are several."""
    form, entities = kind(), all_entities()
    form.entity.choices = [(entity.slug, entity.company) for entity in entities]
    if len(entities) < 2:
        del form.entity
    return form


def chosen_options(fields: Sequence[Field], *prefixes: str) -> tuple[dict[str, str], Options]:
    """Read what the user chose on a preview: the form's values, and the options for reading the file.

    Values whose names start with one of `prefixes` are among the former too.
    """
    # The way back from the progress page brings the choices in its address.
    given = request.form if request.method == "POST" else request.args
    chosen = {name: given[name] for name in given if name.startswith((*_FORMATS, "column-", _ANSWER, *prefixes))}
    columns = {f.name: given.get(f"column-{f.name}", type=int) for f in fields if f"column-{f.name}" in given}
    answers = {name.removeprefix(_ANSWER): value for name, value in chosen.items() if name.startswith(_ANSWER)}
    date_order, decimal, encoding = (chosen.get(name) or None for name in _FORMATS)
    return chosen, Options(columns, date_order, decimal, encoding, answers, on_screen=True)


@dataclass
class TableUpload:
    """The pages that import a table into a list.

    `read` turns the table into records or refuses it, and `store` imports those records in the background.
    """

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
        self._reading = Preview(f"{self.key}_preview", self.title, Role.CLERK, self._work_out)

    def _import(self, progress: Progress, file_id: int, slug: str, options: dict[str, Any]) -> Summary:
        entity, table = find_entity(slug), read_table(get(StoredFile, file_id).content, self.fields, Options(**options))
        return self.store(self.read(table, entity), entity, progress)

    def _upload(self) -> ResponseReturnValue:
        require_a_company()
        form = upload_form(UploadForm)

        def keep() -> ResponseReturnValue:
            slug, content = find_entity(form.data.get("entity")).slug, form.file.data.read()
            if len(content) <= AT_ONCE_BYTES:
                read_table(content, self.fields)
            stored = store_file(form.file.data.filename, content, f"{UPLOAD} {self.key}")
            return redirect(url_for(f"office.{self.key}_preview", file_id=stored.id, entity=slug), 303)

        needed = ", ".join(_(field.label) for field in self.fields if field.required)
        intro = _(
            "The file needs these columns: %(columns)s. You will see how it was read before anything is imported.",
            columns=needed,
        )
        optional = ", ".join(_(field.label) for field in self.fields if not field.required)
        further = _("Further columns: %(columns)s.", columns=optional)
        form.file.description = f"{form.file.description} {further}"
        return form_page(form, _(self.title), keep, submit=_("Continue"), cancel=self.listing.url(), intro=intro)

    def _preview(self, file_id: int) -> ResponseReturnValue:
        stored, entity = get(StoredFile, file_id), find_entity(request.args.get("entity"))
        if stored.purpose != f"{UPLOAD} {self.key}":
            abort(404)
        chosen, options = chosen_options(self.fields)
        arguments = {"file_id": file_id, "slug": entity.slug, "options": asdict(options)}
        large = (db.session.scalar(select(func.length(StoredFile.content)).filter_by(id=file_id)) or 0) > AT_ONCE_BYTES
        url = f"{url_for(f'office.{self.key}_preview', file_id=file_id)}?{urlencode({'entity': entity.slug, **chosen})}"
        importing = "import" in request.form
        # Large files need no preview before the import, which reads them anyway and refuses them as a whole.
        shown = {} if large and importing else self._reading.result(url, large=large, **arguments)
        if importing and not shown.get("refusal"):
            return once_in_background(self._handler, self.listing.url(), **arguments)
        return render_template("office/upload_preview.html", upload=self, name=stored.name, chosen=chosen, **shown)

    def _work_out(self, _progress: Progress, file_id: int, slug: str, options: dict[str, Any]) -> dict[str, Any]:
        table = read_table(get(StoredFile, file_id).content, self.fields, Options(**options))
        layout = {"headings": list(map(table.column_name, range(len(table.headings)))), "columns": dict(table.columns)}
        try:
            records = self.read(table, find_entity(slug))
        except BadRows as refusal:
            return layout | {"refusal": refusal.summary, "problems": list(map(str, refusal.problems))}
        except Refusal as refusal:
            return layout | {"refusal": str(refusal)}
        first = table_panel(_("The first rows, as they will be imported"), self.columns, records[:PREVIEW_ROWS])
        return layout | {"count": len(records), "first_rows": first}
