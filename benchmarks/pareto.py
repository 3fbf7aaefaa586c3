"""The share of the true hypervolume that `pareto` finds in 40 scenarios, beside BoTorch.

    python benchmarks/pareto.py [--seeds 10] [--problems ...] [--workers 1] [--default-reference]
    python benchmarks/pareto.py --noise 0.05 [--common-seeds]
    python benchmarks/pareto.py --botorch

The share is that of the true values at the scenarios on the reported front. With `--noise`, each
scenario has three runs, whose standard deviation is that share of the true front's height below
the reference point. BoTorch needs an environment of its own, with torch and botorch.
"""

import argparse
import time
from collections.abc import Callable
from math import pi
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import Run
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.pareto.findings import ParetoFindings
from doeservice.engine.strategies.pareto.hypervolume import BoxDecomposition
from doeservice.engine.strategies.pareto.method import Pareto
from doeservice.engine.study import Study

SCENARIOS = 40


class Problem(NamedTuple):
    """Objectives to minimize over the unit cube."""

    factor_count: int
    objectives: Callable[[Floats], list[float]]
    reference: tuple[float, ...]
    ideal: tuple[float, ...]
    true_hypervolume: float

    def share(self, points: Floats) -> float:
        losses = np.array([self.objectives(point) for point in points])
        volume = BoxDecomposition(losses, np.array(self.reference)).hypervolume()
        return volume / self.true_hypervolume


def branin_currin(x: Floats) -> list[float]:
    a, b = 15 * x[0] - 5, 15 * x[1]
    branin = (b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6) ** 2
    branin += 10 * (1 - 1 / (8 * pi)) * np.cos(a) + 10
    ratio = np.polyval([2300, 1900, 2092, 60], x[0]) / np.polyval([100, 500, 4, 20], x[0])
    return [branin, float((1 - np.exp(-0.5 / max(x[1], 1e-12))) * ratio)]


def zdt(power: float) -> Callable[[Floats], list[float]]:
    """ZDT1 has the power 1/2 and a convex front, and ZDT2 the power 2 and a concave one."""

    def objectives(x: Floats) -> list[float]:
        distance = 1 + 9 * x[1:].mean()
        return [x[0], distance * (1 - (x[0] / distance) ** power)]

    return objectives


def dtlz2(count: int) -> Callable[[Floats], list[float]]:
    """The front is the positive part of the unit sphere in `count` objectives."""

    def objectives(x: Floats) -> list[float]:
        angles, radius = x[: count - 1] * pi / 2, 1 + np.square(x[count - 1 :] - 0.5).sum()
        return list(radius * np.cumprod([1, *np.cos(angles)]) * [*np.sin(angles), 1])[::-1]

    return objectives


def off_centre_dtlz2(x: Floats) -> list[float]:
    """DTLZ2 has its optimum at the centre of the cube, where the pilot has a scenario."""
    return dtlz2(2)(np.r_[x[0], x[1:] + np.array([0.2, -0.15, 0.1, -0.25, 0.17])])


def capacity_and_wait(x: Floats) -> list[float]:
    """The mean spare capacity of three queues, and their mean wait, which is very skewed."""
    return [x.mean(), (1 / (x + 0.002)).mean()]


PROBLEMS = {
    "branin_currin": Problem(2, branin_currin, (18, 6), (0.4, 1.18), 59.3601),
    "zdt1": Problem(4, zdt(0.5), (1.1, 1.1), (0, 0), 1.21 - 1 / 3),
    "dtlz2": Problem(6, dtlz2(2), (1.1, 1.1), (0, 0), 1.21 - pi / 4),
    "dtlz2_off_centre": Problem(6, off_centre_dtlz2, (1.1, 1.1), (0, 0), 1.21 - pi / 4),
    "zdt2": Problem(4, zdt(2), (1.1, 1.1), (0, 0), 1.21 - 2 / 3),
    "capacity_and_wait": Problem(3, capacity_and_wait, (1.1, 20), (0, 1), 17.9425),
    "dtlz2_three": Problem(5, dtlz2(3), (1.1,) * 3, (0,) * 3, 1.1**3 - pi / 6),
    "dtlz2_four": Problem(5, dtlz2(4), (1.1,) * 4, (0,) * 4, 1.1**4 - pi**2 / 32),
}


def search(problem: Problem, seed: int, options: argparse.Namespace) -> tuple[Floats, list[float]]:
    """The front's points, and under noise the errors of its outputs in standard errors."""
    names = [f"f{number}" for number in range(len(problem.reference))]
    replication = {"count": 3, "seeds": "common" if options.common_seeds else "independent"}
    study = {
        "seed": seed,
        "factors": [{"name": f"x{i}", "low": 0, "high": 1} for i in range(problem.factor_count)],
        "responses": [{"name": name} for name in names],
        "replication": replication if options.noise else None,
    }
    objectives = [
        {"response": name, "reference": None if options.default_reference else reference}
        for name, reference in zip(names, problem.reference, strict=True)
    ]
    method = {"method": "pareto", "objectives": objectives, "max_scenarios": SCENARIOS}
    deviations = options.noise * np.subtract(problem.reference, problem.ideal)

    def simulate(point: Floats, run: Run) -> dict[str, float]:
        # Half of the variance depends on the seed alone, so that common seeds share it.
        streams = [run.seed or 0], [run.seed or 0, *point.view(np.uint64).tolist()]
        noise = sum(np.random.default_rng(each).normal(size=len(names)) for each in streams)
        return dict(
            zip(names, problem.objectives(point) + deviations * noise / 2**0.5, strict=True)
        )

    rehearsal = Rehearsal(Study.model_validate(study), Pareto.model_validate(method))
    findings = rehearsal.finish(simulate, options.workers)
    assert isinstance(findings, ParetoFindings)
    points = np.array([list(each.inputs.values()) for each in findings.front], dtype=float)
    errors = [
        (each.outputs[name] - truth) / std_error
        for each, point in zip(findings.front, points, strict=True)
        for name, truth in zip(names, problem.objectives(point), strict=True)
        if (std_error := each.std_errors[name])
    ]
    return points, errors


def botorch_search(problem: Problem, seed: int) -> Floats:
    """Analytic EHVI after 2k + 2 Sobol points, with BoTorch's default model."""
    import torch
    from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    k, reference = problem.factor_count, -torch.tensor(problem.reference, dtype=torch.double)
    bounds = torch.tensor([[0.0] * k, [1.0] * k], dtype=torch.double)
    points = torch.quasirandom.SobolEngine(k, scramble=True, seed=seed).draw(2 * k + 2).double()
    while len(points) < SCENARIOS:
        gains = -torch.tensor([problem.objectives(point) for point in points.numpy()])
        model = SingleTaskGP(points, gains)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        boxes = FastNondominatedPartitioning(reference, gains)
        acquisition = ExpectedHypervolumeImprovement(model, reference.tolist(), boxes)
        new, _ = optimize_acqf(acquisition, bounds, q=1, num_restarts=10, raw_samples=512)
        points = torch.cat([points, new.detach()])
    return np.asarray(points.numpy())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--noise", type=float, default=0.0)
    for flag in ("--default-reference", "--common-seeds", "--botorch"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    for name in options.problems:
        problem, shares, seconds, errors = PROBLEMS[name], [], [], []
        for seed in range(options.seeds):
            start = time.process_time()
            if options.botorch:
                points = botorch_search(problem, seed)
            else:
                points, own_errors = search(problem, seed, options)
                errors += own_errors
            seconds.append(time.process_time() - start)
            shares.append(problem.share(points))
        line = f"{name:17} share {np.mean(shares):.3f} (worst {min(shares):.3f})"
        line += f"  median CPU {np.median(seconds):.2f} s"
        if errors:
            line += f"  within 1.96 standard errors {np.mean(np.abs(errors) < 1.96):.0%}"
            line += f"  mean error {np.mean(errors):+.2f} standard errors"
        print(line, flush=True)


if __name__ == "__main__":
    main()
