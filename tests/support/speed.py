"""Every test makes an application of its own. This keeps that from repeating the work that is the same for all."""

from unittest.mock import patch

from flask import Flask
from jinja2 import BytecodeCache
from werkzeug.routing import Map, Rule

from wsgi import create_app


class CompiledTemplates(BytecodeCache):
    def __init__(self):
        self.compiled = {}

    def load_bytecode(self, bucket):
        bucket.code = self.compiled.get((bucket.key, bucket.checksum))

    def dump_bytecode(self, bucket):
        self.compiled[bucket.key, bucket.checksum] = bucket.code


class _NoRoutes(Map):
    def add(self, rulefactory):
        pass


_first_routes = []


def create_app_with_shared_routes(settings, **config):
    """Create an application that reuses the first one's routes, which Werkzeug would otherwise compile again."""
    with patch.object(Flask, "url_map_class", _NoRoutes if _first_routes else Map):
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
