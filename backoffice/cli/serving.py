"""Running the server."""

import click
from flask import current_app
from werkzeug.serving import make_server

from backoffice.cli.base import in_app, tallyport


@tallyport.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
@click.option("--no-jobs", is_flag=True, help="Serve the web alone; run the jobs with `tallyport worker`.")
@in_app()
def serve(host: str, port: int, no_jobs: bool) -> None:
    """Serve the payment page and the back office."""
    server = make_server(host, port, current_app._get_current_object(), threaded=True)  # type: ignore[attr-defined]
    click.echo(f"Back office: http://{host}:{server.server_port}/office/", err=True)
    server.serve_forever()
