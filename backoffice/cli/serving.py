"""Running the server and the jobs."""

import os
import threading
from contextlib import nullcontext
from dataclasses import replace

import click
from flask import current_app
from werkzeug.serving import make_server

from backoffice.cli.base import Needs, in_app, tallyport
from shared.access.first_start import first_start_hint
from shared.core.db import release
from shared.core.settings import Settings, settings
from shared.jobs import broker, dispatch
from shared.jobs.scheduler import scheduling


@tallyport.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
@click.option("--no-jobs", is_flag=True, help="Serve the web alone; run the jobs with `tallyport worker`.")
@in_app(needs=Needs.WEB)
def serve(host: str, port: int, no_jobs: bool) -> None:
    """Serve the payment page and the back office, and run the jobs."""
    server = make_server(host, port, current_app._get_current_object(), threaded=True)  # type: ignore[attr-defined]
    shown_host = (
        "127.0.0.1" if host in ("", "0.0.0.0") else "[::1]" if host == "::" else f"[{host}]" if ":" in host else host
    )
    address = f"http://{shown_host}:{server.server_port}"
    click.echo(f"Back office: {address}/office/", err=True)
    if not os.environ.get("TALLYPORT_BASE_URL") and settings().base_url == Settings.base_url != address:
        current_app.extensions["tallyport.settings"] = replace(settings(), base_url=address, own_port=True)
        click.echo(f"Links lead to {address}. Set TALLYPORT_BASE_URL to give them a public address.", err=True)
    if hint := first_start_hint():
        click.echo(hint, err=True)
    release()
    with nullcontext() if no_jobs else scheduling():
        server.serve_forever()


@tallyport.command()
@click.option("--threads", default=4, show_default=True, type=click.IntRange(1, 16), help="With a broker.")
@in_app(needs=Needs.WEB)
def worker(threads: int) -> None:
    """Run the schedules and the background work, without the web."""
    click.echo("The worker is running. Stop it with Ctrl+C.", err=True)
    with scheduling():
        if dispatch.has_workers():
            broker.run_worker(threads)
        else:
            threading.Event().wait()
