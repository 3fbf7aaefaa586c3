"""The entry point of `doe`."""

import os
from typing import Annotated

import typer

from doeservice.cli import demo, keys, openapi, serve
from doeservice.cli.common import CommandError

app = typer.Typer(
    help="Design of experiments for expensive simulations. Start with: doe demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(serve.serve)
app.command()(demo.demo)
app.add_typer(keys.app, name="keys")
app.command()(openapi.openapi)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        from doeservice import __version__

        typer.echo(f"doeservice {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Jobs run side by side, and one thread each also keeps their rounding the same on any machine.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    try:
        app()
    except CommandError as error:
        typer.echo(f"doe: {error}", err=True)
        raise SystemExit(1) from None
