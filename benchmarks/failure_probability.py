"""The error and the coverage of `failure_probability`, against truths that it has no part in.

    python -m benchmarks.failure_probability [--seeds 10] [--budget N] [--precision P] [NAME ...]

A name is a problem or a group: `held_out`, `tuning` or `awkward`. The held-out problems were chosen
before the method was run on them, and nothing was tuned on them. Truths come from closed forms,
from quadrature, or from line or importance sampling on the simulator itself.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize
from scipy.stats import norm, qmc

from benchmarks import tables
from benchmarks.testbed import metamodel_problems
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.failure_probability.method import FailureProbability
from doeservice.engine.study import Study


class Problem(NamedTuple):
    factors: list[dict]
    simulate: Callable  # from a point and its run, as for a rehearsal
    options: dict  # of the method
    truth: Callable[[], float]
    study: dict = {}


def normal(mean=0.0, std_dev=1.0):
    return {"distribution": {"kind": "normal", "mean": float(mean), "std_dev": float(std_dev)}}


def lognormal(log_mean, log_std_dev):
    return {"distribution": {"kind": "lognormal", "log_mean": log_mean, "log_std_dev": log_std_dev}}


def named(*factors):
    return [{"name": f"x{number}"} | each for number, each in enumerate(factors, 1)]


def expectation(function, width):
    """The mean of a function of standard normal scores (width, m), over a million Sobol' points."""
    return float(function(norm.ppf(qmc.Sobol(width, seed=1).random(2**20) + 2.0**-31).T).mean())


def line_sampling(margin, width, lines=128):
    """P(margin > 0) for standard normal scores, if the margin rises along one direction.

    Each line in that direction has an exact probability (Koutsourelakis et al. 2004).
    """
    point = np.zeros(width)
    for _ in range(6):
        steps = 0.2 * np.eye(width)
        slopes = np.array([margin(point + step) - margin(point - step) for step in steps]) / 0.4
        point = slopes * (slopes @ point - margin(point)) / (slopes @ slopes)
    distance = np.linalg.norm(point)
    basis = np.linalg.qr(np.column_stack([point, np.eye(width)]))[0]
    offsets = norm.ppf(qmc.Sobol(width - 1, seed=1).random(lines)) @ basis[:, 1:].T

    def crossing(offset):
        def along(length):
            return margin(offset + length * point / distance)

        ends = distance - 2, distance + 2.5
        return optimize.brentq(along, *ends, xtol=1e-3) if along(ends[1]) > 0 else np.inf

    return float(norm.sf([crossing(offset) for offset in offsets]).mean())


def wide_sampling(margin, width, spread=1.7):
    """P(margin > 0) by importance sampling from a wider normal, which supposes no shape."""
    scores = spread * norm.ppf(qmc.Sobol(width, seed=1).random(2**13))
    weights = (norm.pdf(scores) / norm.pdf(scores, scale=spread)).prod(axis=1)
    return float(np.mean(weights * [margin(each) > 0 for each in scores]))


def four_branch():
    """The series system of Waarts (2000), with k = 6."""

    def simulate(x, run):
        along, across = (x[0] + x[1]) / np.sqrt(2), x[0] - x[1]
        return min(3 + 0.1 * across**2 - abs(along), 6 / np.sqrt(2) - abs(across))

    def truth():
        inside = integrate.quad(lambda v: norm.pdf(v) * 2 * norm.sf(3 + 0.2 * v**2), -3, 3)[0]
        return inside + 2 * norm.sf(3)

    return Problem(named(normal(), normal()), simulate, {"below": 0.0}, truth)


def parabola():
    """Two most probable failure points, at about one in a million."""

    def edge(x):
        return 8 - 0.3 * (x - 0.1) ** 2

    return Problem(
        named(normal(), normal()),
        lambda x, run: edge(x[0]) - x[1],
        {"below": 0.0},
        lambda: integrate.quad(lambda x: norm.pdf(x) * norm.sf(edge(x)), -9, 9, epsabs=0)[0],
    )


def oscillator():
    """An undamped oscillator under a pulse (Bucher and Bourgund 1990), in six inputs."""
    means, deviations = np.array([[1, 1, 0.1, 1, 1, 0.5], [0.05, 0.1, 0.01, 0.2, 0.2, 0.05]])

    def swing(mass, first, second, force, duration):
        stiffness = first + second
        return np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2))

    def chance(scores):
        return norm.cdf(swing(*(means[:5] + deviations[:5] * scores.T).T) / 3, 0.5, 0.05)

    return Problem(
        named(*map(normal, means, deviations)),
        lambda x, run: 3 * x[5] - swing(*x[:5]),
        {"below": 0.0},
        lambda: expectation(chance, 5),
    )


def product():
    """A very skewed product of ten lognormal factors, two of them correlated."""
    spreads, correlation = np.linspace(0.1, 0.5, 10), 0.6
    covariance = 2 * np.sin(np.pi * correlation / 6) * spreads[-1] * spreads[-2]
    return Problem(
        named(*(lognormal(0.0, float(spread)) for spread in spreads)),
        lambda x, run: x.prod(),
        {"above": 150.0},
        lambda: norm.sf(np.log(150) / np.sqrt(spreads @ spreads + 2 * covariance)),
        {"correlations": [{"factors": ["x9", "x10"], "rank_correlation": correlation}]},
    )


def short_column():
    """A column under a correlated load and moment (Kuschel and Rackwitz 1997)."""
    width, depth = 8.0, 25.0

    def needed_strength(load, moment):
        bending, pressure = 4 * moment / (width * depth**2), load / (width * depth)
        return bending / 2 + np.sqrt(bending**2 / 4 + pressure**2)

    def chance(scores):
        second = 0.5 * scores[0] + np.sqrt(0.75) * scores[1]
        needed = needed_strength(500 + 100 * scores[0], 2000 + 400 * second)
        return norm.cdf(np.log(needed), 1.6, 0.1)

    def simulate(x, run):
        return 1 - 4 * x[1] / (width * depth**2 * x[2]) - (x[0] / (width * depth * x[2])) ** 2

    rank_correlation = float(6 / np.pi * np.arcsin(0.25))
    return Problem(
        named(normal(500, 100), normal(2000, 400), lognormal(1.6, 0.1)),
        simulate,
        {"below": 0.0},
        lambda: expectation(chance, 2),
        {"correlations": [{"factors": ["x1", "x2"], "rank_correlation": rank_correlation}]},
    )


def borehole():
    """The flow through a borehole, in eight inputs, at about two in ten million."""
    bounds = [(63_070, 115_600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)]
    low, high = np.array(bounds).T

    def flow(x, run=None):
        well, reach, upper, upper_head, lower, lower_head, length, conductivity = x
        ratio = np.log(reach / well)
        resistance = 1 + 2 * length * upper / (ratio * well**2 * conductivity) + upper / lower
        return 2 * np.pi * upper * (upper_head - lower_head) / (ratio * resistance)

    def margin(u):
        others = low + (high - low) * norm.cdf(u[2:])
        return flow([0.1 + 0.01 * u[0], np.exp(7.71 + 1.0056 * u[1]), *others]) - 235

    uniform = ({"low": low, "high": high} for low, high in bounds)
    factors = named(normal(0.1, 0.01), lognormal(7.71, 1.0056), *uniform)
    factors[1] |= {"low": 1.0}
    return Problem(factors, flow, {"above": 235.0}, lambda: line_sampling(margin, 8, 4096))


def himmelblau():
    """Four separate islands of failure inside a square."""

    def simulate(x, run=None):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    def truth():
        grid = (np.arange(2_000) + 0.5) / 200 - 5
        return float((simulate([grid, grid[:, None]]) < 5).mean())

    return Problem(named(*[{"low": -5, "high": 5}] * 2), simulate, {"below": 5.0}, truth)


def _directions(width, count):
    """Orthogonal directions (count, width), none of them along an axis."""
    return np.linalg.qr(np.random.default_rng(width).standard_normal((width, count)))[0].T


def hidden_mode(width):
    """A series system whose second mode is steep, and so lies below the first until it is near."""
    directions, distances = _directions(width, 2), np.array([3.1, 3.5])
    return Problem(
        named(*[normal()] * width),
        lambda x, run: ([1, 6] * (directions @ x - distances)).max(),
        {"above": 0.0},
        lambda: 1 - norm.cdf(distances).prod(),
    )


def hidden_curved_mode():
    """The hidden mode bends away from the origin, so that fewer directions lead to it."""

    def simulate(x, run):
        first, second, *others = _directions(4, 4) @ x
        return max(np.tanh((first - 3.4) / 4), 2 * (second - 3.3 - 0.06 * np.square(others).sum()))

    def truth():
        second = expectation(lambda v: norm.sf(3.3 + 0.06 * np.square(v).sum(axis=0)), 2)
        return 1 - norm.cdf(3.4) * (1 - second)

    return Problem(named(*[normal()] * 4), simulate, {"above": 0.0}, truth)


def hidden_pair():
    """The worst of three ratios of load to strength in lognormal factors. Two are mostly small."""
    directions, distances = _directions(6, 3), np.array([4.2, 4.3, 4.5])
    return Problem(
        named(*[lognormal(0.0, 0.2)] * 6),
        lambda x, run: np.exp([0.1, 0.5, 0.8] * (directions @ np.log(x) / 0.2 - distances)).max(),
        {"above": 1.0},
        lambda: 1 - norm.cdf(distances).prod(),
    )


def real(name, response, side, limit, reference=line_sampling):
    """A simulator of the testbed. Each factor is normal, with its range as 12 deviations."""
    problem = next(each for each in metamodel_problems() if each.name == f"{name}_reduced")
    means, deviations = (problem.low + problem.high) / 2, (problem.high - problem.low) / 12

    def simulate(point, run=None):
        outputs = problem.simulate(point, seed=1)
        return outputs and outputs[response]

    def margin(scores):
        return (simulate(means + deviations * scores) - limit) * (1 if side == "above" else -1)

    factors = named(*map(normal, means, deviations))
    return Problem(factors, simulate, {side: limit}, lambda: reference(margin, len(means)))


def awkward(output, truth=None, options=None, study=None):
    """An output made from the margin (x1 + x2)/√2 - 3 + (x1 - x2)²/20, the point and the run."""

    def simulate(x, run):
        return output((x[0] + x[1]) / np.sqrt(2) - 3 + (x[0] - x[1]) ** 2 / 20, x, run)

    def plain_truth():
        return integrate.quad(lambda v: norm.pdf(v) * norm.sf(3 - v**2 / 10), -9, 9)[0]

    factors, options = named(normal(), normal()), {"above": 0.0} | (options or {})
    return Problem(factors, simulate, options, truth or plain_truth, study or {})


def _with_left_tail():
    """The truth if x1 below -2.8 is a failure too."""
    across = np.linspace(-9, 9, 20_001)
    edge, left = 3 - across**2 / 10, -2.8 * np.sqrt(2) - across
    chances = np.minimum(norm.sf(edge) + norm.cdf(left), 1)
    return float(integrate.trapezoid(norm.pdf(across) * chances, across))


def _noise(run):
    return np.random.default_rng(run.seed).normal()


def _crashing(margin, x, run):
    return None if x[0] < -2.8 else margin


def island():
    """Most failures lie on a small island, of which the rest of the response gives no hint."""

    def margin(x, run=None):
        bump = np.exp(-((x[0] + 1.8) ** 2 + (x[1] + 1.5) ** 2) / (2 * 0.6**2))
        return (x[0] + x[1]) / np.sqrt(2) - 3.2 + 7 * bump

    truth = partial(expectation, lambda scores: margin(scores) > 0, 2)
    return Problem(named(normal(), normal()), margin, {"above": 0.0}, truth)


def discrete():
    """A load, a number of spare parts and a rare grade of material."""
    grades, strengths = np.array([0.9, 0.09, 0.01]), np.array([4.0, 3.5, 2.0])
    shares = {"kind": "discrete", "probabilities": grades.tolist()}
    spares = {"type": "integer", "low": 0, "high": 4}
    return Problem(
        named(normal(), spares, {"levels": ["A", "B", "C"], "distribution": shares}),
        lambda x, run: strengths[int(x[2])] + np.sqrt(x[1]) / 2 - x[0],
        {"below": 0.0},
        lambda: float(norm.sf(strengths + np.sqrt(np.arange(5))[:, None] / 2).mean(0) @ grades),
    )


GROUPS = {
    "held_out": {
        "short_column": short_column,
        "borehole": borehole,
        "himmelblau": himmelblau,
        "audio_amplifier": partial(real, "audio_amplifier", "high_cutoff", "below", 500.0),
        "hidden_curved_mode": hidden_curved_mode,
        "hidden_pair": hidden_pair,
    },
    "tuning": {
        "four_branch": four_branch,
        "parabola": parabola,
        "oscillator": oscillator,
        "product": product,
        "op_amp": partial(real, "op_amp", "phase_margin", "below", 55.0),
        # It also fails by spilling over its weir, a second region that line sampling misses.
        "detention_pond": partial(real, "detention_pond", "peak_flow", "above", 0.5, wide_sampling),
        **{f"hidden_mode_{width}": partial(hidden_mode, width) for width in (2, 5, 8)},
    },
    "awkward": {
        "skewed": partial(awkward, lambda m, x, run: np.expm1(3 * m)),
        "jump": partial(awkward, lambda m, x, run: m + 5 * (m > 0)),
        "clipped": partial(awkward, lambda m, x, run: max(m, 0)),
        "rounded": partial(awkward, lambda m, x, run: np.ceil(50 * m) / 50),
        "pass_or_fail": partial(awkward, lambda m, x, run: float(m > 0)),
        "penalty": partial(awkward, lambda m, x, run: 9999 if m > 0 else m),
        "crash_past_limit": partial(awkward, lambda m, x, run: None if m > 0.2 else m),
        "crash_elsewhere": partial(awkward, _crashing, _with_left_tail),
        "crash_is_failure": partial(
            awkward, _crashing, _with_left_tail, {"failed_runs": "failure"}
        ),
        "scattered_crashes": partial(
            awkward, lambda m, x, run: m if x[0] * 1e4 % 1 > 0.1 else None
        ),
        "noisy": partial(
            awkward, lambda m, x, run: m + 0.3 * _noise(run), study={"replication": {"count": 3}}
        ),
        "undeclared_noise": partial(awkward, lambda m, x, run: m + 0.1 * np.sin(1e5 * x[0])),
        "discrete": discrete,
        "island": island,
    },
}


def study(problem, seed, demand=1, **options):
    """The summary of one study, and its number of scenarios."""
    declared = Study.model_validate({"factors": problem.factors, "seed": seed} | problem.study)
    method = FailureProbability(method="failure_probability", **problem.options | options)
    rehearsal = Rehearsal(declared, method)
    return rehearsal.finish(problem.simulate, demand), len(rehearsal.history)


def measure(name, problem, seeds, **options):
    truth, started = problem.truth(), time.process_time()
    summaries, sizes = zip(*(study(problem, seed, **options) for seed in seeds), strict=True)
    found, low, high = np.array([[s.probability, s.ci_low, s.ci_high] for s in summaries], float).T
    tables.row(
        name,
        len(problem.factors),
        f"{truth:.3e}",
        f"{np.median(sizes):g}",
        f"{np.median(np.abs(found / truth - 1)):.1%}",
        f"{np.abs(found / truth - 1).max():.1%}",
        f"{np.median((high - low) / 2 / truth):.1%}",
        f"{((low <= truth) & (truth <= high)).sum()} of {len(seeds)}",
        f"{(time.process_time() - started) / sum(sizes):.3f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(GROUPS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100, help="tuning used those below")
    parser.add_argument("--budget", type=int, dest="max_scenarios")
    parser.add_argument("--precision", type=float)
    parser.add_argument("--workers", type=int, dest="demand", default=1)
    options = {
        name: value for name, value in vars(parser.parse_args()).items() if value is not None
    }
    names, first = options.pop("names"), options.pop("first_seed")
    seeds = range(first, first + options.pop("seeds"))
    tables.header(
        *["problem", "inputs", "truth", "scenarios", "median error", "worst error"],
        *["half-width", "covered", "CPU s a scenario"],
    )
    for group, problems in GROUPS.items():
        for name, problem in problems.items():
            if name in names or group in names:
                measure(name, problem(), seeds, **options)


if __name__ == "__main__":
    main()
