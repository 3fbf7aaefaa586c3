"""`doe fit`."""

from typing import Annotated, Literal

import typer

from doeservice.cli.answers import describe_metamodel, print_metamodel
from doeservice.cli.common import DatabaseUrl, Key, Url, connect, find_experiment
from doeservice.cli.options import FurtherFields, parse_fields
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
    option: FurtherFields = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Fit a metamodel to the results so far, and say whether it can be trusted.

    \b
    doe fit EXPERIMENT --terms quadratic --option units=natural
    """
    flags = {"response": response, "kind": kind, "terms": terms, "response_transform": transform}
    request = {"kind": "polynomial" if terms or transform else "auto"}
    request |= {name: value for name, value in flags.items() if value is not None}
    request |= parse_fields(option)
    with connect(url, key, database_url) as client:
        model = find_experiment(client, experiment).fit(**request)
        if as_json:
            print_json(describe_metamodel(model))
        else:
            print_metamodel(model)
