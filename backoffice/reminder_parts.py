"""What the screens for reminders share: how a reminder is named, and its preview."""

from flask import render_template
from markupsafe import Markup

from backoffice import display
from shared.core.i18n import _
from shared.dunning.content import Content
from shared.dunning.records import Reminder, Stage
from shared.messaging.html_part import blocks_of

_TONES = {Stage.SENT: "good", Stage.CANCELED: "plain", Stage.IN_OUTBOX: "busy"}


def stage_badge(reminder: Reminder) -> Markup:
    return display.badge(reminder.stage, _TONES.get(reminder.stage, "wait"))


def level_in_words(reminder: Reminder) -> str:
    return _("Level %(level)s: %(tone)s", level=reminder.level, tone=_(reminder.tone))


def preview(content: Content) -> Markup:
    """Draw a reminder from the same blocks as its mail. Its buttons lead nowhere."""
    return text_preview(content.subject, content.text(), content.locale, content.labels)


def text_preview(subject: str, text: str, locale: str, labels: dict[str, str] | None = None) -> Markup:
    context = {"subject": subject, "blocks": blocks_of(text, labels or {}), "language": locale.partition("_")[0]}
    return Markup(render_template("office/reminder_preview.html", **context))
