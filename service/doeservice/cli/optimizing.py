"""`doe optimum`."""

from typing import Annotated

import typer

from doeservice.cli.common import CommandError, DatabaseUrl, Key, Url, connect
from doeservice.cli.finding import ModelOrExperiment, OfResponse, factors_of, find_newest_metamodel
from doeservice.cli.options import FurtherFields, parse_fields, parse_inputs
from doeservice.cli.tables import AsJson, cell, print_json, print_table, print_text, print_warnings


def optimum(
    what: ModelOrExperiment,
    fixed: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE", help="Factors to hold fixed.")
    ] = None,
    maximize: Annotated[bool, typer.Option("--maximize", help="Seek the most.")] = False,
    target: Annotated[float | None, typer.Option(metavar="VALUE", help="Seek this value.")] = None,
    response: OfResponse = None,
    option: FurtherFields = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Find the inputs at which a metamodel is least, or most, or on target."""
    if maximize and target is not None:
        raise CommandError("Give --maximize or --target, but not both.")
    request = parse_fields(option)
    if maximize:
        request["goal"] = "maximize"
    elif target is not None:
        request |= {"goal": "target", "value": target}
    with connect(url, key, database_url) as client:
        model = find_newest_metamodel(client, what, response)
        if fixed:
            request["fixed"] = parse_inputs(fixed, factors_of(client, model))
        found = model.optimum(**request)
    if as_json:
        print_json(found)
        return

    interval = f"{cell(found['ci_low'])} to {cell(found['ci_high'])}"
    print_text(
        f"The {'best' if found['reached'] else 'nearest'} point has a predicted "
        f"{found['response']} of {cell(found['predicted'])} "
        f"({100 * found['confidence']:g}% interval {interval})."
    )
    typer.echo()
    rows = [
        (name, value, "yes" if name in found["at_bounds"] else None)
        for name, value in found["inputs"].items()
    ]
    print_table(("factor", "value", "at a bound"), rows)
    print_warnings(found["warnings"])
