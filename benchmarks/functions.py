"""Test functions for metamodels and sequential designs, in their usual forms and ranges."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Function:
    """A deterministic simulator that takes points (n, k) and gives outputs (n,)."""

    name: str
    bounds: list[tuple[float, float]]
    formula: Callable[..., np.ndarray]  # takes one column for each factor

    def __call__(self, points):
        return self.formula(*np.asarray(points, dtype=float).T)

    @property
    def factor_count(self):
        return len(self.bounds)

    @property
    def factors(self):
        """As a study declares them."""
        return [
            {"name": f"x{number}", "low": float(low), "high": float(high)}
            for number, (low, high) in enumerate(self.bounds, 1)
        ]

    def at_unit(self, unit):
        """The outputs at points (n, k) of the unit cube."""
        low, high = np.array(self.bounds, dtype=float).T
        return self(low + (high - low) * unit)


def _hyperbola(x):
    return x / (1 - x)


def _quartic(x):
    return -0.0579 * x**4 + 1.11 * x**3 - 6.845 * x**2 + 14.1071 * x + 2


def _branin(a, b):
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def _hartmann(steepness, centres):
    def formula(*columns):
        offsets = np.column_stack(columns)[:, None] - 1e-4 * np.array(centres)
        return -np.exp(-(np.array(steepness) * offsets**2).sum(axis=2)) @ [1, 1.2, 3, 3.2]

    return formula


_hartmann3 = _hartmann(
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)
_hartmann6 = _hartmann(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)


def _borehole(well, reach, upper_flow, upper_head, lower_flow, lower_head, length, conductivity):
    log_ratio = np.log(reach / well)
    friction = 2 * length * upper_flow / (log_ratio * well**2 * conductivity)
    resistance = log_ratio * (1 + friction + upper_flow / lower_flow)
    return 2 * np.pi * upper_flow * (upper_head - lower_head) / resistance


def _wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def _piston(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    work = pressure * volume * ambient / gas
    filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / filled**2))


def _circuit(base1, base2, feedback, collector1, collector2, gain):
    base_voltage, load = 12 * base2 / (base1 + base2), gain * (collector2 + 9)
    total = (base_voltage + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector1
    return total / (load + feedback)


def _robot_arm(*columns):
    angles, lengths = np.cumsum(columns[:4], axis=0), np.array(columns[4:])
    return np.abs((lengths * np.exp(1j * angles)).sum(axis=0))


def _friedman(a, b, c, d, e):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def _franke(a, b):
    a, b = 9 * a, 9 * b
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def _camel(a, b):
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def _sobol_g(*columns):
    return np.prod([(abs(4 * x - 2) + a) / (1 + a) for a, x in enumerate(columns)], axis=0)


def _rosenbrock(*columns):
    x = np.array(columns)
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum(axis=0)


def _currin(a, b):
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return (1 - np.exp(-0.5 / np.maximum(b, 1e-9))) * ratio


def _cantilever(modulus, horizontal, vertical, width, height):
    bending = np.hypot(vertical / height**2, horizontal / width**2)
    return 4e6 * bending / (modulus * width * height)


def _lim(a, b):
    return ((30 + 5 * a * np.sin(5 * a)) * (4 + np.exp(-5 * b)) - 100) / 6


def _log_goldstein_price(a, b):
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return np.log(first * (30 + (2 * a - 3 * b) ** 2 * second))


def _ackley(*columns):
    x = np.array(columns)
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=0)))
    return 20 + np.e - funnel - np.exp(np.cos(2 * np.pi * x).mean(axis=0))


def _park(a, b, c, d):
    root = np.sqrt(a**2 + (b + c**2) * d)
    return (root - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def _genz_kink(*columns):
    return np.exp(-sum(3 / i * abs(x - 0.4) for i, x in enumerate(columns, 1)))


def _short_column(stress, moment, force, width, depth):
    strength = width * depth * stress
    return 1 - 4 * moment / (strength * depth) - (force / strength) ** 2


def _gramacy_lee6(a, b, c, d, *idle):
    return np.exp(np.sin((0.9 * (a + 0.48)) ** 10)) + b * c + d


def _dette_pepelyshev(a, b, c, *others):
    curved = 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2
    sums = c + np.cumsum(others, axis=0)
    return curved + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2 + np.arange(4, 9) @ np.log1p(sums)


def _morokoff_caflisch(*columns):
    power = 1 / len(columns)
    return np.prod((1 + power) * np.array(columns) ** power, axis=0)


def _by_name(*functions):
    return {function.name: function for function in functions}


_UNIT = [(0, 1)]

# fmt: off
STANDARD = _by_name(
    Function("hyperbola", [(0.1, 0.9)], _hyperbola),
    Function("quartic", [(0, 10)], _quartic),
    Function("bump", [(-2, 6)] * 2, lambda a, b: a * np.exp(-(a**2) - b**2)),
    Function("two_hyperbolas", [(0.1, 0.95)] * 2, lambda a, b: _hyperbola(a) + _hyperbola(b)),
    Function("branin", [(-5, 10), (0, 15)], _branin),
    Function("ishigami", [(-np.pi, np.pi)] * 3, _ishigami),
    Function("hartmann6", _UNIT * 6, _hartmann6),
    Function("borehole", [(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110),
                          (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)], _borehole),
    Function("wing_weight", [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1),
                             (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)], _wing_weight),
)

# The width of Kriging's intervals is tuned on these. The audit also tunes on Franke and Friedman.
HELD_OUT = _by_name(
    Function("forrester", _UNIT, lambda x: (6 * x - 2) ** 2 * np.sin(12 * x - 4)),
    Function("franke", _UNIT * 2, _franke),
    Function("camel", [(-2, 2), (-1, 1)], _camel),
    Function("currin", _UNIT * 2, _currin),
    Function("hartmann3", _UNIT * 3, _hartmann3),
    Function("sobol_g", _UNIT * 4, _sobol_g),
    Function("rosenbrock", [(-2, 2)] * 4, _rosenbrock),
    Function("friedman", _UNIT * 5, _friedman),
    Function("cantilever", [(2.5e7, 3.3e7), (300, 700), (800, 1200), (2, 4), (2, 4)], _cantilever),
    Function("circuit", [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
             _circuit),
    Function("piston", [(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000),
                        (290, 296), (340, 360)], _piston),
    Function("robot_arm", [(0, 2 * np.pi)] * 4 + _UNIT * 4, _robot_arm),
)

# Held out to show whether results carry over, though two small ones influenced design decisions.
UNTUNED = _by_name(
    Function("damped_cosine", _UNIT, lambda x: np.exp(-1.4 * x) * np.cos(3.5 * np.pi * x)),
    Function("gramacy_lee", [(0.5, 2.5)], lambda x: np.sin(10 * np.pi * x) / 2 / x + (x - 1) ** 4),
    Function("lim", _UNIT * 2, _lim),
    Function("log_goldstein_price", [(-2, 2)] * 2, _log_goldstein_price),
    Function("ackley", [(-5, 5)] * 3, _ackley),
    Function("park", _UNIT * 4, _park),
    Function("genz_kink", _UNIT * 5, _genz_kink),
    Function("short_column", [(4, 6), (1200, 2800), (300, 700), (5, 15), (15, 25)], _short_column),
    Function("gramacy_lee6", _UNIT * 6, _gramacy_lee6),
    Function("dette_pepelyshev", _UNIT * 8, _dette_pepelyshev),
    Function("morokoff_caflisch", _UNIT * 10, _morokoff_caflisch),
)
# fmt: on

FUNCTIONS = STANDARD | HELD_OUT | UNTUNED
