import json
from math import ceil, log2

import numpy as np
import pytest
from pydantic import ValidationError

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.fractions.catalog import best_fraction, max_factor_count
from doeservice.engine.designs.fractions.fractional_factorial import FractionalFactorial
from doeservice.engine.designs.fractions.tables import LONGEST
from doeservice.engine.designs.structure.confounding import distance_counts, word_counts
from doeservice.engine.study import Study
from tests.engine.designs.fractions import brute_force as brute
from tests.engine.designs.fractions.brute_force import study_of

# Tables 6 and 7 of Kleijnen (1997).
TABLE_6 = "---+++- +----++ -+--+-+ ++-+--- --++--+ +-+-+-- -++--+- +++++++"
TABLE_7 = (
    "---+++-+ +----+++ -+--+-++ ++-+---+ --++--++ +-+-+--+ -++--+-+ ++++++++ "
    "+++---+- -++++--- +-++-+-- --+-+++- ++--++-- -+-+-++- +--++-+- --------"
)
SEVEN_IN_EIGHT = ["4 = 1.2", "5 = 1.3", "6 = 2.3", "7 = 1.2.3"]


def fraction(count, **options):
    return brute.build(FractionalFactorial(**options), study_of(count))


def size(count, **options):
    return FractionalFactorial(**options).size(study_of(count))


def signs(table):
    return np.array([[1 if sign == "+" else -1 for sign in row] for row in table.split()])


def test_the_chapters_tables_come_out_of_their_generators():
    assert np.array_equal(fraction(7, generators=SEVEN_IN_EIGHT).points, signs(TABLE_6))
    folded = fraction(7, generators=SEVEN_IN_EIGHT, foldover=True)
    assert np.array_equal(folded.points, signs(TABLE_7)[:, :7])
    assert folded.properties.resolution == 4

    eight = fraction(8, generators=["4=1.2.8", "5=1.3.8", "6=2.3.8", "7=1.2.3"])
    assert brute.rows(eight.points) == brute.rows(signs(TABLE_7))
    assert [["x1", "x2"], ["x3", "x7"], ["x4", "x8"], ["x5", "x6"]] in eight.properties.aliases


def test_the_chapters_eight_factors_in_64_scenarios():
    design = fraction(8, generators=["7=1.2.3.4", "8=1.2.5.6"])
    assert (len(design.points), design.properties.resolution) == (64, 5)
    assert design.properties.aliases == []
    assert brute.can_estimate(design.points, "interactions")


def test_the_chapters_fourteen_factors_in_16_scenarios():
    products = ["1.2", "1.3", "1.4", "2.3", "2.4", "3.4", "1.2.3", "1..2.4", "1.3.4", "2.3.4"]
    design = fraction(14, generators=[f"{n}={each}" for n, each in enumerate(products, 5)])
    assert len(brute.rows(design.points[:, :4])) == len(design.points) == 16
    for column, each in zip(design.points.T[4:], products, strict=True):
        factors = [int(digit) - 1 for digit in each.replace(".", "")]
        assert np.array_equal(column, design.points[:, factors].prod(axis=1))
    assert len(design.properties.defining_relation) == 1023


@pytest.mark.parametrize(
    "generators",
    [
        ["D=AB", "E=-ABC"],
        ["e = −c*d", "d = a × b"],
        ["4=12", "5=-1 2 3"],
        {"x4": ["x1", "x2"], "x5": {"factors": ["x1", "x2", "x3"], "sign": "-"}},
    ],
)
def test_every_way_to_write_generators(generators):
    design = fraction(5, generators=generators)
    a, b, c, d, e = design.points.T
    assert np.array_equal([d, e], [a * b, -a * b * c])
    reported = design.properties.model_dump()["generators"]
    assert np.array_equal(fraction(5, generators=reported).points, design.points)


@pytest.mark.parametrize("ninth", ["I", "J"])
def test_the_letter_i_may_be_skipped(ninth):
    points = fraction(9, generators=[f"{ninth}=AB"]).points
    assert np.array_equal(points[:, 8], points[:, 0] * points[:, 1])


def test_names_are_never_read_as_positions():
    study = Study(factors=[{"name": name, "low": -1, "high": 1} for name in ("C", "-A=B", "A")])
    c, other, a = brute.build(FractionalFactorial(generators={"C": ["A", "-A=B"]}), study).points.T
    assert np.array_equal(c, a * other)
    with pytest.raises(InputError, match="Give names instead"):
        FractionalFactorial(generators=["C=AB"]).resolve(study, Limits())


@pytest.mark.parametrize("bits", range(1, 9))
def test_every_size_is_balanced_and_orthogonal_with_the_resolution_it_promises(bits):
    for count in range(bits, 2**bits, 1 if bits < 8 else 13):
        matrix = best_fraction(count, bits).matrix()
        assert len(brute.rows(matrix[:, :bits])) == len(matrix) == 2**bits
        assert brute.is_balanced_and_orthogonal(matrix)
        promised = max(each for each in range(3, 11) if max_factor_count(bits, each) >= count)
        assert brute.has_resolution(matrix, promised)
        assert count == bits or not brute.has_resolution(matrix, promised + 1)


@pytest.mark.parametrize("bits", range(8, 14))
def test_large_fractions_have_their_resolution(bits):
    for resolution in range(5, bits + 2):
        matrix = best_fraction(max_factor_count(bits, resolution), bits).matrix()
        assert brute.has_resolution(matrix, resolution)


def test_resolution_five_for_120_factors():
    matrix = best_fraction(120, 14).matrix()
    assert size(120, resolution=5) == len(matrix)
    assert brute.has_resolution(matrix, 5)


def test_every_table_entry_has_its_resolution():
    for (bits, resolution), generated in LONGEST.items():
        # Multiplying rows of a regular fraction gives all the others, so these few will do.
        columns = np.array([*(1 << np.arange(bits)), *generated])
        rows = np.array([columns * 0, *(columns >> bit & 1 for bit in range(bits))])
        assert brute.has_resolution(1 - 2 * rows, resolution)


def test_minimum_aberration(reference):
    for known in json.loads((reference / "min_aberration.json").read_text())["designs"]:
        matrix = best_fraction(known["factors"], int(log2(known["runs"]))).matrix()
        pattern = [*word_counts(distance_counts(matrix, is_regular=True)), 0, 0, 0, 0]
        compared = 8 if known["runs"] <= 64 else 4
        assert pattern[:compared] == known["word_length_pattern"][:compared], known


def test_resolution_five_takes_no_more_scenarios_than_sanchez_and_sanchez(reference):
    for known in json.loads((reference / "resolution_v_max_factors.json").read_text())["table"]:
        assert size(known["sanchez_sanchez"], resolution=5) <= known["runs"]


@pytest.mark.parametrize(
    ("count", "resolution", "scenarios"),
    [(7, 3, 8), (15, 3, 16), (6, 6, 32), (62, 4, 128), (300, 3, 512), (130, 4, 512)]
    + [(count, 5, 128 if count <= 11 else 256) for count in range(9, 16)],
)
def test_a_resolution_is_real_and_takes_the_fewest_scenarios(count, resolution, scenarios):
    design = fraction(count, resolution=resolution)
    assert len(design.points) == scenarios
    assert brute.is_balanced_and_orthogonal(design.points)
    assert design.properties.resolution >= resolution
    assert brute.has_resolution(design.points, design.properties.resolution)
    assert not brute.has_resolution(design.points, design.properties.resolution + 1)
    if count <= 15:
        can_estimate = brute.can_estimate(design.points, "interactions")
        assert design.properties.estimable.interactions == can_estimate == (resolution >= 5)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8, 9, 1024])
def test_the_default_is_resolution_four(count):
    assert FractionalFactorial().resolve(study_of(count), Limits()).resolution == 4
    assert size(count) == 2 ** ceil(log2(2 * count))


def test_a_foldover_never_repeats_scenarios():
    design = fraction(8, scenarios=16, foldover=True, center_points=1)
    assert len(brute.rows(design.points)) == len(design.points) == 17
    assert "own mirror image" in design.warnings[0]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (9, {"scenarios": 8}, "16 scenarios or more. plackett_burman starts at 12"),
        (9, {"scenarios": 24}, "16 or 32"),
        (3, {"scenarios": 16}, "has 8 scenarios"),
        (40, {"scenarios": 2**29}, "up to 131,072"),
        (300, {"resolution": 5}, "resolution 4 or less"),
        (3000, {"resolution": 3, "foldover": True}, "DOE_MAX_DESIGN_VALUES"),
        (3, {"center_points": 10**9}, "DOE_MAX_RUNS"),
        (300, {"generators": ["D=AB"]}, "Add 282 generators"),
        (5, {"generators": ["D=AB", "D=AC"]}, "two generators"),
        (5, {"generators": ["D=AB", "E=-AB"]}, "cannot be told apart"),
        (5, {"generators": ["D=A"]}, "cannot be told apart"),
        (5, {"generators": ["D=AB", "E=ABD"]}, "never varies"),
        (5, {"generators": {"x4": []}}, "never varies"),
        (5, {"generators": ["D=AE", "E=BD"]}, "depend on each other"),
        (5, {"generators": ["D=AD"]}, "twice"),
        (5, {"generators": ["I=ABCD"]}, "as D=ABC"),
        (5, {"generators": ["4=0.1"]}, "The first is A, or 1"),
        (5, {"generators": ["ABC"]}, "Cannot read"),
        (5, {"generators": {"x4": ["x1", "X2"]}}, "Did you mean 'x2'"),
    ],
)
def test_an_impossible_request_is_told_what_would_work(count, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        FractionalFactorial(**options).resolve(study_of(count), Limits())
    assert refusal.value.location[0] == "design"


def test_only_one_option_chooses_the_fraction():
    with pytest.raises(ValidationError, match="only one of"):
        FractionalFactorial(resolution=5, scenarios=8)
