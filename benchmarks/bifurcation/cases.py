"""Simulators with known effects, and one screening of each."""

from dataclasses import dataclass
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import Run
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.study import Study

THRESHOLD, CRITICAL = 1.0, 2.0
ALPHA, POWER = 0.05, 0.95

# The share of the variance that a seed accounts for.
COMMON_SHARE = 0.8
# Standard deviations in a ratio of 2, whose variances average 1.
_LOW_NOISE, _HIGH_NOISE = sqrt(0.4), sqrt(1.6)


@dataclass(frozen=True)
class Case:
    """A problem whose effects equal `THRESHOLD` or `CRITICAL`, at random positions."""

    factors: int
    at_critical: int
    at_threshold: int
    # The standard deviation of a run.
    noise: float
    # Exponential noise instead of normal.
    skewed: bool = False
    # Each factor with an effect doubles or halves the standard deviation.
    unequal: bool = False
    seeds: str = "independent"
    # Each factor with an effect interacts, as strongly as `CRITICAL`, with one that has none.
    interactions: bool = False
    mirror: bool = False

    def __str__(self) -> str:
        words = ["skewed" if self.skewed else "normal"]
        words += ["unequal"] * self.unequal + [self.seeds] * (self.seeds != "independent")
        return ", ".join(words + ["interactions"] * self.interactions + ["mirror"] * self.mirror)


class ScreeningCounts(NamedTuple):
    """The counts of one study."""

    false_alarms: int
    found: int
    # Factors with no effect at all that were called important.
    spurious: int
    # Found factors whose interval holds the true effect.
    covered: int
    # Factors that are not listed, and have an effect above `upper_limit`.
    above_limit: int
    runs: int
    rounds: int


class Simulator:
    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self._case = case
        self._rng = rng
        positions = rng.permutation(case.factors)
        active = case.at_critical + case.at_threshold
        self.effects = np.zeros(case.factors)
        self.effects[positions[:active]] = THRESHOLD
        self.effects[positions[: case.at_critical]] = CRITICAL
        self._active = positions[:active]
        self._partners = positions[active : 2 * active]
        self._starts_noisier = int(rng.integers(2))
        self._by_seed: dict[int | None, float] = {}
        self._by_point: dict[bytes, tuple[float, float]] = {}

    def __call__(self, point: Floats, run: Run) -> float:
        if (key := point.tobytes()) not in self._by_point:
            self._by_point[key] = self._moments(point)
        mean, deviation = self._by_point[key]
        if self._case.seeds == "independent":
            return mean + deviation * self._noise()
        if run.seed not in self._by_seed:
            self._by_seed[run.seed] = self._noise()
        common = self._by_seed[run.seed] * (-1 if run.antithetic else 1)
        mixed = sqrt(COMMON_SHARE) * common + sqrt(1 - COMMON_SHARE) * self._noise()
        return mean + deviation * mixed

    def _moments(self, point: Floats) -> tuple[float, float]:
        case, mean = self._case, float(self.effects @ point)
        if case.interactions:
            mean += 2 * CRITICAL * (point[self._active] - 0.5) @ (point[self._partners] - 0.5)
        is_noisier = (point[self._active].sum() + self._starts_noisier) % 2
        return mean, case.noise * (
            (_HIGH_NOISE if is_noisier else _LOW_NOISE) if case.unequal else 1.0
        )

    def _noise(self) -> float:
        return self._rng.exponential() - 1 if self._case.skewed else self._rng.standard_normal()


@cache
def study_of(factor_count: int, seeds: str | None = None) -> Study:
    """Factors named by their positions, on [0, 1]. Without `seeds` it is deterministic."""
    factors = [{"name": str(position), "low": 0, "high": 1} for position in range(factor_count)]
    replication = {"seeds": seeds} if seeds else None
    return Study.model_validate({"factors": factors, "replication": replication})


def screen(case: Case, rng: np.random.Generator) -> ScreeningCounts:
    simulator = Simulator(case, rng)
    method = SequentialBifurcation(
        method="sequential_bifurcation",
        threshold=THRESHOLD,
        critical=CRITICAL,
        alpha=ALPHA,
        power=POWER,
        mirror=case.mirror,
    )
    rehearsal = Rehearsal(study_of(case.factors, case.seeds), method)
    runs = rounds = 0
    while added := rehearsal.ask():
        runs, rounds = runs + len(added), rounds + 1
        for scenario, run in added:
            rehearsal.tell(scenario, run, simulator)

    findings = rehearsal.findings()
    listed = simulator.effects[[int(entry.factor) for entry in findings.important]]
    others = np.delete(simulator.effects, [int(entry.factor) for entry in findings.important])
    return ScreeningCounts(
        false_alarms=int((listed == THRESHOLD).sum()),
        found=int((listed == CRITICAL).sum()),
        spurious=int((listed == 0).sum()),
        covered=sum(
            effect == CRITICAL and entry.ci_low <= effect <= entry.ci_high
            for entry, effect in zip(findings.important, listed, strict=True)
        ),
        # A limit that has been withdrawn claims nothing.
        above_limit=0
        if findings.upper_limit is None
        else int((others > findings.upper_limit).sum()),
        runs=runs,
        rounds=rounds,
    )


def scenarios_without_noise(important: int, factor_count: int, rng: np.random.Generator) -> int:
    """For one deterministic screening without `mirror`, of factors placed at random."""
    positions = rng.choice(factor_count, important, replace=False)
    method = SequentialBifurcation(method="sequential_bifurcation", mirror=False)
    rehearsal = Rehearsal(study_of(factor_count), method)
    findings = rehearsal.finish(lambda point, run: point[positions].sum())
    if {int(entry.factor) for entry in findings.important} != set(positions.tolist()):
        raise AssertionError("A deterministic screening has gone wrong.")
    return len(rehearsal.history)
