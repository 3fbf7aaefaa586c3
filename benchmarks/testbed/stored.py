"""The truth that `python -m benchmarks.testbed` has measured and stored."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.testbed.problem import Problem

EFFECTS_FILE = Path(__file__).with_name("effects.json")
TRUE_MEANS_FILE = Path(__file__).with_name("true_means.json")


@dataclass(frozen=True)
class Truth:
    """The average main effects of all factors on one response, in the response's unit."""

    effects: dict[str, float]  # the mean at high minus that at low, over the others' corners
    std_errors: dict[str, float]
    std_dev: float  # of single runs over random corners, noise included
    noise_std_dev: float  # of runs at one corner, as a root mean square over corners
    critical: float  # a third of the largest effect, to two significant digits

    @property
    def threshold(self) -> float:
        return self.critical / 2

    @property
    def important(self) -> list[str]:
        """The factors with an effect of `critical` or more, the largest first."""
        ranked = sorted(self.effects, key=lambda name: -abs(self.effects[name]))
        return [name for name in ranked if abs(self.effects[name]) >= self.critical]


@dataclass(frozen=True)
class TrueMeans:
    """A test set: uniform random points with the mean of each response."""

    points: np.ndarray  # (n, k), in natural units
    means: dict[str, np.ndarray]  # (n,) for each response
    std_errors: dict[str, np.ndarray]  # independent between points; 0 without noise
    replications: int


@cache
def read(path: Path) -> dict:
    """The records of a file by problem name."""
    return json.loads(path.read_text()) if path.exists() else {}


def write(path: Path, name: str, record: dict) -> None:
    """Replaces one problem's record. Each record is one line, which keeps diffs apart."""
    lines = [
        f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'), allow_nan=False)}"
        for key, value in sorted((read(path) | {name: record}).items())
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    read.cache_clear()


def truth(problem: Problem) -> dict[str, Truth]:
    """The truth about each response of one of `screening_problems()`."""
    if problem.name not in read(EFFECTS_FILE):
        raise LookupError(f"{problem.name} has no stored effects. Only screening problems do.")
    zeros = dict.fromkeys(problem.factor_names, 0.0)
    return {
        response: Truth(**record | {key: zeros | record[key] for key in ("effects", "std_errors")})
        for response, record in read(EFFECTS_FILE)[problem.name]["responses"].items()
    }


def true_means(problem: Problem) -> TrueMeans:
    """The test set of one of `metamodel_problems()`."""
    record = read(TRUE_MEANS_FILE).get(problem.name)
    if record is None or record["factors"] != problem.factor_names:
        raise LookupError(
            f"{problem.name} has no test set in these factors. Take it from metamodel_problems()."
        )
    points = np.array(record["points"], dtype=float)
    return TrueMeans(
        points,
        {response: np.array(means) for response, means in record["means"].items()},
        {
            response: np.array(record["std_errors"].get(response, np.zeros(len(points))))
            for response in problem.responses
        },
        record["replications"],
    )
