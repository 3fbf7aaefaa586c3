"""`doe list` and `doe show`. They change nothing."""

from typing import TYPE_CHECKING, Annotated

import typer

from doeservice.cli.answers import describe_metamodel, print_metamodel, print_summary
from doeservice.cli.common import DatabaseUrl, Key, Url, connect, find_experiment
from doeservice.cli.finding import find_metamodel
from doeservice.cli.tables import AsJson, print_json, print_table, print_text

if TYPE_CHECKING:
    from doeservice.client import Experiment

_FAILURES_SHOWN = 5


def list_experiments(
    as_json: AsJson = False, url: Url = None, key: Key = None, database_url: DatabaseUrl = None
) -> None:
    """List the experiments, the newest first."""
    with connect(url, key, database_url) as client:
        experiments = client.experiments()
    if as_json:
        print_json(experiments)
    elif not experiments:
        typer.echo("There are no experiments yet. `doe run` and `doe import` make one.")
    else:
        rows = [
            (
                *(each[field] for field in ("id", "name", "method", "status")),
                each["progress"]["completed"],
                each["progress"]["failed"] or None,
            )
            for each in experiments
        ]
        print_table(("id", "name", "method", "status", "completed", "failed"), rows)


def show(
    what: Annotated[
        str, typer.Argument(metavar="ID", help="An experiment's id or name, or a metamodel's id.")
    ],
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Show what an experiment has found so far, or a metamodel."""
    with connect(url, key, database_url) as client:
        if model := find_metamodel(client, what):
            if as_json:
                print_json(describe_metamodel(model))
            else:
                print_metamodel(model)
            return
        experiment = find_experiment(client, what)
        if as_json:
            found = {"summary": experiment.summary(), "metamodels": experiment.metamodels()}
            print_json(experiment.details | found)
        else:
            _print_experiment(experiment)


def _print_experiment(experiment: "Experiment") -> None:
    details = experiment.details
    progress = details["progress"]
    statuses = ("completed", "leased", "pending", "failed", "excluded")
    counts = ", ".join(f"{progress[each]:,} {each}" for each in statuses if progress[each])
    title = f"{details['name']} ({experiment.id})" if details["name"] else experiment.id
    print_text(f"{title}: {details['method']}, {details['status']}. Runs: {counts or 'none'}.")
    typer.echo()
    print_summary(experiment.summary())

    if progress["failed"]:
        query = {"status": "failed", "limit": _FAILURES_SHOWN}
        failed = experiment.connection.call("GET", f"{experiment.path}/runs", params=query)
        typer.echo()
        print_table(
            ("failed run", "scenario", "last line of its error"),
            [(run["id"], run["scenario"], _last_line(run["error"])) for run in failed["items"]],
        )
    if models := experiment.metamodels():
        fields = ("id", "kind", "response", "scenarios", "status")
        typer.echo()
        print_table(
            ("metamodel", *fields[1:]), [[each[field] for field in fields] for each in models]
        )


def _last_line(error: str | None) -> str:
    return (error or "").strip().rpartition("\n")[2][-200:]
