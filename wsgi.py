"""The application and the `tallyport` command: the only module that knows every part."""

import gc
from typing import Any

from flask import Flask
from flask_babel import Babel
from flask_migrate import Migrate
from werkzeug.middleware.proxy_fix import ProxyFix

import backoffice.cli
import shared
from backoffice import app as backoffice_app
from backoffice import login, protection
from backoffice.cli.base import tallyport
from portal import app as portal_app
from sandbox.demo.command import demo
from shared.core import db, installation
from shared.core.discovery import import_all
from shared.core.keys import Keyring, keyring
from shared.core.limits import MAX_UPLOAD_BYTES
from shared.core.logs import configure_logging
from shared.core.settings import ASSETS, Settings


def create_app(settings: Settings | None = None, *, installed: bool = True, **config: Any) -> Flask:
    """Refuses to start unless database and keys fit; `installed=False` is for the commands that make them."""
    configure_logging()
    # A batch makes many objects that all live until its commit; looking through them again and again finds nothing.
    gc.set_threshold(50_000, 20, 20)
    settings = settings or Settings.from_environment()
    import_all(shared, skip=("shared.migrations", "shared.providers.gateways"))
    app = Flask("tallyport", root_path=str(ASSETS), static_folder="static", instance_path=str(settings.home))
    app.extensions["tallyport.settings"] = settings
    app.extensions["tallyport.keys"] = Keyring(settings.home)
    app.config.update(MAX_CONTENT_LENGTH=MAX_UPLOAD_BYTES, SEND_FILE_MAX_AGE_DEFAULT=3600, **config)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    db.init_app(app, settings)
    Migrate(app, db.db, directory=str(installation.MIGRATIONS))
    Babel(app, locale_selector=backoffice_app.choose_locale, configure_jinja=False)
    with app.app_context():
        if installed:
            installation.verify()
        app.config.update(login.secrets_from(keyring() if installed else None))
    if settings.proxies:
        app.wsgi_app = ProxyFix(app.wsgi_app, x_for=settings.proxies, x_proto=1, x_host=0)  # type: ignore[method-assign]
    protection.init_app(app, settings)
    portal_app.init_app(app)
    backoffice_app.init_app(app)
    return app


def main() -> None:
    import_all(backoffice.cli)
    tallyport.add_command(demo)
    tallyport(obj=create_app, prog_name="tallyport")


if __name__ == "__main__":
    main()
