import sys
from collections import namedtuple
from functools import partial

import numpy as np
import pytest

from doeservice.client.errors import RunError
from doeservice.client.functions import FunctionSimulator
from doeservice.client.runs import Run, WantedOutputs

ONE, TWO = WantedOutputs(("y",)), WantedOutputs(("y", "z"))


def call(function, inputs, wanted=ONE):
    run = Run("run", 1, 1, inputs, seed=700, antithetic=True, lease=1)
    return FunctionSimulator.of(function, list(inputs), wanted)(run)


@pytest.mark.parametrize(
    ("function", "inputs", "expected"),
    [
        (lambda b, a: a - b, {"a": 5, "b": 2}, 3),
        (lambda a, *, seed, antithetic, c=10: a + seed + antithetic + c, {"a": 5}, 716),
        (lambda x: x["débit (%)"], {"débit (%)": 5}, 5),
        (lambda x: x["x"] - x["w"], {"x": 5, "w": 2}, 3),
        (lambda inputs, seed: inputs["a"] + seed, {"a": 5}, 705),
        (lambda **inputs: len(inputs), {"a b": 5, "c": 1}, 2),
        (lambda seed: seed, {"seed": 5}, 5),
        (partial(lambda scale, a: scale * a, 3), {"a": 5}, 15),
    ],
)
def test_a_function_gets_what_its_parameters_ask_for(function, inputs, expected):
    assert call(function, inputs) == {"y": expected}


@pytest.mark.parametrize("function", [lambda trafic, b: 0, lambda trafic, b=1: 0, lambda: 0])
def test_a_function_that_does_not_fit_is_refused_before_any_run(function):
    with pytest.raises(TypeError, match="lacks 'traffic'"):
        FunctionSimulator.of(function, ["traffic", "b"], ONE)


@pytest.mark.parametrize(
    "returned",
    [
        {"z": np.int64(2), "y": np.True_, "note": "other outputs are ignored"},
        (1, 2),
        np.array([1, 2], dtype=np.float32),
        namedtuple("Result", "z y")(2, 1),
    ],
)
def test_what_a_function_may_return(returned):
    outputs = call(lambda a: returned, {"a": 0}, TWO)
    assert outputs == {"y": 1, "z": 2}
    assert {type(value) for value in outputs.values()} == {float}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a: np.nan, "not a finite number"),
        (lambda a: None, "is None"),
        (lambda a: (-1) ** 0.5, "not a finite number"),
        (lambda a: 10**400, "not a finite number"),
        (lambda a: {"z": 1}, "lack 'y'; they have 'z'"),
        (lambda a: [1, 2], "one number for each of: 'y'"),
        (lambda a: 1 / a, r"^ZeroDivisionError: division by zero\nTraceback(.|\n)*<lambda>"),
        (lambda a: sys.exit(3), "SystemExit: 3"),
    ],
)
def test_a_failed_run_says_why(function, cause):
    with pytest.raises(RunError, match=cause):
        call(function, {"a": 0})
