"""Forms: the fields that pages share, and the page that shows any form."""

import secrets
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_wtf import FlaskForm
from wtforms import Field, StringField

from shared.access import sent_forms
from shared.core.errors import Refusal
from shared.core.i18n import _, current_locale, lazy
from shared.core.money import to_decimal, to_minor
from shared.tables.values import Ambiguous, as_amount


def _without_nul(value: Any) -> Any:
    """Remove NUL characters, which text pasted from a PDF can hold and PostgreSQL cannot store."""
    return value.replace("\0", "") if type(value) is str else value


class Form(FlaskForm):
    """The base class of the back office's forms. Write labels as lazy("…"); a field's `description` is its hint."""

    field_order: tuple[str, ...] = ()  # for a form whose inheritance gives the wrong order
    warning: str | None = None  # warns of what is hard to undo, and makes the button red

    class Meta(FlaskForm.Meta):
        def bind_field(self, form: Any, unbound_field: Any, options: Any) -> Any:
            field = super().bind_field(form, unbound_field, options)
            field.filters = [_without_nul, *field.filters]
            return field

    @property
    def shown(self) -> list[Field]:
        """The visible fields in their order on the page. A field for the reason comes last."""
        visible = (field for field in self if getattr(field.widget, "input_type", "") != "hidden")
        rank = {name: place for place, name in enumerate(self.field_order)}
        return sorted(visible, key=lambda field: (field.name == "reason", rank.get(field.name, 0)))


class AmountField(StringField):
    """An amount as people type it: 1.234,50 or 1,234.50."""

    amount: Decimal | None = None

    def pre_validate(self, form: Any) -> None:
        try:
            self.amount = as_amount(self.data, None).value if (self.data or "").strip() else None
        except Ambiguous:
            self.errors.append(_("Write the decimals too, as in 1,234.00."))
        except Refusal as refusal:
            self.errors.append(str(refusal))

    def minor(self, currency: str) -> int | None:
        return None if self.amount is None else to_minor(self.amount, currency)

    def suggest(self, minor: int, currency: str) -> None:
        """Fill the field, unless the user has sent the form."""
        if not self.raw_data:
            self.data = f"{to_decimal(minor, currency):f}".replace(
                ".", "," if current_locale().language == "de" else "."
            )


def choices(terms: Iterable[str], empty: str | None = None) -> list[tuple[str, str]]:
    """Options for a SelectField from an enum, translated when shown."""
    return [*([("", lazy(empty))] if empty else []), *((str(term), lazy(term)) for term in terms)]


def form_page(
    form: Form,
    title: str,
    act: Callable[[], ResponseReturnValue],
    *,
    submit: str | None = None,
    cancel: str | None = None,
    intro: Any = None,
    hidden: Iterable[tuple[str, Any]] = (),
    figures: Iterable[tuple[str, Any]] = (),
    danger: bool = False,
    sent: bool = True,
) -> ResponseReturnValue:
    """Show a form, and call `act` once when it is sent and valid. A refusal is shown above what the user typed."""
    sent = sent and request.method == "POST"
    if sent and form.validate():
        key = request.form.get("form_key", "")[:32]
        if key and not sent_forms.claim(key):
            flash(_("This form was sent before, so nothing was done again. Check the result."), "info")
            return redirect(cancel or url_for("office.home"), 303)
        try:
            return act()
        except Refusal as refusal:
            if key:
                sent_forms.give_back(key)
            flash(str(refusal), "error")
    hidden = [*hidden, ("form_key", secrets.token_hex(8))]
    context = {"form": form, "title": title, "submit": submit or title, "cancel": cancel, "intro": intro}
    return render_template(
        "office/form.html", **context, hidden=hidden, figures=list(figures), danger=danger or form.warning
    ), 422 if sent else 200
