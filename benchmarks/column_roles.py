"""How well `doe import` tells an unnamed output from the factors, in tables with plain headings.

    python -m benchmarks.column_roles

Each table has a design's factors, then perhaps another output, and last the response.
"""

import argparse
from collections import Counter
from itertools import product

import numpy as np
from scipy.stats import qmc

from benchmarks.tables import header, row
from doeservice.files.inference import preview_columns
from doeservice.files.options import ReadingOptions
from doeservice.files.roles import ColumnChoices

NAMES = ["width", "rate", "depth", "load", "angle", "speed"]


def factorial(rng, k):
    levels = [np.linspace(0, 1, count) for count in rng.integers(2, 5, min(k, 4))]
    return np.tile(list(product(*levels)), (rng.integers(1, 4), 1))


def composite(rng, k):
    k = min(k, 4)
    axial = 2 ** (k / 4) * np.vstack([np.eye(k), -np.eye(k)])
    points = np.vstack([list(product([-1, 1], repeat=k)), axial, np.zeros((rng.integers(1, 6), k))])
    return (points / axial.max() + 1) / 2


def size(rng, k):
    return k * rng.choice([5, 10, 20])


def hypercube(rng, k):
    points = qmc.LatinHypercube(k, seed=rng).random(size(rng, k))
    return np.repeat(points, rng.choice([1, 1, 3]), axis=0)


def uniform(rng, k):
    return rng.random((size(rng, k), k))


def normal(rng, k):
    return rng.normal(0.5, 0.15, (size(rng, k), k))


def mixed(rng, k):
    """Counts that were drawn at random, then continuous factors."""
    points = uniform(rng, k)
    points[:, : k // 2] = np.floor(4 * points[:, : k // 2]) / 3
    return points


def one_at_a_time(rng, k):
    steps = np.array([-0.5, -0.25, 0.25, 0.5])
    return 0.5 + np.vstack([np.zeros(k), np.kron(np.eye(k), steps[:, None])])


DESIGNS = [factorial, composite, hypercube, uniform, normal, mixed, one_at_a_time]


def output(rng, points):
    """Smooth, skewed or a count, with a noise of up to half its standard deviation."""
    weights = rng.normal(size=points.shape[1])
    values = points @ weights + rng.normal() * points[:, 0] * points[:, -1]
    values = (values - values.mean()) / values.std()
    values += rng.choice([0, 0.2, 0.5]) * rng.normal(size=len(values))
    return [values + 10, np.exp(values), np.round(8 * np.exp(values / 2))][rng.integers(3)]


def roles(rng, design, *, has_output):
    """The roles of the factors, and of the output if there is one."""
    points = design(rng, rng.integers(2, 7))
    k = points.shape[1]
    inputs = rng.integers(1, 20, k) + points * rng.choice([3, 6, 30], k)
    columns = [*inputs.T, *(output(rng, points) for _ in range(1 + has_output))]
    names = [*NAMES[:k], *["mass"] * has_output, "wait"]
    lines = [",".join(f"{value:.6g}" for value in values) for values in zip(*columns, strict=True)]
    content = "\n".join([",".join(names), *lines]).encode()
    found = preview_columns(content, ColumnChoices(["wait"]), ReadingOptions())
    return found[:k], found[k]


def trial(rng, design):
    factors, _ = roles(rng, design, has_output=False)
    _, other = roles(rng, design, has_output=True)
    return {
        "output left out": other.role != "factor",
        "output kept, with a warning": other.role == "factor" and other.certainty == "doubtful",
        "output kept silently": other.role == "factor" and other.certainty != "doubtful",
        "clean: a warning": any(each.certainty == "doubtful" for each in factors),
        "clean: a factor left out": any(each.role != "factor" for each in factors),
        "clean: left out silently": any(
            each.role != "factor" and each.certainty != "doubtful" for each in factors
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200, help="of each kind, for each design")
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    for design in DESIGNS:
        counts = Counter()
        for _ in range(arguments.tables):
            counts.update({name: int(flag) for name, flag in trial(rng, design).items()})
        if design is DESIGNS[0]:
            header("design", *counts)
        shares = (f"{count / arguments.tables:.1%}" for count in counts.values())
        row(design.__name__.replace("_", " "), *shares)


if __name__ == "__main__":
    main()
