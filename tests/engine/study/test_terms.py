import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study
from doeservice.engine.study.terms import columns_of, count_columns, expand_terms, model_matrix

SPACE = Study(
    factors=[
        {"name": "a", "low": 0, "high": 10},
        {"name": "rate", "low": 1, "high": 100, "scale": "log"},
        {"name": "switch", "levels": [False, True]},
        {"name": "rule", "levels": ["FIFO", "LIFO", "SPT"]},
    ]
).space


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("choice", "width"),
    [("linear", 5), ("interactions", 14), ("quadratic", 16), ([["rule", "a"], ["a", "a"]], 3)],
)
def test_columns_are_counted_without_being_listed(choice, width, intercept):
    columns = columns_of(SPACE, expand_terms(SPACE, choice, intercept))
    assert count_columns(SPACE, choice, intercept) == len(columns) == width + intercept


def test_matrix_in_both_units():
    columns = columns_of(SPACE, expand_terms(SPACE, "linear", True))
    points = np.array([[0, 1, 0, 0], [7.5, 10, 1, 2]])
    np.testing.assert_allclose(
        model_matrix(SPACE, columns, points, "coded"),
        [[1, -1, -1, -1, -1, -1], [1, 0.5, 0, 1, 0, 1]],
    )
    np.testing.assert_allclose(
        model_matrix(SPACE, columns, points, "natural"),
        [[1, 0, 0, -1, -1, -1], [1, 7.5, np.log(10), 1, 0, 1]],
    )


def test_the_intercept_may_be_listed():
    assert expand_terms(SPACE, [["a"], []], True) == [(), (0,)]


@pytest.mark.parametrize(
    ("terms", "message", "location"),
    [
        ([["a"], ["Rate"]], "Did you mean 'rate'", ("terms", 1)),
        ([["a", "rate"], ["rate", "a"]], "twice", ("terms", 1)),
        ([["switch", "switch"]], "'switch' × 'switch' cannot be estimated", ("terms", 0)),
        ([[]], "`intercept` is false", ("terms", 0)),
        ([], "empty", ("terms",)),
    ],
)
def test_bad_terms_are_refused(terms, message, location):
    with pytest.raises(InputError, match=message) as refusal:
        expand_terms(SPACE, terms, False)
    assert refusal.value.location == location
