import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.fractions.catalog import min_base_factors
from doeservice.engine.designs.fractions.stagewise import STAGES, Stagewise
from doeservice.engine.designs.fractions.tables import NESTED
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study
from tests.engine.designs.fractions import brute_force as brute
from tests.engine.designs.fractions.brute_force import study_of


@pytest.mark.parametrize("count", [*range(1, 13), 15, 16, 17])
def test_each_stage_starts_with_the_one_before_and_estimates_more(count):
    first, folded, fifth, last = (
        brute.build(Stagewise(stage=stage), study_of(count)).points for stage in STAGES
    )
    for earlier in (first, folded, fifth):
        assert np.array_equal(last[: len(earlier)], earlier)
        assert brute.is_balanced_and_orthogonal(earlier)
    assert len(brute.rows(last)) == len(last)
    assert count < len(first) <= 2 * count
    assert brute.rows(folded) == brute.rows(first) | brute.rows(-first)
    assert brute.has_resolution(folded, 4)
    assert brute.has_resolution(fifth, 5)
    assert len(fifth) <= 2 * 2 ** min_base_factors(count, 5)
    assert brute.can_estimate(last, "quadratic")


def test_every_table_entry_nests():
    for (bits, extra), columns in NESTED.items():
        assert max(columns) < 2 ** (bits + extra)
        assert len({column % 2**bits for column in columns}) == len(columns)
        sums = [one ^ other for index, one in enumerate(columns) for other in columns[:index]]
        assert len(set(sums)) == len(sums)


def test_the_findings_say_what_the_next_stage_costs():
    rehearsal = Rehearsal(study_of(5), Stagewise())
    for stage, following in zip(STAGES, (*STAGES[1:], None), strict=True):
        foretold, before = rehearsal.findings().next_scenarios, len(rehearsal.history)
        rehearsal.method = Stagewise(stage=stage)
        findings = rehearsal.finish(lambda point, run: 1.0)
        assert not before or len(rehearsal.history) - before == foretold
        assert findings.next_stage == following
    assert [len(scenario.runs) for scenario in rehearsal.history] == [1] * (32 + 10 + 1)
    assert findings.properties.estimable.quadratic


def test_a_stage_that_adds_nothing_is_passed_over():
    findings = Rehearsal(study_of(4), Stagewise()).finish(lambda point, run: 1.0)
    assert findings.properties.resolution == 4
    assert "clear of two-factor interactions" in findings.finding
    assert (findings.next_stage, findings.next_scenarios) == ("resolution_5", 8)


@pytest.mark.parametrize(
    ("study", "stages", "message"),
    [
        (study_of(129), STAGES[1:3], "up to 128 factors"),
        (Study(factors=[{"name": "a", "levels": [1, 2]}]), STAGES[2:], "no curvature"),
    ],
)
def test_a_stage_that_the_factors_do_not_allow_is_neither_offered_nor_taken(study, stages, message):
    assert Rehearsal(study, Stagewise(stage=stages[0])).findings().next_stage is None
    with pytest.raises(InputError, match=message):
        Stagewise(stage=stages[1]).resolve(study, Limits())


def test_a_star_outside_the_bounds_must_be_allowed_from_the_start():
    with pytest.raises(InputError, match="Set beyond_bounds"):
        Stagewise(axial_distance="rotatable").resolve(study_of(3), Limits())
    method = Stagewise(stage="central_composite", axial_distance="rotatable", beyond_bounds=True)
    assert brute.build(method, study_of(3)).properties.rotatability == 1
