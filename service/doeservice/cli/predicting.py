"""`doe predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from doeservice.cli import file_options as files
from doeservice.cli.common import CommandError, DatabaseUrl, Key, Url, connect
from doeservice.cli.finding import ModelOrExperiment, OfResponse, factors_of, find_newest_metamodel
from doeservice.cli.options import parse_inputs
from doeservice.cli.tables import AsJson, print_json, print_table, print_warnings


def predict(
    what: ModelOrExperiment,
    point: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE", help="A value for each factor.")
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of points, or - for stdin.")
    ] = None,
    output: files.TableOutput = None,
    response: OfResponse = None,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of the intervals.")] = 0.95,
    decimal: files.Decimal = None,
    separator: files.CellSeparator = None,
    encoding: files.Encoding = None,
    sheet: files.SheetName = None,
    header_row: files.HeaderRow = None,
    rename: files.Rename = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Predict the response with a metamodel, with an interval.

    \b
    doe predict MODEL traffic=0.7 rule=FIFO
    doe predict MODEL --points points.csv -o predictions.xlsx
    """
    if bool(point) == bool(points):
        raise CommandError("Give either one point as NAME=VALUE arguments, or --points FILE.")
    format = files.table_format(output, as_json=as_json)
    query = {"format": format} if format else {}
    with connect(url, key, database_url) as client:
        model = find_newest_metamodel(client, what, response)
        path = f"{model.path}/predictions"
        if points:
            options = files.reading_options(decimal, separator, encoding, sheet, header_row, rename)
            with files.about_file(points):
                content = files.read_input(points)
                upload = files.as_upload(content, options, confidence=confidence, **query)
                answer = client.request("POST", path, **upload)
        else:
            inputs = parse_inputs(point, factors_of(client, model))
            body = {"points": [inputs], "confidence": confidence}
            answer = client.request("POST", path, json=body, params=query)

    if format:
        files.write_output(output, answer.content)
        print_warnings(files.warnings_of(answer))
    elif as_json:
        print_json(answer.json())
    else:
        _print_predictions(model.details["response"], answer.json())


def _print_predictions(response: str, answer: dict[str, Any]) -> None:
    is_one = len(answer["predictions"]) == 1
    rows = [
        (
            None if is_one else number,
            *(each[field] for field in ("mean", "std_error", "ci_low", "ci_high")),
            "yes" if each["extrapolated"] else None,
        )
        for number, each in enumerate(answer["predictions"], start=1)
    ]
    predicted, level = f"{answer['statistic']} of {response}", f"{100 * answer['confidence']:g}%"
    print_table(("point", predicted, "standard error", f"{level} from", "to", "extrapolated"), rows)
    print_warnings(map(files.with_flags, answer["warnings"]))
