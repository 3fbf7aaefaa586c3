"""Find the experiment that a study file and a command became, so that a repeat carries on."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from doeservice.client.client import Client
from doeservice.client.connection import Json
from doeservice.client.errors import ClientError, ServiceError
from doeservice.client.experiment import Experiment
from doeservice.client.runs import WantedOutputs, listing
from doeservice.client.worker.loop import folder_of
from doeservice.client.worker.uploader import ResultFiles, write_atomically

_RECORD = "started.json"
_EXTENSIBLE = ("design", "replication", "max_retries")


@dataclass(frozen=True)
class Start:
    """What was asked for. Results of two different starts are never mixed."""

    # Seen from the folder of the records, so that both can be moved together.
    study_file: str
    study: Json
    command: Sequence[str]
    digests: Mapping[str, str] = field(default_factory=dict)
    at: float = field(default_factory=time.time)


def open_experiment(
    client: Client, start: Start, folder: Path, *, is_new: bool, say: Callable[[str], None]
) -> Experiment:
    """The earlier experiment that fits, with its budget raised if need be; or else a new one."""
    starts = _all_starts(folder)
    earlier = {id: each for id, each in starts.items() if each.study_file == start.study_file}
    experiment = None if is_new else _carry_on(client, start, earlier, folder, say)
    if experiment is None:
        salt = uuid4().hex if is_new else [str(folder.absolute()), *sorted(earlier)]
        experiment = _create(client, start, salt)
    elif _has_results(experiment, folder):
        first = earlier[experiment.id].digests
        # It may only have been fixed where it failed, so the user must judge.
        if changed := sorted(n for n, digest in start.digests.items() if first.get(n) != digest):
            say(
                f"Warning: {experiment.id} has results from before a change to {listing(changed)}. "
                "If the outputs are no longer the same, start again with --new."
            )
        start = replace(start, digests=first)
    _expect_outputs(experiment, start)
    try:
        write_atomically(folder_of(experiment.id, folder) / _RECORD, asdict(start))
    except OSError as error:
        raise ClientError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --folder."
        ) from None
    return experiment


def recall_start(experiment: Experiment, folder: Path) -> None:
    """For one that is joined: only its record can tell that its study named no responses."""
    if start := _all_starts(folder).get(experiment.id):
        _expect_outputs(experiment, start)


def _expect_outputs(experiment: Experiment, start: Start) -> None:
    experiment.outputs = WantedOutputs.of(experiment.details, are_named="responses" in start.study)


def _all_starts(folder: Path) -> dict[str, Start]:
    """By experiment, the latest first."""
    starts = {}
    for path in folder.glob(f"*/{_RECORD}"):
        with suppress(OSError, ValueError, TypeError):
            starts[path.parent.name] = Start(**json.loads(path.read_bytes()))
    return dict(sorted(starts.items(), key=lambda item: -item[1].at))


def _carry_on(
    client: Client,
    start: Start,
    earlier: dict[str, Start],
    folder: Path,
    say: Callable[[str], None],
) -> Experiment | None:
    def has_other_command(before: Start) -> bool:
        return list(before.command) != list(start.command)

    # The empty experiment that a mistyped command has left must not hide the one with results.
    likeliest_first = dict(sorted(earlier.items(), key=lambda item: has_other_command(item[1])))
    passed_over = []
    for before, experiment in _existing_experiments(client, likeliest_first):
        has_results = _has_results(experiment, folder)
        if has_results and has_other_command(before):
            passed_over.append(
                f"The command differs from that of {experiment.id}, so this is a new experiment. "
                f"To carry that one on instead: doe run {experiment.id} -- COMMAND..."
            )
        elif before.study == start.study or _extend(experiment, before.study, start.study):
            return experiment
        elif has_results:
            passed_over.append(
                "The study has changed by more than a higher budget, so this is a new experiment. "
                f"The earlier results stay in {experiment.id}."
            )
    if passed_over:
        say(passed_over[0])
    return None


def _has_results(experiment: Experiment, folder: Path) -> bool:
    unsent = ResultFiles(folder_of(experiment.id, folder)).unsent()
    return experiment.details["progress"]["completed"] > 0 or any(unsent)


def _existing_experiments(
    client: Client, earlier: dict[str, Start]
) -> Iterator[tuple[Start, Experiment]]:
    """The others were deleted, or belong to another service."""
    for id, start in earlier.items():
        try:
            yield start, client.experiment(id)
        except ServiceError as error:
            if error.status != 404:
                raise


def _extend(experiment: Experiment, before: Json, now: Json) -> bool:
    """Whether the service takes the edits. It knows best which are a higher budget."""
    changes: Json = {}
    for part in before.keys() | now.keys():
        old, new = before.get(part), now.get(part)
        if old == new:
            continue
        if part not in _EXTENSIBLE or new is None:
            return False
        if isinstance(new, dict):
            if (old or {}).keys() - new.keys():
                return False
            current = (experiment.details[part] or {}) | (old or {})
            new = {name: value for name, value in new.items() if current.get(name) != value}
            if None in new.values():
                return False
        changes[part] = new
    try:
        experiment.change(**changes)
    except ServiceError as error:
        if error.status != 422:
            raise
        return False
    return True


def _create(client: Client, start: Start, salt: object) -> Experiment:
    """Copies of a command that start together send the same key, and so get one experiment."""
    identity = json.dumps([start.study_file, start.study, start.command, salt], sort_keys=True)
    body = {"name": Path(start.study_file).stem.encode(errors="replace").decode()} | start.study
    headers = {"Idempotency-Key": sha256(identity.encode()).hexdigest()}
    created = client.connection.call("POST", "/v1/experiments", body, headers=headers)
    return client.experiment(created["id"])
