"""Which runs of a scenario make one independent observation."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from doeservice.engine.history import Run


def paired(runs: Iterable[Run]) -> list[list[Run]]:
    """The runs in order, each alone or with its antithetic twin: same seed, opposite flag."""
    groups: list[list[Run]] = []
    single: dict[tuple[int, bool], list[Run]] = {}
    for run in runs:
        if run.seed and (twin := single.pop((run.seed, not run.antithetic), None)):
            twin.append(run)
            continue
        groups.append([run])
        if run.seed:
            single[run.seed, run.antithetic] = groups[-1]
    return groups


class Usable(NamedTuple):
    """The runs that count, one list for each independent observation."""

    groups: list[list[Run]]
    # Pairs of which one half has a result and the other will get none.
    broken: int


def usable(runs: Sequence[Run], outputs: Iterable[str]) -> Usable:
    """The observations that have all these outputs. A pair counts once both halves are in.

    Half a pair is so much noisier than a whole one that it would make the mean worse, so the
    halves of broken pairs count only if there is nothing else.
    """
    needed = set(outputs)
    whole, halves = [], []
    for group in paired(runs):
        done = [
            run
            for run in group
            if run.status == "completed" and run.outputs and run.outputs.keys() >= needed
        ]
        if len(done) == len(group):
            whole.append(done)
        elif done and not any(run.is_open for run in group):
            halves.append(done)
    return Usable(whole or halves, len(halves))
