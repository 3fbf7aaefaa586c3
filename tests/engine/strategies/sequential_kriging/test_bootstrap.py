"""Resampling against its exact moments, and the designs that it leads to."""

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.history import Run, Scenario
from doeservice.engine.replication.samples import estimation_of
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging
from doeservice.engine.strategies.sequential_kriging.surrogates import resampled_shifts
from tests.engine.metamodels.kriging.cases import unit_cube
from tests.engine.strategies.sequential_kriging.cases import points_of, rehearse

RESAMPLES = 2_000


def shifts(*scenarios, **response):
    """Each scenario is a list of (seed, outputs)."""
    study = unit_cube(1, responses=[{"name": "y", **response}], replication={})
    estimations = []
    for results in scenarios:
        runs = [Run(r, "completed", outputs, seed) for r, (seed, outputs) in enumerate(results, 1)]
        scenario = Scenario(1, "", np.zeros(1), runs)
        estimations.append(estimation_of(study, scenario, study.responses[0]))
    return resampled_shifts(estimations, 1.0, np.random.default_rng(0), RESAMPLES).T


def results(seeds, values):
    return [(seed, {"y": float(value)}) for seed, value in zip(seeds, values, strict=True)]


def test_common_seeds_are_drawn_together_and_others_are_not():
    values = np.arange(12.0) ** 2
    first, reordered, longer, apart, unknown = shifts(
        results(range(1, 7), values[:6]),
        results(range(6, 0, -1), 2 * values[5::-1]),
        results(range(1, 13), np.append(values[:6], np.full(6, values[:6].mean()))),
        results(range(21, 27), values[:6]),
        results([None] * 6, values[:6]),
    )
    assert reordered == pytest.approx(2 * first)
    assert np.corrcoef(first, longer)[0, 1] > 0.75
    assert np.abs(np.corrcoef([first, apart, unknown])[0, 1:]).max() < 4 / np.sqrt(RESAMPLES)
    # Sampling m of m with replacement gives the mean a variance of var / m.
    tolerance = 4 * np.sqrt(2 / RESAMPLES)
    assert first.var() == pytest.approx(values[:6].var() / 6, rel=tolerance)
    assert longer.var() == pytest.approx(values[:6].var() / 24, rel=tolerance)


def test_renewal_cycles_are_drawn_whole():
    cycles = [(1, {"y": 0.0, "n": 1.0}), (2, {"y": 12.0, "n": 3.0})]
    ratios, counts = np.unique(3 + shifts(cycles, denominator="n").round(9), return_counts=True)
    assert ratios.tolist() == [0, 3, 4]
    assert counts / RESAMPLES == pytest.approx([0.25, 0.5, 0.25], abs=2 / np.sqrt(RESAMPLES))


@pytest.mark.parametrize("procedure", ["standard", "thesis"])
def test_scenarios_go_where_the_noise_is_and_are_replicated_to_their_precision(procedure):
    rule = {"count": 6, "seeds": "common", "absolute_precision": 0.3}
    study = unit_cube(1, replication=rule)
    rehearsal = rehearse(study, max_scenarios=9, criterion="bootstrap", procedure=procedure)

    def simulator(point, run):
        noise = (0.05 + point[0]) * np.random.default_rng(run.seed).uniform(-1, 1)
        return np.sin(6 * point[0]) + noise

    rehearsal.finish(simulator)
    x, counts = points_of(rehearsal)[:, 0], [len(each.runs) for each in rehearsal.history]
    assert x[5:].mean() > 0.6
    assert counts[x.argmax()] > counts[x.argmin()]


@pytest.mark.parametrize("replication", [None, {"count": 1}, {"count": 2, "seeds": "antithetic"}])
def test_a_bootstrap_with_nothing_to_resample_is_refused(replication):
    method = SequentialKriging(method="sequential_kriging", criterion="bootstrap")
    with pytest.raises(InputError, match="count of 2 or more"):
        method.resolve(unit_cube(1, replication=replication), Limits())
