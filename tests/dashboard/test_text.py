from html import unescape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doeservice.dashboard import text
from doeservice.dashboard.figure import Figure, axis, escaped
from doeservice.dashboard.fits.checks import sample_of
from doeservice.dashboard.thinning import MAX_POINTS, thinned
from doeservice.engine.metamodels.validation.diagnostics import CrossValidationPoint
from doeservice.engine.study.factors import Factor


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (0.1 + 0.2, "0.3"),
        (-0.0, "0"),
        (1234.56, "1,235"),
        (9999.7, "10,000"),
        (-1234567.8, "-1,234,568"),
        (1.23456e12, "1.235e12"),
        (1.23456e-7, "1.235e-7"),
        (float("inf"), "–"),
        (None, "–"),
    ],
)
def test_numbers(value, written):
    assert text.number(value) == written


@pytest.mark.parametrize(
    ("value", "std_error", "written"),
    [
        (84.894, 0.163, "84.89 ± 0.16"),
        (-1000.12348, 0.0012, "-1,000.1235 ± 0.0012"),
        (0.0312, 2.5, "0.03 ± 2.5"),
        (0.0, 0.5, "0 ± 0.5"),
        (84.894123, None, "84.8941"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_allows(value, std_error, written):
    assert text.estimate(value, std_error) == written


def test_rounding_hides_no_difference_that_matters():
    assert text.setting(Factor(name="x", low=1e6, high=1e6 + 1), 1e6 + 0.25) == "1,000,000.25"
    assert text.interval(1000.01, 1000.03) == "1,000.01 to 1,000.03"
    assert (text.share(0.999999), text.share(1.0)) == ("> 0.9999", "1")


@given(st.text("<>&%{}#;ab/ $", max_size=48))
def test_a_label_has_no_tag_or_field_and_reads_as_it_was(name):
    label = escaped(name)
    assert "<" not in label
    assert "%{" not in label
    assert unescape(label) == name


def test_a_band_stops_where_an_end_is_unknown():
    figure = Figure(axis("x"), axis("y"))
    figure.band(range(5), ([0, 0, None, 0, 0], [1, 1, 1, 1, float("inf")]))
    assert [each["x"] for each in figure.plot().traces] == [[0, 1, 1, 0], [3, 3]]


def test_thinning_keeps_the_order_and_changes_little_as_a_study_grows():
    before, after = thinned(range(10_000)), thinned(range(10_100))
    assert before == sorted(set(before))
    assert len(before) == MAX_POINTS
    assert len(set(after) - set(before)) <= 100


def test_thinning_keeps_the_worst_predictions():
    unknown = dict.fromkeys(("std_error", "standardized_error", "relative_error"))
    points = [
        CrossValidationPoint(scenario=at, observed=0, predicted=float(at % 500 == 0), **unknown)
        for at in range(10_000)
    ]
    shown = sample_of(points)
    assert (len(shown), sum(point.predicted for point in shown)) == (MAX_POINTS, 20)
