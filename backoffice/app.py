"""Wiring the back office into the application."""

from flask import Flask, g, has_request_context, request
from flask_security import current_user
from flask_wtf import CSRFProtect

from backoffice import api, display, login, resources, views
from backoffice.api import app as api_app
from backoffice.blueprint import office
from backoffice.monitoring import monitoring
from backoffice.navigation import MOST_COUNTED, menu
from backoffice.public_routes import door
from shared.core.discovery import import_all
from shared.core.i18n import N_, OFFICE_LANGUAGES, _, current_locale, ngettext


def init_app(app: Flask) -> None:
    import_all(resources)
    import_all(views)
    import_all(api)
    api_app.init_app(app)
    csrf = CSRFProtect(app)
    for without_cookies in ("portal", "api"):
        csrf.exempt(app.blueprints[without_cookies])
    app.jinja_env.add_extension("jinja2.ext.i18n")
    app.jinja_env.globals.update(_=_, N_=N_, ngettext=ngettext, show=display, menu=menu, current_locale=current_locale)
    app.jinja_env.globals["MOST_COUNTED"] = MOST_COUNTED
    app.register_blueprint(office)  # before the login, so that its templates win
    app.register_blueprint(door)
    app.register_blueprint(monitoring)
    login.init_app(app)


def choose_locale() -> str:
    """The locale of this request: the one that the page has set, else the user's, else the browser's."""
    if "locale" in g or not has_request_context() or request.path.startswith("/api/"):
        return str(g.get("locale", "en"))
    chosen = getattr(current_user, "locale", None)
    return chosen or request.accept_languages.best_match(OFFICE_LANGUAGES, "en")
