from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import qmc

from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.replication.stopping_rule import report_progress
from doeservice.engine.study.space import point_key
from tests.engine.replication.cases import Points, noise, study_of


def factorial(base, *generators):
    design = np.array(list(product([-1.0, 1.0], repeat=base)))
    return np.column_stack([design, *(design[:, columns].prod(axis=1) for columns in generators)])


def plackett_burman(size):
    squares = {number**2 % (size - 1) for number in range(size)}
    row = [1.0 if number in squares else -1.0 for number in range(size - 1)]
    return np.vstack([[np.roll(row, shift) for shift in range(size - 1)], -np.ones(size - 1)])


def in_blocks(design):
    study = study_of(factor_count=design.shape[1], count=2, seeds="schruben_margolin")
    rehearsal = Rehearsal(study, Points(points=design.tolist()))
    rehearsal.finish(lambda point, run: noise(run))
    return rehearsal, collect(study, rehearsal.history, study.responses[0])


def test_antithetic_pairs_share_a_seed_that_no_other_pair_has():
    added = Rehearsal(study_of(count=4, seeds="antithetic"), Points(points=[[0.0], [1.0]])).ask()
    seeds = [run.seed for _, run in added]
    assert [run.antithetic for _, run in added] == [False, True] * 4
    assert seeds[::2] == seeds[1::2]
    assert len(set(seeds)) == 4


def test_observations_take_no_common_stream_but_their_own():
    study = study_of(count=4, seeds="common")
    streams = [run.seed for _, run in Rehearsal(study, Points(points=[[0.0]])).ask()]
    rehearsal, point = Rehearsal(study, Points(points=[[1.0]])), np.ones(1)
    observed = [
        Run(1, "completed", {"y": 1.0}, planned=False),
        Run(2, "completed", {"y": 2.0}, streams[1], planned=False),
    ]
    rehearsal.history.add(Scenario(1, point_key(point), point, observed))
    added = [(run.replication, run.seed) for _, run in rehearsal.ask()]
    assert added == [(3, streams[0]), (4, streams[2])]


@pytest.mark.parametrize(
    ("design", "clears_interactions"),
    [
        (factorial(2), False),
        (factorial(3), True),
        (factorial(9), True),
        (factorial(3, [0, 1, 2]), False),
        (factorial(3, [0, 1], [0, 2], [1, 2]), False),
        (factorial(5, [0, 1, 2, 3, 4]), True),
        (factorial(6, [0, 1, 2, 3], [0, 1, 4, 5]), True),
        (plackett_burman(12)[:, :7], False),
        (plackett_burman(24)[:, :20], False),
    ],
)
def test_the_block_is_orthogonal_to_a_two_level_design(design, clears_interactions):
    rehearsal, data = in_blocks(design)
    assert data.signs.sum() == 0
    assert not (data.signs @ design).any()
    interactions = np.array([first * second for first, second in combinations(design.T, 2)])
    assert (not (interactions @ data.signs).any()) == clears_interactions
    assert len({tuple(streams) for streams in data.streams}) == 1
    # All the noise that the seeds share has gone into the block.
    assert data.estimates == pytest.approx(data.signs * data.estimates[0])
    assert report_progress(rehearsal.study, rehearsal.history)[0].block_correlation == 0


def test_a_saturated_design_stays_in_one_block_and_says_so():
    rehearsal, data = in_blocks(plackett_burman(12))
    assert (data.signs == 1).all()
    assert "plain common seeds" in rehearsal.findings().warnings[0]


def test_centre_points_leave_the_corners_orthogonal_and_blocks_stay_as_runs_are_added():
    rehearsal, data = in_blocks(np.vstack([factorial(3), np.zeros((2, 3))]))
    assert (data.signs[:8] == -factorial(3).prod(axis=1)).all()
    rehearsal.study = study_of(factor_count=3, count=3, seeds="schruben_margolin")
    rehearsal.ask()
    flags = [{run.antithetic for run in scenario.runs} for scenario in rehearsal.history]
    assert flags == [{sign < 0} for sign in data.signs]


@pytest.mark.parametrize("size", [31, 300])
def test_other_designs_are_split_evenly_and_nearly_orthogonally(size):
    design = 2 * qmc.LatinHypercube(4, rng=0).random(size) - 1
    rehearsal, data = in_blocks(design)
    worst = np.abs(np.corrcoef(data.signs, design.T)[0, 1:]).max()
    assert abs(data.signs.sum()) <= 1
    # A random split would give about 1.5 / √size.
    assert worst < 0.4 / np.sqrt(size)
    assert report_progress(rehearsal.study, rehearsal.history)[
        0
    ].block_correlation == pytest.approx(worst)
