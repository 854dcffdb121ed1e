"""The application and the `tallyport` command: the only module that knows every part.

Parts are imported where they are first needed, so that a command loads no more than it uses.
"""

from __future__ import annotations

import gc
from typing import TYPE_CHECKING, Any

from backoffice.cli.loading import Needs, tallyport

if TYPE_CHECKING:
    from flask import Flask

    from shared.core.settings import Settings

tallyport.elsewhere["demo"] = "sandbox.demo.command", "Start a sample company with simulated providers."


def create_app(
    settings: Settings | None = None, *, installed: bool = True, needs: Needs = Needs.WEB, **config: Any
) -> Flask:
    """Create the application.

    It refuses to start unless database and keys fit; `installed=False` is for the commands that make them.
    """
    # Collect garbage less often. A batch makes many objects that all live until its commit, so collections find
    # nothing.
    gc.set_threshold(50_000, 20, 20)
    app = _with_database(settings, config)
    if needs >= Needs.DOMAIN:
        from shared import wiring

        wiring.connect()
    if needs is Needs.WEB or not installed:
        _add_migrations(app)
    if installed:
        from shared.core import installation

        with app.app_context():
            installation.verify()
    if needs is Needs.WEB:
        _add_web(app, installed)
    return app


def _with_database(settings: Settings | None, config: dict[str, Any]) -> Flask:
    from flask import Flask
    from flask_babel import Babel

    from shared.core import db
    from shared.core.keys import Keyring
    from shared.core.limits import MAX_UPLOAD_BYTES
    from shared.core.logs import configure_logging
    from shared.core.settings import ASSETS, Settings

    configure_logging()
    settings = settings or Settings.from_environment()
    app = Flask("tallyport", root_path=str(ASSETS), static_folder="static", instance_path=str(settings.home))
    app.extensions["tallyport.settings"] = settings
    app.extensions["tallyport.keys"] = Keyring(settings.home)
    app.config.update(MAX_CONTENT_LENGTH=MAX_UPLOAD_BYTES, SEND_FILE_MAX_AGE_DEFAULT=3600, **config)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    db.init_app(app, settings)
    Babel(app, locale_selector=_choose_locale, configure_jinja=False)
    return app


def _choose_locale() -> str:
    from flask import g, has_request_context

    if not has_request_context():
        return str(g.get("locale", "en"))
    from backoffice.app import choose_locale

    return choose_locale()


def _add_migrations(app: Flask) -> None:
    from flask_migrate import Migrate

    from shared.core import db, installation

    Migrate(app, db.db, directory=str(installation.MIGRATIONS))


def _add_web(app: Flask, installed: bool) -> None:
    from werkzeug.middleware.proxy_fix import ProxyFix

    from backoffice import app as backoffice_app
    from backoffice import login, protection
    from portal import app as portal_app
    from shared.core.keys import keyring

    settings = app.extensions["tallyport.settings"]
    with app.app_context():
        app.config.update(login.secrets_from(keyring() if installed else None))
    if settings.proxies:
        app.wsgi_app = ProxyFix(app.wsgi_app, x_for=settings.proxies, x_proto=1, x_host=0)  # type: ignore[method-assign]
    protection.init_app(app, settings)
    portal_app.init_app(app)
    backoffice_app.init_app(app)


def main() -> None:
    gc.set_threshold(50_000, 20, 20)
    try:
        tallyport(obj=create_app, prog_name="tallyport")
    finally:
        gc.freeze()  # or Python searches every loaded module for garbage on its way out


if __name__ == "__main__":
    main()
