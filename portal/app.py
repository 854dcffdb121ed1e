"""Wiring the public side into the application."""

from flask import Flask

import portal as package
from portal.blueprint import portal
from shared.core.discovery import import_all


def init_app(app: Flask) -> None:
    import_all(package)
    app.register_blueprint(portal)
