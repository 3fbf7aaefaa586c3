"""Which runs of a scenario make one independent observation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from doeservice.engine.history import Run
from doeservice.engine.schema import Floats, Integers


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


@dataclass(frozen=True, slots=True)
class Usable:
    """The r runs that count, as m independent observations."""

    # The halves of a pair are neighbours.
    runs: list[Run]
    sizes: list[int]  # (m,) 2 for a pair, else 1
    # Pairs of which one half has a result and the other will get none.
    broken: int = 0

    @property
    def has_pairs(self) -> bool:
        return len(self.sizes) < len(self.runs)

    @property
    def owners(self) -> Integers:
        """The observation that each run belongs to, shape (r,)."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def streams(self) -> Integers:
        """Each observation's seed, shape (m,); 0 if it is unknown, or an earlier one has it."""
        streams, seen, first = [], set(), 0
        for size in self.sizes:
            seed = self.runs[first].seed or 0
            streams.append(0 if seed in seen else seed)
            seen.add(seed)
            first += size
        return np.array(streams, dtype=np.int64)

    @property
    def sign(self) -> int:
        """-1 if the runs with a seed are all antithetic, as in a Schruben-Margolin block."""
        return -1 if {run.antithetic for run in self.runs if run.seed} == {True} else 1

    def column(self, output: str) -> Floats:
        """One output of the runs, shape (r,)."""
        return np.array([(run.outputs or {})[output] for run in self.runs], dtype=float)

    def averaged(self, values: Floats) -> Floats:
        """From a value for each run (r,) to one for each observation (m,)."""
        if not self.has_pairs:
            return values
        shares = values / np.repeat(self.sizes, self.sizes)
        return np.asarray(np.bincount(self.owners, shares), dtype=float)


def usable(runs: Sequence[Run], outputs: Iterable[str]) -> Usable:
    """The observations that have all these outputs. A pair counts once both halves are in.

    Half a pair is so much noisier than a whole one that it would make the mean worse, so the
    halves of broken pairs count only if there is nothing else.
    """
    needed = set(outputs)

    def with_results(group: Sequence[Run]) -> list[Run]:
        completed = (run for run in group if run.status == "completed")
        return [run for run in completed if run.outputs and run.outputs.keys() >= needed]

    if not any(run.antithetic for run in runs):
        done = with_results(runs)
        return Usable(done, [1] * len(done))

    whole, halves = [], []
    for group in paired(runs):
        done = with_results(group)
        if len(done) == len(group):
            whole.append(done)
        elif done and not any(run.is_open for run in group):
            halves.append(done)
    kept = whole or halves
    return Usable([run for group in kept for run in group], list(map(len, kept)), len(halves))
