"""Regression metamodels by Monte Carlo, and their speed beside statsmodels.

    OPENBLAS_NUM_THREADS=1 python -m benchmarks.regression [coverage|estimators|lack_of_fit|speed]

The simulator is linear in three factors, on a 2³ design.
"""

import argparse
import time
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.tables import header, row
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.polynomial.estimators import ordinary
from doeservice.engine.metamodels.polynomial.fit import regress
from doeservice.engine.metamodels.polynomial.lack_of_fit import classic, lack_of_fit
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.study import Study
from doeservice.engine.study.terms import columns_of, expand_terms, model_matrix

CUBE = np.array(list(product([-1.0, 1.0], repeat=3)))
TRUTH = np.array([10.0, 2.0, -1.0, 0.5])
# The three slopes, and the prediction at the noisiest corner.
COMBINATIONS = np.vstack([np.eye(4)[1:], np.ones(4)])
REPLICATIONS = (2, 3, 5, 10, 30)


def study_of(factors):
    return Study(factors=[{"name": f"x{at}", "low": -1, "high": 1} for at in range(factors)])


STUDY = study_of(3)


@dataclass(frozen=True)
class NoiseModel:
    """Normal noise whose standard deviation varies `spread`-fold over the scenarios."""

    spread: float = 1.0
    correlation: float = 0.0
    is_blocked: bool = False  # half of the scenarios get the antithetic numbers
    failures: float = 0.0  # the share of the runs, after each scenario's first, that are lost

    def sizes(self):
        return self.spread ** (CUBE @ [3, 2, 1] / 12)

    def draw(self, rng, replications, misfit=0.0):
        """`misfit` is an interaction, in standard errors that it has without common seeds."""
        signs = CUBE.prod(axis=1).astype(int) if self.is_blocked else np.ones(8, int)
        noise = np.sqrt(1 - self.correlation) * rng.normal(size=(8, replications))
        noise += np.sqrt(self.correlation) * signs[:, None] * rng.normal(size=replications)
        std_error = np.sqrt(np.mean(self.sizes() ** 2) / noise.size)
        means = TRUTH[0] + CUBE @ TRUTH[1:] + misfit * std_error * CUBE[:, 0] * CUBE[:, 1]
        kept = rng.random(noise.shape) >= self.failures
        kept[:, 0] = True
        seeds = np.arange(1, replications + 1) * (self.correlation > 0)
        return data_of(CUBE, means[:, None] + self.sizes()[:, None] * noise, seeds, kept, signs)


NOISES = {
    "equal variances": NoiseModel(),
    "standard deviations 1 to 4": NoiseModel(4),
    "standard deviations 1 to 16": NoiseModel(16),
    "common seeds, 1 to 4": NoiseModel(4, 0.8),
    "Schruben-Margolin, 1 to 4": NoiseModel(4, 0.8, is_blocked=True),
    "common seeds, 1 to 4, 10% fail": NoiseModel(4, 0.8, failures=0.1),
}


def data_of(points, outputs, seeds, kept, signs):
    samples = tuple(runs[mask] for runs, mask in zip(outputs, kept, strict=True))
    counts = kept.sum(axis=1)
    means = (outputs * kept).sum(axis=1) / counts
    squares = (kept * (outputs - means[:, None]) ** 2).sum(axis=1)
    return ResponseData(
        response="y",
        scenarios=np.arange(1, len(points) + 1),
        points=points,
        estimates=means,
        variances=squares / np.where(counts > 1, counts * (counts - 1), np.nan),
        samples=samples,
        streams=tuple(seeds[mask] for mask in kept),
        signs=signs,
        run_count=int(counts.sum()),
    )


def regressions(noise, replications, studies, estimator="auto", misfit=0.0):
    rng = np.random.default_rng([replications, studies])
    options = PolynomialOptions(kind="polynomial", estimator=estimator)
    for _ in range(studies):
        yield regress(options.settings(), STUDY, noise.draw(rng, replications, misfit))


class Coverage(NamedTuple):
    """Of 95% intervals."""

    slopes: float
    prediction: float  # at the noisiest corner
    half_width: float  # the median for the slopes

    @classmethod
    def of(cls, fits):
        covered, margins = [], []
        for regression, estimate in fits:
            sample, rows = regression.problem.sample, COMBINATIONS / regression.model.scales
            values = rows @ estimate.coefficients + sample.origin * COMBINATIONS[:, 0]
            margins.append(
                sample.unit * estimate.uncertainty.mapped(rows).around(values).margins(0.95)
            )
            covered.append(np.abs(sample.unit * values - COMBINATIONS @ TRUTH) <= margins[-1])
        shares = np.mean(covered, axis=0)
        return cls(shares[:3].mean(), shares[3], np.median(np.array(margins)[:, :3]))


@np.errstate(all="ignore")
def coverage(noise, replications, studies, estimator="auto"):
    """That of the estimator, and that of plain OLS on the same data."""
    found = list(regressions(noise, replications, studies, estimator))
    return (
        Coverage.of((each, each.estimate) for each in found),
        Coverage.of((each, ordinary(each.problem)) for each in found),
    )


def rejections(noise, replications, studies, misfit=0.0):
    """At 5%: the shares for the test that is chosen, and for the classic one."""
    rejected = []
    with np.errstate(all="ignore"):
        for regression in regressions(noise, replications, studies, "ols", misfit):
            chosen = lack_of_fit(regression.problem, trusts_equal_variances=False)
            rejected.append([test.p_value < 0.05 for test in (chosen, classic(regression.problem))])
    return np.mean(rejected, axis=0)


def print_table(heading, columns, rows):
    header(heading, *columns)
    for name, cells in rows:
        row(name, *cells)


def percents(*shares):
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def report_coverage(studies):
    def cell(noise, count):
        ours, plain = coverage(noise, count, studies)
        return f"{percents(*ours[:2])} ({100 * plain.slopes:.0f} / {100 * plain.prediction:.0f})"

    rows = ((name, [cell(noise, m) for m in REPLICATIONS]) for name, noise in NOISES.items())
    print_table("slopes / prediction: `auto` (OLS)", REPLICATIONS, rows)


def report_estimators(studies):
    def cell(noise, count, estimator):
        if estimator == "gls" and count <= len(CUBE):
            return "refused"
        slopes, _, width = coverage(noise, count, studies // 6, estimator)[0]
        return f"{100 * slopes:.0f}, ±{width:.2f}"

    names = ("standard deviations 1 to 16", "common seeds, 1 to 4")
    estimators = ("corrected_ols", "wls", "jackknife_wls", "gls")
    rows = (
        (f"{name}; {count}", [cell(NOISES[name], count, each) for each in estimators])
        for name, count in product(names, (5, 30))
    )
    print_table("noise; replications", estimators, rows)


def report_lack_of_fit(studies):
    def cell(noise, count):
        level, classic_level = rejections(noise, count, studies)
        power = rejections(noise, count, studies // 5, misfit=4)[0]
        return f"{percents(level)} ({percents(classic_level)}), {100 * power:.0f}"

    counts = (2, 5, 10, 30)
    rows = ((name, [cell(noise, m) for m in counts]) for name, noise in [*NOISES.items()][:4])
    print_table("level (classic F), power", counts, rows)


def report_speed(_):
    from statsmodels.regression.linear_model import OLS

    rng, study = np.random.default_rng(0), study_of(20)
    points = rng.uniform(-1, 1, (1000, 20))
    columns = columns_of(study.space, expand_terms(study.space, "quadratic", True))
    matrix = model_matrix(study.space, columns, points, "coded")
    outputs = (matrix @ rng.normal(size=len(columns)))[:, None] + rng.normal(size=(1000, 10))
    every_run = np.repeat(matrix, 10, axis=0)
    options = PolynomialOptions(kind="polynomial", terms="quadratic")

    def peer():
        influence = OLS(outputs.ravel(), every_run).fit().get_influence()
        return influence.hat_matrix_diag, influence.cooks_distance

    def ours(seeds):
        data = data_of(points, outputs, seeds, np.ones((1000, 10), bool), np.ones(1000, int))
        return options.fit(study, data)

    times = {
        "statsmodels: OLS, leverage and Cook's distances": cpu_seconds(peer),
        "ours, independent seeds": cpu_seconds(lambda: ours(np.zeros(10, int))),
        "ours, common seeds": cpu_seconds(lambda: ours(np.arange(1, 11))),
    }
    peer_time = next(iter(times.values()))
    rows = ((name, [f"{each:.3f}", f"{each / peer_time:.2f}"]) for name, each in times.items())
    print_table("231 terms, 1,000 scenarios × 10", ["CPU seconds", "ratio"], rows)


def cpu_seconds(work):
    """The least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


REPORTS = {
    "coverage": report_coverage,
    "estimators": report_estimators,
    "lack_of_fit": report_lack_of_fit,
    "speed": report_speed,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=REPORTS)
    parser.add_argument("--studies", type=int, default=900)
    arguments = parser.parse_args()
    for table in [arguments.table] if arguments.table else REPORTS:
        REPORTS[table](arguments.studies)
    print(f"\n{time.process_time():.0f} CPU seconds")
