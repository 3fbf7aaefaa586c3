"""The experiments that must come through the crashes, each with its simulator and its answer."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

from tests.support.studies import unit_factors

_AWKWARD = (-0.0, 5e-324, 2.2250738585072011e-308, 1.7976931348623157e308, 0.1 + 0.2, 1e23)


@dataclass(frozen=True)
class Subject:
    specification: dict
    # No two calls give the same bits, so a result that was overwritten would show.
    simulate: Callable
    is_right: Callable


def fixed_design(size):
    def any_float(inputs, rng):
        [value] = struct.unpack("d", rng.randbytes(8))
        return value if math.isfinite(value) and rng.random() < 0.9 else rng.choice(_AWKWARD)

    design = {"method": "latin_hypercube", "scenarios": 100 * size, "criterion": "random"}
    return Subject(
        {"factors": unit_factors(3), "design": design},
        any_float,
        lambda summary: summary["runs"] == 100 * size,
    )


def bifurcation(size):
    important = {f"x{16 * number + 5}" for number in range(2 * size)}

    def linear(inputs, rng):
        return 10 + sum(inputs[name] for name in important) + 1e-9 * rng.random()

    design = {"method": "sequential_bifurcation", "threshold": 0.5}
    return Subject(
        {"factors": unit_factors(32 * size), "design": design},
        linear,
        lambda summary: {found["factor"] for found in summary["important"]} == important,
    )


def kriging(size):
    """Past 100 scenarios it plans in a child process, under a claim that a crash leaves behind."""

    def waves(inputs, rng):
        return math.sin(9 * inputs["x1"]) * inputs["x2"] + 1e-9 * rng.random()

    design = {"method": "sequential_kriging", "max_scenarios": 30 * size}
    return Subject(
        {"factors": unit_factors(2), "design": design},
        waves,
        lambda summary: summary["runs"] == summary["scenarios"] == 30 * size,
    )


SUBJECTS = {"fixed": fixed_design, "bifurcation": bifurcation, "kriging": kriging}
