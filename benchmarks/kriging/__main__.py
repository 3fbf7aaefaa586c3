"""python -m benchmarks.kriging [--problems standard borehole:80] [--peers smt] [--memory 5000]

Prints Markdown tables of medians over the seeds, in CPU time on one thread. A problem is a group
(standard, further, untuned, large) or function:size. `--peers` without names runs ours alone.
"""

import argparse
import resource
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.kriging.ours import ours
from benchmarks.kriging.peers import PEERS
from benchmarks.kriging.problems import GROUPS, Problem, Score, score

# Unless they are named, slow peers run only on problems up to these sizes.
MAX_SIZES = {
    "smt": 20,
    "openturns": 30,
    "egobox": 100,
    "libkriging_10_matern": 100,
    "libkriging_10": 200,
    "scikit_learn": 200,
}
COLUMNS = (
    "problem | error | best peer's | ratio | coverage, % | best peer's, % | fit, ms | "
    "÷ libKriging, 10 starts | ÷ 1 start | predictions, ms | ÷ fastest peer"
)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--problems", nargs="*", default=["standard", "untuned"])
    parser.add_argument("--peers", nargs="*", choices=PEERS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--memory", type=int, nargs="*", default=[], help="numbers of points")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        print(f"| {COLUMNS} |\n|{'---|' * (COLUMNS.count('|') + 1)}")
        for name in arguments.problems:
            for problem in GROUPS.get(name) or [Problem.parse(name)]:
                compare(problem, arguments.peers, arguments.seeds)
        for size in arguments.memory:
            measure_memory(size)
    print(f"\n{time.process_time():.0f} seconds of CPU")


def compare(problem, names, seeds):
    if names is None:
        names = [name for name in PEERS if problem.size <= MAX_SIZES.get(name, np.inf)]
    programs = {"ours": ours} | {name: PEERS[name] for name in names}
    # The programs take turns, so that a busy spell of the machine slows all of them.
    scores = [[score(each, problem, seed) for each in programs.values()] for seed in range(seeds)]
    peers = {name: Score(*row) for name, row in zip(programs, np.median(scores, 0), strict=True)}
    own = peers.pop("ours")

    def fit_ratio(name):
        return f"{own.fit_seconds / peers[name].fit_seconds:.2f}" if name in peers else ""

    best = min(peers, key=lambda name: peers[name].error, default=None)
    quickest = min((peer.prediction_seconds for peer in peers.values()), default=None)
    cells = [
        str(problem),
        f"{own.error:.2g}",
        best and f"{peers[best].error:.2g} ({best})",
        best and f"{own.error / peers[best].error:.2f}",
        f"{100 * own.coverage:.1f}",
        best and f"{100 * peers[best].coverage:.0f}",
        f"{1000 * own.fit_seconds:.0f}",
        fit_ratio("libkriging_10"),
        fit_ratio("libkriging_1"),
        f"{1000 * own.prediction_seconds:.0f}",
        best and f"{own.prediction_seconds / quickest:.2f}",
    ]
    print("|", " | ".join(cell or "" for cell in cells), "|", flush=True)


def measure_memory(size):
    tracemalloc.start()
    result = score(ours, Problem("borehole", size), seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    resident = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Linux counts KiB
    print(
        f"\n{size:,} points: {peak / 1e6:.0f} MB of arrays, or {peak / (8 * size**2):.1f} n² "
        f"floats, and {resident / 1e6:.0f} MB resident in the whole process; "
        f"fit {result.fit_seconds:.1f} s, predictions {result.prediction_seconds:.1f} s, "
        f"error {result.error:.2g}, coverage {result.coverage:.1%}"
    )


if __name__ == "__main__":
    main()
