"""Importing invoices by upload: choose the files, see what will happen, answer what is open, and confirm."""

from dataclasses import asdict
from typing import Any
from urllib.parse import urlencode

from flask import abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileRequired, MultipleFileField
from sqlalchemy import func, select

from backoffice import uploads
from backoffice.background import once_in_background
from backoffice.blueprint import office, require_a_company, requires
from backoffice.forms import form_page
from backoffice.invoice_preview import preview_of
from backoffice.previews import Preview
from backoffice.uploads import UploadForm, chosen_options, upload_form
from backoffice.views.invoices import INVOICES
from shared.access.users import Role
from shared.banking.invoice_import import store_and_match
from shared.billing.file_contents import InvoiceFile
from shared.billing.importing import FIELDS, InvoiceImporter, described
from shared.billing.invoice_files import read_invoice_files
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import N_, _, lazy
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import find_entity
from shared.tables.reading import BadRows, Options

TITLE = N_("Import invoices")
_PURPOSE = f"{UPLOAD} invoices_import"
_CUSTOMER = "customer-"
_MOST_FILES = 500


class InvoiceUploadForm(UploadForm):
    file = MultipleFileField(
        lazy("File"),
        [FileRequired()],
        description=lazy(
            "One list (CSV or XLSX), or any number of e-invoices (XML or PDF) and zips. PDFs in a zip that are named "
            "after their invoices are attached to them."
        ),
    )


@office.route("/invoices/import", methods=["GET", "POST"])
@requires(Role.CLERK)
def invoices_import() -> ResponseReturnValue:
    require_a_company()
    form = upload_form(InvoiceUploadForm)

    def keep() -> ResponseReturnValue:
        entity = find_entity(form.data.get("entity"))
        files = [(file.filename, file.read()) for file in form.file.data]
        if len(files) > _MOST_FILES:
            raise Refusal(_("Put more than %(count)s files into a zip.", count=_MOST_FILES))
        if sum(len(content) for _name, content in files) <= uploads.AT_ONCE_BYTES:
            read_invoice_files(entity, files, Options(on_screen=True))
        with transaction():
            first = store_file(*files[0], _PURPOSE)
            for name, content in files[1:]:
                store_file(name, content, f"{_PURPOSE} {first.id}")
        return redirect(url_for("office.invoices_import_preview", file_id=first.id, entity=entity.slug), 303)

    optional = ", ".join(_(field.label) for field in FIELDS if not field.required)
    form.file.description = f"{form.file.description} " + _("Further columns: %(columns)s.", columns=optional)
    intro = _(
        "Upload what your billing system exports. A list needs the number, customer, date and amount of each invoice. "
        "You will see what will happen before anything is imported."
    )
    return form_page(form, _(TITLE), keep, submit=_("Continue"), cancel=INVOICES.url(), intro=intro)


INVOICES.button(TITLE, "office.invoices_import")


def _uploaded_with(file_id: int) -> Any:
    return (StoredFile.id == file_id) | (StoredFile.purpose == f"{_PURPOSE} {file_id}")


def _read(file_id: int, slug: str, options: dict[str, Any]) -> tuple[InvoiceFile, dict[str, Any]]:
    query = select(StoredFile.name, StoredFile.content).where(_uploaded_with(get(StoredFile, file_id).id))
    files = [(name, content) for name, content in db.session.execute(query.order_by(StoredFile.id))]
    return read_invoice_files(find_entity(slug), files, Options(**options)), described(files)


def _work_out(_progress: Progress, file_id: int, slug: str, options: dict[str, Any], **choices: Any) -> dict[str, Any]:
    entity, (file, record) = find_entity(slug), _read(file_id, slug, options)
    shown: dict[str, Any] = {"name": record["name"], "doubts": [asdict(doubt) for doubt in file.doubts]}
    if layout := file.layout:
        shown |= {"headings": layout.column_names, "columns": layout.columns, "remembered": layout.remembered}
    try:
        return shown | preview_of(entity, InvoiceImporter(entity, file, **record, **choices).report)
    except BadRows as refusal:
        return shown | {"refusal": refusal.summary, "problems": list(map(str, refusal.problems))}
    except Refusal as refusal:
        return shown | {"refusal": str(refusal)}


def _import(progress: Progress, file_id: int, slug: str, options: dict[str, Any], **choices: Any) -> Summary:
    file, record = _read(file_id, slug, options)
    # Work that release 1.0.0 queued has no choices, and its user was asked nothing.
    if file.doubts and choices:
        raise Refusal(_("Nothing was imported. Answer the questions first."))
    report = store_and_match(InvoiceImporter(find_entity(slug), file, **record, **choices), progress)
    counts = report.as_dict()
    parts = [_("Invoices added: %(added)s. Known already: %(known)s.", added=counts["added"], known=counts["known"])]
    further = (
        (_("Changed: %(count)s."), counts["updated"]),
        (_("Held, with a task: %(count)s."), counts["held"]),
        (_("PDFs attached: %(count)s."), counts["pdfs_attached"]),
        (_("Old invoices that wait for your confirmation under Home → Tasks: %(count)s."), report.old_entries),
    )
    return Summary(" ".join(parts + [text % {"count": count} for text, count in further if count]), counts["conflicts"])


_IMPORT = Handler("invoices_import", TITLE, _import)
_PREVIEW = Preview("invoices_import_preview", TITLE, Role.CLERK, _work_out)


@office.route("/invoices/import/<int:file_id>", methods=["GET", "POST"])
@requires(Role.CLERK)
def invoices_import_preview(file_id: int) -> ResponseReturnValue:
    if get(StoredFile, file_id).purpose != _PURPOSE:
        abort(404)
    entity = find_entity(request.args.get("entity"))
    chosen, options = chosen_options(FIELDS, _CUSTOMER, "complete", "keep")
    arguments = {
        "file_id": file_id,
        "slug": entity.slug,
        "options": asdict(options),
        "update": not chosen.get("keep"),
        "complete": bool(chosen.get("complete")),
        "customers": {
            name.removeprefix(_CUSTOMER): v for name, v in chosen.items() if name.startswith(_CUSTOMER) and v
        },
    }
    size = db.session.scalar(select(func.sum(func.length(StoredFile.content))).where(_uploaded_with(file_id)))
    large, importing = (size or 0) > uploads.AT_ONCE_BYTES, "import" in request.form
    address = url_for("office.invoices_import_preview", file_id=file_id)
    url = f"{address}?{urlencode({'entity': entity.slug, **chosen})}"
    # Large files need no preview before the import, which reads them anyway and refuses them as a whole.
    shown = {} if large and importing else _PREVIEW.result(url, large=large, **arguments)
    if importing and not any(shown.get(name) for name in ("refusal", "doubts", "questions")):
        return once_in_background(_IMPORT, INVOICES.url(), **arguments)
    return render_template("office/invoice_preview.html", title=TITLE, fields=FIELDS, chosen=chosen, **shown)
