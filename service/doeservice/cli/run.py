"""`doe run`: drive a simulator in any language through a study."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from doeservice.cli import run_warnings
from doeservice.cli.common import (
    USER_ENVIRONMENT,
    CommandError,
    DatabaseUrl,
    Key,
    Url,
    connect,
    find_experiment,
)
from doeservice.cli.output import AsJson, print_json, print_note, print_warnings
from doeservice.cli.showing import failure_count
from doeservice.cli.signals import ending_on_signals
from doeservice.cli.summaries import print_answer

if TYPE_CHECKING:
    from doeservice.client import Client, Experiment
    from doeservice.client.commands.invocation import Command
    from doeservice.client.resuming import Launch

_BLOCKED_STATUS = 3
_MAX_TIMEOUT_SECONDS = 366 * 24 * 3600


class RunCommand(TyperCommand):
    """Explains a `--` that is missing or comes too early."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        form = "doe run STUDY [OPTIONS] -- COMMAND..."
        if args[:1] == ["--"]:
            ctx.fail(f"The study comes first: {form}")
        has_dashes = "--" in args
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer does not export the class of an unknown option's error.
            if not has_dashes and type(error).__name__ == "NoSuchOption":
                ctx.fail(f"{error}. If it is your simulator's, put -- before that: {form}")
            raise


def _option(help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **settings)


def run(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="A study file in JSON, YAML or TOML; or an experiment's id or name, to join it.",
        ),
    ],
    command: Annotated[
        list[str],
        typer.Argument(metavar="COMMAND", help="The simulator, after --. No shell is involved."),
    ],
    jobs: Annotated[int, _option("Runs at a time.", "--jobs", "-j", min=1, metavar="N")] = 1,
    timeout: Annotated[
        float | None, _option("End a run that takes longer, as failed.", metavar="SECONDS")
    ] = None,
    template: Annotated[
        list[str] | None,
        _option("Fill this file in, and put it in each run's folder.", metavar="FILE[=NAME]"),
    ] = None,
    results: Annotated[
        str | None,
        _option("Read the outputs from this file: JSON, name=value or CSV.", metavar="FILE"),
    ] = None,
    link: Annotated[
        list[str] | None, _option("Link this into each run's folder, to be read.", metavar="PATH")
    ] = None,
    copy: Annotated[
        list[str] | None, _option("Copy this into each run's folder.", metavar="PATH")
    ] = None,
    folder: Annotated[
        Path, _option("For run folders and unsent results. [default: doe-runs]", metavar="PATH")
    ] = Path("doe-runs"),
    keep: Annotated[bool, _option("Keep the folders of successful runs too.", "--keep")] = False,
    new: Annotated[bool, _option("Start a new experiment; do not carry on.", "--new")] = False,
    retry_failed: Annotated[
        bool, _option("Retry the runs that have used up their retries.", "--retry-failed")
    ] = False,
    keep_going: Annotated[bool, _option("Go on even if every run fails.", "--keep-going")] = False,
    max_runs: Annotated[
        int | None, _option("Stop after this many runs here.", min=1, metavar="N")
    ] = None,
    patience: Annotated[
        float, _option("How long to wait out an outage. [default: 3600]", min=0, metavar="SECONDS")
    ] = 3600,
    as_json: AsJson = False,
    quiet: Annotated[bool, _option("Show no progress.", "--quiet", "-q")] = False,
    url: Url = None,
    key: Key = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Run a simulator through a study, and print the answer.

    \b
      doe run study.yaml -j 4 -- ./model --traffic {traffic} --seed {seed}

    Each run starts in a folder of its own. It gets its inputs by {name} in arguments and
    templates, as DOE_INPUT_NAME in the environment, and in the file run.json. Its last line holds
    the outputs: a number, a JSON object, or name=value pairs.

    No server is needed. After Ctrl-C or a crash, the same command carries on.
    """
    from doeservice.client.commands.invocation import Command, Invocation
    from doeservice.client.commands.simulator import run_command
    from doeservice.client.worker.loop import WorkOptions

    if timeout is not None and not 0 < timeout <= _MAX_TIMEOUT_SECONDS:
        raise CommandError("--timeout must be more than 0 seconds, and at most a year.")
    program = Command(
        command, USER_ENVIRONMENT, template or (), results, link or (), copy or (), keep, timeout
    )
    options = WorkOptions(jobs, max_runs, keep_going, patience=patience, folder=folder, quiet=quiet)
    launch = _read_launch(study, program, folder)
    if launch is None and new:
        raise CommandError("--new needs a study file.")
    with (
        ending_on_signals(f"Interrupted. The same command{' without --new' * new} carries on."),
        connect(url, key, database_url, may_create=launch is not None, patience=patience) as client,
    ):
        if launch is None:
            experiment = _join(client, study, folder)
        else:
            experiment = _open(client, launch, folder, is_new=new)
        # A blocked experiment can only continue by a retry, and the command may have been fixed.
        is_blocked = launch is not None and experiment.details["status"] == "blocked"
        if (retry_failed or is_blocked) and (count := experiment.retry_failed()):
            print_note(f"Failed runs to try again: {count:,}.")
            experiment.refresh()
        if not quiet:
            print_note(_opening_note(experiment))
        invocation = Invocation(program, experiment.input_names, folder)
        print_warnings(run_warnings.about_placeholders(experiment, invocation.placeholder_names))
        run_command(experiment, invocation, options)
        _print_outcome(experiment, as_json=as_json)


def _read_launch(study: str, command: "Command", folder: Path) -> "Launch | None":
    """Read the study and check the command before anything is created. None if it is no file."""
    from doeservice.client.commands.invocation import Invocation
    from doeservice.client.resuming import Launch
    from doeservice.files.studies import read_study

    path = Path(study)
    if not os.path.isfile(study) and not re.search(r"\.(json|ya?ml|toml)$|^/dev/", study):  # noqa: PTH113
        return None
    content, digests = read_study(path), {}
    # A study without proper names is for the service to refuse, which explains it better.
    with suppress(KeyError, TypeError):
        names = [*(factor["name"] for factor in content["factors"]), *content.get("constants", ())]
        if names and all(isinstance(name, str) for name in names):
            digests = Invocation(command, names, folder).digests()
    return Launch(_relative_path(path, folder), content, command.arguments, digests)


def _relative_path(path: Path, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:
        # On Windows, no relative path leads from one drive to another.
        return str(path.resolve())


def _open(client: "Client", launch: "Launch", folder: Path, *, is_new: bool) -> "Experiment":
    from doeservice.client import ServiceError
    from doeservice.client.resuming import open_experiment

    try:
        return open_experiment(client, launch, folder, is_new=is_new, notify=print_note)
    except ServiceError as error:
        if error.status != 422:
            raise
        raise CommandError(f"{Path(launch.study_file).name}: {error}") from None


def _join(client: "Client", id_or_name: str, folder: Path) -> "Experiment":
    from doeservice.client.resuming import recall_launch

    try:
        experiment = find_experiment(client, id_or_name)
    except CommandError as error:
        raise CommandError(f"{error} Nor is there a study file of that name.") from None
    recall_launch(experiment, folder)
    return experiment


def _opening_note(experiment: "Experiment") -> str:
    method, done = experiment.details["method"], experiment.details["progress"]["completed"]
    if experiment.details["status"] == "finished":
        return f"{experiment.id} has finished already. With a study file, --new starts anew."
    if done:
        return f"Carrying on with {experiment.id} ({method}). Runs done so far: {done:,}."
    return f"Starting {experiment.id} ({method})."


def _print_outcome(experiment: "Experiment", *, as_json: bool) -> None:
    details = experiment.refresh()
    counts = details["progress"]
    if as_json:
        print_json({"id": experiment.id, "progress": counts, **experiment.summary()})
    else:
        print_answer(experiment)
    if details["status"] == "finished":
        print_warnings(run_warnings.about_results(experiment))
    if failed := failure_count(counts):
        print_note(f"Runs that failed for good: {failed:,}. --retry-failed tries them again.")
    if details["status"] == "blocked":
        raise typer.Exit(_BLOCKED_STATUS)
    if details["status"] == "finished" and counts["failed"] and not counts["completed"]:
        raise CommandError("Every run has failed." if failed else "Every scenario is infeasible.")
