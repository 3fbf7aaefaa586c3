"""`doe fit`."""

import json
from typing import Annotated, Any, Literal

import typer

from doeservice.cli.answers import describe_metamodel, print_metamodel
from doeservice.cli.common import CommandError, DatabaseUrl, Key, Url, connect, find_experiment
from doeservice.cli.tables import AsJson, print_json


def fit(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="Its id or name.")],
    response: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if there are several.")
    ] = None,
    kind: Annotated[
        Literal["auto", "kriging", "polynomial"] | None,
        typer.Option(help="[default: auto, the best by cross-validation]"),
    ] = None,
    terms: Annotated[
        Literal["linear", "interactions", "quadratic"] | None,
        typer.Option(help="Fit a polynomial with these terms."),
    ] = None,
    transform: Annotated[
        Literal["log", "sqrt", "box_cox"] | None,
        typer.Option(help="Fit a polynomial to the response after this transform."),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=VALUE",
            help="Any other field of the request, as in correlation=matern52. May be repeated.",
        ),
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Fit a metamodel to the results so far, store it, and say whether it can be trusted."""
    flags = {"response": response, "kind": kind, "terms": terms, "response_transform": transform}
    request = {"kind": "polynomial" if terms or transform else "auto"}
    request |= {name: value for name, value in flags.items() if value is not None}
    request |= dict(map(_field, option or []))
    with connect(url, key, database_url) as client:
        model = find_experiment(client, experiment).fit(**request)
        if as_json:
            print_json(describe_metamodel(model))
        else:
            print_metamodel(model)


def _field(option: str) -> tuple[str, Any]:
    """The value is JSON, or else text."""
    name, equals, value = option.partition("=")
    if not equals or not name.isidentifier() or name == "self":
        raise CommandError(f"--option takes FIELD=VALUE, as in units=natural, not {option!r}.")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value
