"""`tallyport demo`."""

import logging
import signal
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path

import click
from flask import Flask
from werkzeug.serving import make_server

from sandbox.demo import chapters
from sandbox.demo.stage import Stage, play_all
from shared.core import clock
from shared.core.actors import Actor, acting_as
from shared.core.discovery import import_all
from shared.core.installation import install
from shared.core.last_use import accept_place_and_time
from shared.core.settings import Settings
from shared.jobs.scheduler import scheduling


@click.command()
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535), help="0 takes a free one.")
@click.pass_obj
def demo(create_app: Callable[..., Flask], port: int) -> None:
    """Start a sample company with simulated providers. Its data is gone when it stops."""
    from sandbox.simulators.server import Sandbox

    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise click.ClickException(
            f"Port {port} cannot be used ({error.strerror}). Choose another with --port."
        ) from error
    port = listener.getsockname()[1]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its home is removed then too

    def post(url: str, headers: dict[str, str], body: bytes) -> int:
        """Deliver a webhook in this process, so that it is booked before the story goes on."""
        with app.app_context():
            return app.test_client().post(url, headers=headers, data=body, buffered=True).status_code

    with listener, tempfile.TemporaryDirectory(prefix="tallyport-demo-") as home, Sandbox(clock.now, post) as sandbox:
        settings = Settings(
            Path(home), f"sqlite:///{home}/tallyport.db", f"http://127.0.0.1:{port}", private_webhooks=True
        )
        with create_app(settings, installed=False).app_context():
            install()
        app, stage = create_app(settings), Stage(sandbox)
        for talkative in ("werkzeug", "shared"):
            logging.getLogger(talkative).setLevel(logging.WARNING)
        click.echo("Filling the sample company …", err=True)
        import_all(chapters)
        with app.app_context(), clock.using(stage.now), acting_as(Actor("system", "demo")):
            play_all(stage)
        with app.app_context():
            accept_place_and_time()  # the story has left the clock in the past
        sandbox.keep_delivering()
        server = make_server("127.0.0.1", port, app, threaded=True, fd=listener.fileno())
        lines = {"Back office": f"{settings.base_url}/office/", **stage.announcements, "TALLYPORT_HOME": home}
        if settings.base_url != Settings.base_url:
            lines["Commands need"] = f"TALLYPORT_BASE_URL={settings.base_url}"
        click.echo("\n".join(f"{label + ':':<18}{value}" for label, value in lines.items()))
        click.echo("Ready. Stop it with Ctrl+C.")
        with app.app_context(), scheduling():
            server.serve_forever()
