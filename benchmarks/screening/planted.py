"""Simulators whose effects lie exactly at the two sizes that the error rates speak of."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.screening.method import Screening
from doeservice.engine.study import Study

THRESHOLD, CRITICAL = 1.0, 2.0


@dataclass(frozen=True)
class Case:
    factors: int
    at_critical: int
    at_threshold: int = 0
    # The standard deviation of a run, as a root mean square over the corners.
    sigma: float = 0.0
    # Exponential noise, whose standard deviation doubles across the first important factor.
    skewed_and_unequal: bool = False
    # The critical factors interact in pairs, as strongly as `CRITICAL`. The others do not, since
    # a factor with so strong an interaction is rightly listed, whatever its average effect.
    interactions: bool = False
    # 80% of the variance of a run is then the same for all scenarios with its seed.
    common_seeds: bool = False
    # `random`: random and not stated. `right`: all stated rightly. `one wrong`: but for one.
    signs: str = "random"

    def __str__(self):
        traits = {
            f"{self.at_critical} of {self.factors:,}": True,
            f"σ = {self.sigma:g}": self.sigma,
            "skewed and unequal": self.skewed_and_unequal,
            "interactions": self.interactions,
            "common seeds": self.common_seeds,
            f"signs stated ({self.signs})": self.signs != "random",
        }
        return ", ".join(words for words, applies in traits.items() if applies)


class Outcome(NamedTuple):
    """The counts of one study."""

    found: int
    false_alarms: int
    # Listed factors that have no effect at all.
    inert_listed: int
    # Found critical factors whose interval holds the true effect.
    covered: int
    runs: int


class Simulator:
    def __init__(self, case, rng):
        self._case, self._rng, self._by_seed = case, rng, {}
        self.planted = rng.permutation(case.factors)[: case.at_critical + case.at_threshold]
        self.effects = np.zeros(case.factors)
        self.effects[self.planted] = THRESHOLD
        self.effects[self.planted[: case.at_critical]] = CRITICAL
        if case.signs == "random":
            self.effects *= rng.choice([-1, 1], case.factors)
        elif case.signs == "one wrong":
            self.effects[self.planted[0]] *= -1

    def __call__(self, point, run):
        case, centered = self._case, point[self.planted[: self._case.at_critical]] - 0.5
        mean = self.effects @ point
        if case.interactions:
            mean += 2 * CRITICAL * centered[:-1:2] @ centered[1::2]
        noise = self._draw()
        if case.common_seeds:
            shared = self._by_seed.setdefault(run.seed, self._draw())
            noise = np.sqrt(0.8) * shared + np.sqrt(0.2) * noise
        if case.skewed_and_unequal:
            noise *= (1 + point[self.planted[0]]) / np.sqrt(2.5)
        return mean + case.sigma * noise

    def _draw(self):
        return self._rng.exponential() - 1 if self._case.skewed_and_unequal else self._rng.normal()


@cache
def _study(case):
    sign = {} if case.signs == "random" else {"sign": "+"}
    factors = [{"name": str(place), "low": 0, "high": 1, **sign} for place in range(case.factors)]
    seeds = "common" if case.common_seeds else "independent"
    replication = {"seeds": seeds} if case.sigma else None
    return Study.model_validate({"factors": factors, "replication": replication})


def start(case, rng):
    """A screening that has made no run yet, and its simulator."""
    study = _study(case).model_copy(update={"seed": int(rng.integers(2**31))})
    method = Screening(method="screening", threshold=THRESHOLD, critical=CRITICAL)
    return Rehearsal(study, method), Simulator(case, rng)


def screen(case, rng):
    rehearsal, simulator = start(case, rng)
    important = rehearsal.finish(simulator).important
    truths = np.array([simulator.effects[int(each.factor)] for each in important])
    covered = sum(
        abs(truth) == CRITICAL and each.ci_low is not None and each.ci_low <= truth <= each.ci_high
        for each, truth in zip(important, truths, strict=True)
    )
    return Outcome(
        found=int((np.abs(truths) == CRITICAL).sum()),
        false_alarms=int((np.abs(truths) == THRESHOLD).sum()),
        inert_listed=int((truths == 0).sum()),
        covered=covered,
        runs=sum(len(scenario.runs) for scenario in rehearsal.history),
    )
