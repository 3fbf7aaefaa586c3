"""Our default Latin hypercube beside those of egobox, SMT and SciPy, in one run.

    python -m benchmarks.hypercubes [--seeds 3]

Times are CPU seconds on one thread, and all figures are medians over the seeds. With
DOE_REFERENCE_DATA set, distances are also given as a share of the best known.

The tools place points in their cells differently: we stretch the values from 0 to 1, and the
others draw them at random. So there are two smallest distances. `as given` is that of the points
that a user gets. `on the grid` first moves every value to rank / (n - 1), which leaves only the
pairing to compare, and is the scale of the best known designs.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import argparse
import csv
from math import sqrt
from pathlib import Path
from time import process_time
from typing import NamedTuple

import egobox
import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc, rankdata
from smt.sampling_methods import LHS

from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.study import Study

SHAPES = [(20, 2), (50, 5), (100, 10), (500, 20)]


class Figures(NamedTuple):
    seconds: float
    as_given: float
    on_grid: float


def ours(size, factor_count, seed):
    factors = [{"name": f"x{i}", "low": 0, "high": 1} for i in range(factor_count)]
    return LatinHypercube(scenarios=size).build(Study(factors=factors, seed=seed)).points


def by_egobox(size, factor_count, seed):
    return egobox.lhs([[0.0, 1.0]] * factor_count, size, seed=seed)


def by_smt(size, factor_count, seed):
    return LHS(xlimits=np.array([[0.0, 1.0]] * factor_count), criterion="ese", seed=seed)(size)


def by_scipy(size, factor_count, seed):
    return qmc.LatinHypercube(factor_count, optimization="random-cd", rng=seed).random(size)


TOOLS = {"ours": ours, "egobox": by_egobox, "SMT ESE": by_smt, "SciPy random-cd": by_scipy}


def measure(tool, size, factor_count, seed):
    start = process_time()
    points = tool(size, factor_count, seed)
    seconds = process_time() - start
    on_grid = (rankdata(points, axis=0) - 1) / (size - 1)
    return Figures(seconds, pdist(points).min(), pdist(on_grid).min())


def compare(size, factor_count, seeds):
    """By tool, the medians. The tools take turns, so that they share any other load alike."""
    runs = [[measure(tool, size, factor_count, seed) for tool in TOOLS.values()] for seed in seeds]
    return {name: Figures(*row) for name, row in zip(TOOLS, np.median(runs, axis=0), strict=True)}


def best_known():
    """The largest known smallest distance on the grid, by (points, factors)."""
    if not (folder := os.environ.get("DOE_REFERENCE_DATA")):
        return {}
    with (Path(folder) / "maximin_lhd.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "l2_squared"]
    shapes = [(int(row["points"]), int(row["factors"])) for row in rows]
    return {
        shape: sqrt(float(row["separation"])) / (shape[0] - 1)
        for shape, row in zip(shapes, rows, strict=True)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds, best = range(parser.parse_args().seeds), best_known()
    for tool in TOOLS.values():
        tool(6, 2, 0)  # The first call of each loads code.

    print("| size | tool | as given | on the grid | of best known | seconds | our time / theirs |")
    print("|---|---|---|---|---|---|---|")
    for shape in SHAPES:
        results = compare(*shape, seeds)
        for name, found in results.items():
            share = f"{found.on_grid / best[shape]:.0%}" if shape in best else ""
            ratio = "" if name == "ours" else f"{results['ours'].seconds / found.seconds:.2f}"
            print(
                f"| {shape[0]} × {shape[1]} | {name} | {found.as_given:.3f} | {found.on_grid:.3f} "
                f"| {share} | {found.seconds:.3f} | {ratio} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
