import numpy as np
import pytest
from scipy import stats

from doeservice.engine.core.randomness import MAX_SEED, generator, simulator_seeds


def seeds(seed, family_count, member_count):
    families, members = np.indices((family_count, member_count)).reshape(2, -1) + 1
    return simulator_seeds(seed, families, members).reshape(family_count, member_count)


def test_seed_purpose_and_index_each_choose_the_stream():
    arguments = [(0, "a", 0), (1, "a", 0), (0, "b", 0), (0, "a", 1), (2**32, "a", 0)]
    assert len({generator(*each).random() for each in arguments}) == len(arguments)
    assert generator(0, "a").random() == generator(0, "a", 0).random()


@pytest.mark.parametrize("shape", [(250_000, 1), (500, 500), (1, 250_000)])
def test_no_two_runs_share_a_seed_and_all_are_in_range(shape):
    ordered = np.sort(seeds(0, *shape), axis=None)
    assert (np.diff(ordered) > 0).all()
    assert 1 <= ordered[0] < ordered[-1] <= 2_147_483_646


def test_more_scenarios_or_replications_leave_earlier_seeds_alone():
    assert (seeds(0, 30, 20)[:10, :5] == seeds(0, 10, 5)).all()
    assert (seeds(0, 10, 5) != seeds(1, 10, 5)).all()


def test_seeds_show_no_pattern():
    uniform = seeds(0, 100, 100) / MAX_SEED
    for neighbours in ((uniform[::2], uniform[1::2]), (uniform[:, ::2], uniform[:, 1::2])):
        cells = np.histogram2d(*map(np.ravel, neighbours), bins=10, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4
