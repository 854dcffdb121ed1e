"""Every test gets a real installation of its own: SQLite, or PostgreSQL with TEST_DATABASE=postgresql."""

import gc
import os
import socket
import threading
from contextlib import ExitStack

import pytest
from werkzeug.serving import make_server

from sandbox.simulators.server import Sandbox
from shared.core import clock as product_clock
from shared.core.db import db
from tests.support import needs
from tests.support.databases import Templates, settings_for
from tests.support.post_office import PostOffice
from tests.support.speed import (
    CompiledTemplates,
    create_app_with_shared_routes,
    share_certificates,
    share_compiled_statements,
    share_url_builders,
    skip_waiting_for_the_disk,
)

pytest.register_assert_rewrite("tests.support.accounting", "tests.support.world", "tests.support.api")

from tests.support.api import Api  # noqa: E402
from tests.support.world import Client, Clock, World  # noqa: E402

_CHEAP_HASHING = {"argon2__rounds": 1, "argon2__memory_cost": 64, "argon2__parallelism": 1}
_TEMPLATES = CompiledTemplates()

share_url_builders()
share_certificates()
skip_waiting_for_the_disk()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays to the end, so the garbage collector need not look at it, now or later."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """The pass on PostgreSQL leaves out what needs no database, or chooses its own."""
    if os.environ.get("TEST_DATABASE") == "postgresql":
        chosen = {item: getattr(getattr(item, "callspec", None), "params", {}) for item in items}
        items[:] = [item for item in items if "database" in item.fixturenames and "database" not in chosen[item]]


@pytest.fixture(scope="session")
def templates(tmp_path_factory):
    with ExitStack() as stack:
        yield Templates(tmp_path_factory.mktemp("templates"), stack)


@pytest.fixture
def database():
    """Parametrize this to run a test on both."""
    return os.environ.get("TEST_DATABASE", "sqlite")


@pytest.fixture
def environment():
    """Override this for further settings, such as {"smtp_url": …}."""
    return {}


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as bound:
        yield bound


@pytest.fixture
def clock():
    with product_clock.using(ticking := Clock()):
        yield ticking


@pytest.fixture
def app(templates, database, environment, listener, clock, tmp_path):
    with templates.copy(database, tmp_path / "home") as url:
        base_url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        settings = settings_for(tmp_path / "home", url, **{"base_url": base_url, **environment})
        app = create_app_with_shared_routes(
            settings, TESTING=True, SECURITY_PASSWORD_HASH_PASSLIB_OPTIONS=_CHEAP_HASHING
        )
        app.jinja_env.bytecode_cache = _TEMPLATES
        app.test_client_class = Client
        with app.app_context():
            share_compiled_statements(db.engine)
            yield app
            db.session.remove()
            db.engine.dispose()


@pytest.fixture
def sandbox(app, clock):
    """The product calls it over HTTP. Its webhooks wait for `deliver()`, and are booked when that returns."""

    def post(url, headers, body):
        return app.test_client().post(url, headers=headers, data=body).status_code

    with Sandbox(clock, post) as running:
        yield running


@pytest.fixture
def world(app, sandbox, clock):
    """A company. When the test is over, its books must be in order."""
    made = World(app, sandbox, clock)
    yield made
    made.check()


@pytest.fixture
def api(world):
    return Api(world)


@pytest.fixture
def post_office(world, tmp_path):
    """A mail server, which is down until it is opened."""
    office = PostOffice(world, tmp_path)
    yield office
    if office.running:
        office.running.stop()


@pytest.fixture
def server(app, listener):
    """The application on a real port; yields its address."""
    running = make_server("127.0.0.1", listener.getsockname()[1], app, threaded=True, fd=listener.fileno())
    threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
    yield app.extensions["tallyport.settings"].base_url
    running.shutdown()


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    # The headless shell is the same engine without the browser's own windows, which cost more than the pages do.
    path = needs.program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        # No name resolves, so nothing can reach beyond this machine.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        launched = playwright.chromium.launch(executable_path=path, args=[offline, "--no-proxy-server"])
        yield launched
        launched.close()


@pytest.fixture
def page(browser, server):
    with browser.new_context(viewport={"width": 1360, "height": 900}, locale="en-GB") as context:
        context.set_default_timeout(20_000)
        yield context.new_page()
