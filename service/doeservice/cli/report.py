"""`doe report`: one HTML file to send to a colleague."""

from pathlib import Path
from typing import Annotated

import typer

from doeservice.cli.common import CommandError, DatabaseUrl, Key, Url, connect, find_experiment


def report(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="Its id or its name.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
    ] = Path("report.html"),
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Write an experiment's finding, pictures and metamodels to one HTML file."""
    with connect(url, key, database_url) as client:
        path = find_experiment(client, experiment).path
        content = client.request("GET", f"{path}/report").content
    try:
        output.write_bytes(content)
    except OSError as error:
        raise CommandError(f"Cannot write {output}: {error.strerror}.") from None
    typer.echo(f"Wrote {output}. It opens in any browser, and needs no network.", err=True)
