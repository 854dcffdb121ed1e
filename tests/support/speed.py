"""Every test makes an application of its own. This keeps that from repeating the work that is the same for all."""

import ssl
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from unittest.mock import patch

from flask import Flask
from jinja2 import BytecodeCache
from werkzeug.routing import Rule

from shared.core import db
from wsgi import create_app


class CompiledTemplates(BytecodeCache):
    def __init__(self):
        self.compiled = {}

    def load_bytecode(self, bucket):
        bucket.code = self.compiled.get((bucket.key, bucket.checksum))

    def dump_bytecode(self, bucket):
        self.compiled[bucket.key, bucket.checksum] = bucket.code


def _add_view_alone(app, _rule, endpoint=None, view_func=None, *_arguments, **_options):
    if view_func is not None:
        app.view_functions[endpoint or view_func.__name__] = view_func


_first_routes = []


def create_app_with_shared_routes(settings, **config):
    """Create an application that reuses the first one's routes, which Werkzeug would otherwise compile again."""
    with patch.object(Flask, "add_url_rule", _add_view_alone) if _first_routes else nullcontext():
        app = create_app(settings, **config)
    if not _first_routes:
        _first_routes.append(app.url_map)
    app.url_map = _first_routes[0]
    return app


def share_url_builders():
    """Cache the URL builders that Werkzeug compiles for each route, for tests that make an application themselves."""
    compile_builder, builders = Rule._compile_builder, {}

    def shared(rule, append_unknown=True):
        key = (rule.rule, repr(rule.defaults), append_unknown)
        if key not in builders:
            builders[key] = compile_builder(rule, append_unknown)
        return builders[key]

    Rule._compile_builder = shared


_first_engines = {}


def share_compiled_statements(engine):
    """Let an engine reuse the first engine's compiled statements, which SQLAlchemy would otherwise compile again."""
    first = _first_engines.setdefault(engine.dialect.name, engine)
    engine.dialect, engine._compiled_cache = first.dialect, first._compiled_cache


def share_certificates():
    """Read the bundles of authorities that come with certifi and Stripe's SDK once, and not for each HTTP client."""
    create = ssl.create_default_context
    create_once = cache(create)

    def shared(*arguments, **options):
        is_bundle = Path(options.get("cafile") or "").name in ("cacert.pem", "ca-certificates.crt")
        return (create_once if is_bundle else create)(*arguments, **options)

    ssl.create_default_context = shared


def skip_waiting_for_the_disk():
    """Let SQLite commit without waiting for the disk, which matters only in a power cut. Other processes still wait."""
    prepare = db._prepare_sqlite

    def prepare_without_waiting(connection, record):
        prepare(connection, record)
        connection.execute("PRAGMA synchronous = OFF")

    db._prepare_sqlite = prepare_without_waiting
