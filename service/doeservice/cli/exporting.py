"""`doe export` and `doe report`, which write an experiment to a file."""

import json
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import typer

from doeservice.cli.common import CommandError, DatabaseUrl, Key, Url, connect, find_experiment
from doeservice.cli.file_options import warnings_of, write_output
from doeservice.cli.output import AsJson, print_json, print_text, print_warnings

Contents: TypeAlias = Literal["archive", "runs", "pending", "scenarios"]
Format: TypeAlias = Literal["json", "csv", "xlsx"]

_EXTENSIONS: dict[str, Format] = {".json": "json", ".csv": "csv", ".xlsx": "xlsx"}
_ROUTES = {"archive": "export", "runs": "runs", "pending": "runs", "scenarios": "scenarios"}


def export(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="Its id or name.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="[default: standard output]"),
    ] = None,
    runs: Annotated[bool, typer.Option("--runs", help="Every run, with its outputs.")] = False,
    pending: Annotated[
        bool,
        typer.Option("--pending", help="A sheet of the runs to make, for `doe import --into`."),
    ] = False,
    scenarios: Annotated[
        bool, typer.Option("--scenarios", help="The estimates at each scenario.")
    ] = False,
    count: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="With --pending: have a batch of N runs planned."),
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Write only N rows of a table that is too large."),
    ] = None,
    cursor: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Go on where the last part ended.")
    ] = None,
    format: Annotated[
        Format | None, typer.Option(help="[default: by the file's extension; csv for a table]")
    ] = None,
    bom: Annotated[
        bool, typer.Option("--bom", help="Mark CSV as UTF-8, as Excel needs for accents.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that may hold typed-in results.")
    ] = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Write an experiment as an archive, or its runs or scenarios as a table.

    \b
    doe export NAME -o archive.json          all of it, for `doe import`
    doe export NAME -o runs.csv              every run
    doe export NAME --pending -o sheet.xlsx  runs to make and fill in

    With -o, --json reports on the file. Without it, --json prints the table as JSON.
    """
    output = None if str(output) == "-" else output
    format = format or _format_of(output) or ("json" if as_json and not output else None)
    contents = _contents({"runs": runs, "pending": pending, "scenarios": scenarios}, format)
    format = format or ("json" if contents == "archive" else "csv")
    if count and contents != "pending":
        raise CommandError("--count plans pending runs, so add --pending.")
    if (limit or cursor) and format == "json":
        raise CommandError("--limit and --cursor are for CSV and xlsx. JSON is written whole.")
    status = "pending" if pending else None
    query = {"status": status, "count": count, "limit": limit, "cursor": cursor}
    query = {name: value for name, value in query.items() if value}

    with connect(url, key, database_url) as client:
        found = find_experiment(client, experiment)
        path, warnings = f"{found.path}/{_ROUTES[contents]}", []
        if contents == "archive":
            content = client.request("GET", path).content
        elif format == "json":
            content = json.dumps(list(client.connection.items(path, query)), indent=2).encode()
        else:
            file = client.request("GET", path, params=query | {"format": format, "bom": bom})
            content, warnings = file.content, warnings_of(file)
            if following := file.headers.get("doe-next-cursor"):
                warnings.append(f"There are more rows. Add --cursor {following} for the next part.")
    # A sheet that is there may have been filled in, and not yet imported.
    write_output(output, content + b"\n" * (format == "json"), overwrite=force or not pending)

    if output and as_json:
        report = {"id": found.id, "contents": contents, "format": format, "file": str(output)}
        print_json(report | {"warnings": warnings})
        return
    if output:
        print_text(f"Wrote the {'pending runs' if pending else contents} to {output}.")
    print_warnings(warnings)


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


def _format_of(output: Path | None) -> Format | None:
    extension = output.suffix.lower() if output else ""
    if extension in (".xls", ".ods", ".tsv"):
        raise CommandError(f"{extension} files cannot be written; use .xlsx or .csv.")
    return _EXTENSIONS.get(extension)


def _contents(flags: dict[Contents, bool], format: Format | None) -> Contents:
    chosen = [name for name, is_set in flags.items() if is_set]
    if len(chosen) > 1:
        raise CommandError("Give one of --runs, --pending and --scenarios.")
    return chosen[0] if chosen else "archive" if format in (None, "json") else "runs"
