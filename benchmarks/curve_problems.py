"""Simulators whose output is a curve, for `benchmarks.curves`.

The held-out ones were chosen before any constant of the method was, and nothing is tuned on them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks import testbed

TIMES = np.linspace(0, 1, 200)


@dataclass(frozen=True)
class CurveProblem:
    """Every factor runs from 0 to 1."""

    name: str
    factor_count: int
    curves: Callable[[np.ndarray], np.ndarray]  # points (n, k) to curves (n, m)
    low: float | None = None
    held_out: bool = False
    index: np.ndarray | None = None

    @property
    def places(self):
        return TIMES if self.index is None else self.index


def oscillator(x):
    """A damped oscillation, whose phase drifts with its frequency."""
    amplitude, damping, frequency, offset = x.T[:, :, None]
    wave = np.cos(2 * np.pi * (1.5 + 1.5 * frequency) * TIMES)
    return (1 + amplitude) * np.exp(-(1 + 3 * damping) * TIMES) * wave + offset * TIMES


def spill(x):
    """Two spills into a channel (Bliznyuk and others 2008), seen at one place."""
    low, high = np.array([[7, 0.02, 0.01, 30.01], [13, 0.12, 3, 30.295]])
    mass, diffusion, place, moment = (low + (high - low) * x).T[:, :, None]
    times = 0.3 + 59.7 * TIMES

    def plume(distance, age):
        age = np.maximum(age, 1e-9)
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return plume(1.5, times) + plume(1.5 - place, times - moment)


def moving_peak(x, width=0.08):
    """A peak that moves by several times its width."""
    height, moment, breadth = x.T[:, :, None]
    return (1 + height) * np.exp(-0.5 * ((TIMES - 0.2 - 0.6 * moment) / width / (1 + breadth)) ** 2)


def narrow_peak(x):
    return moving_peak(x, width=0.008)


def delayed_rise(x):
    """Zero until a delay, and then a first-order rise."""
    gain, delay, lag, drift, _ = x.T[:, :, None]
    age = np.maximum(TIMES - 0.2 - 0.2 * delay, 0)
    return (1 + gain) * -np.expm1(-age / (0.05 + 0.2 * lag)) + 0.3 * drift * age


def epidemic(x):
    """The infectious share in an SEIR model, by Euler's method."""
    contact, onset, recovery, seed, immune = x.T
    susceptible, exposed, infectious = 1 - 0.2 * immune, 0.0, 10 ** (seed - 3)
    curve = []
    for _ in TIMES:
        infections = 0.6 * (0.45 + 0.3 * contact) * susceptible * infectious
        onsets, recoveries = (
            0.6 * (0.2 + 0.2 * onset) * exposed,
            (0.06 + 0.06 * recovery) * infectious,
        )
        susceptible = susceptible - infections
        exposed, infectious = exposed + infections - onsets, infectious + onsets - recoveries
        curve.append(infectious)
    return np.column_stack(curve)


def resonance(x):
    """The gain in decibels of a filter with one resonance, over three decades of frequency."""
    gain, natural, damping, zero, pole, _ = x.T[:, :, None]
    s, natural = 1j * 10 ** (3 * TIMES), 10 ** (1.2 + 0.5 * natural)
    response = (1 + gain) * (1 + s / (100 + 300 * zero)) / (1 + s / (2 + 6 * pole))
    response /= 1 + (0.2 + 0.8 * damping) * s / natural + (s / natural) ** 2
    return 20 * np.log10(np.abs(response))


def dose(x):
    """The concentration of a drug after two oral doses, the first with a lag."""
    absorption, elimination, volume, lag = x.T[:, :, None]
    rise, fall = 15 + 30 * absorption, 2 + 6 * elimination
    ages = np.maximum(TIMES - 0.05 - 0.05 * lag, 0), np.maximum(TIMES - 0.5, 0)
    doses = sum(np.exp(-fall * age) - np.exp(-rise * age) for age in ages)
    return doses * rise / (rise - fall) / (1 + 2 * volume)


def _swmm(name):
    problem = next(each for each in testbed.metamodel_problems() if each.name.startswith(name))

    def curves(x):
        points = problem.low + x * (problem.high - problem.low)
        return np.array([testbed.hydrograph(problem, point) for point in points])

    index = testbed.HYDROGRAPH_MINUTES.astype(float)
    return CurveProblem(f"SWMM {name}", len(problem.factors), curves, 0, problem.held_out, index)


PROBLEMS = [
    _swmm("detention_pond"),
    CurveProblem("epidemic", 5, epidemic, low=0, held_out=True),
    CurveProblem("resonance", 6, resonance, held_out=True),
    CurveProblem("dose", 4, dose, low=0, held_out=True),
    _swmm("catchment"),
    CurveProblem("oscillator", 4, oscillator),
    CurveProblem("spill", 4, spill, low=0),
    CurveProblem("delayed rise", 5, delayed_rise, low=0),
    CurveProblem("moving peak", 3, moving_peak, low=0),
    CurveProblem("narrow peak", 3, narrow_peak, low=0),
]
