"""`doe design` and `doe follow-up`: what to simulate, without simulating it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from doeservice.cli import file_options as files
from doeservice.cli.assignments import FurtherFields, parse_fields, parse_inputs
from doeservice.cli.common import (
    DatabaseUrl,
    Key,
    Url,
    connect,
    connect_without_data,
    find_experiment,
)
from doeservice.cli.output import AsJson, cell, print_json, print_table, print_text, print_warnings

# The parts of a study that do not affect the design's points.
_FIELDS_OUTSIDE_DESIGN = ("name", "responses", "replication", "constants", "max_retries")
_MEASURES = {
    "resolution": "resolution",
    "min_distance": "smallest distance",
    "max_correlation": "largest correlation",
}


def design(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file in JSON, YAML or TOML.")
    ],
    output: files.TableOutput = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Lay out a one-shot design, such as a Latin hypercube or a fraction. Nothing is stored."""
    from doeservice.files.studies import read_study
    from doeservice.files.writing import Table

    format = files.table_format(output, as_json=as_json)
    fields = read_study(study).items()
    body = {name: value for name, value in fields if name not in _FIELDS_OUTSIDE_DESIGN}
    with connect_without_data(url, key) as client, files.about_file(study):
        answer = client.connection.call("POST", "/v1/designs", body)
    if as_json:
        print_json(answer)
        return

    headings = list(answer["points"][0])
    rows = [list(point.values()) for point in answer["points"]]
    if format:
        table = Table(headings, rows)
        files.write_output(output, table.to_csv() if format == "csv" else table.to_xlsx("design"))
    else:
        print_table(headings, rows)
    typer.echo(_describe(answer), err=True)
    print_warnings(answer["warnings"])


def _describe(answer: dict[str, Any]) -> str:
    properties = answer["properties"]
    facts = [f"{len(answer['points']):,} points", f"seed {answer['seed']}"] + [
        f"{label} {cell(round(properties[field], 3))}"
        for field, label in _MEASURES.items()
        if properties[field] is not None
    ]
    return f"{answer['design']['method']}: {', '.join(facts)}."


def follow_up(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="Its id or name.")],
    hold: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE", help="Factors to hold elsewhere than mid-range."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The new experiment's name.")
    ] = None,
    factor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Vary this factor. May be repeated. [default: the important ones]"
        ),
    ] = None,
    max_scenarios: Annotated[
        int | None, typer.Option(metavar="N", help="The budget of the sequential Kriging design.")
    ] = None,
    option: FurtherFields = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Create the next experiment: sequential Kriging on the factors that screening found."""
    budget = {"method": "sequential_kriging", "max_scenarios": max_scenarios}
    with connect(url, key, database_url) as client:
        earlier = find_experiment(client, experiment)
        flags: dict[str, Any] = {
            "name": name,
            "factors": factor,
            "hold": parse_inputs(hold, earlier.details["factors"]),
            "design": None if max_scenarios is None else budget,
        }
        request = {field: value for field, value in flags.items() if value}
        created = earlier.follow_up(**request | parse_fields(option)).details
    if as_json:
        print_json(created)
        return
    varied = ", ".join(each["name"] for each in created["factors"])
    print_text(f"Created {created['id']} ({created['method']}), which varies {varied}.")
    print_text(f"The other inputs are held. Next: doe run {created['id']} -- COMMAND")
