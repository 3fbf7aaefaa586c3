"""Simulators with known parameters, and measurements made from them, for `calibration`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.testbed import HYDROGRAPH_MINUTES, catchments, hydrograph, water_networks
from benchmarks.testbed.problem import factors

HOURS = np.arange(25)


@dataclass(frozen=True)
class Problem:
    """A simulator from a point (k,) and a seed to its outputs, which are numbers or series."""

    name: str
    factors: list[dict]
    indexes: dict[str, np.ndarray | None]  # by response; None for a number
    model: Callable[[np.ndarray, int], dict]
    noise: float  # the standard deviation of a measurement
    held_out: bool = False  # nothing may be tuned on it
    replications: int | None = None

    @property
    def low(self):
        return np.array([each["low"] for each in self.factors], dtype=float)

    @property
    def high(self):
        return np.array([each["high"] for each in self.factors], dtype=float)

    @property
    def responses(self):
        return [
            {"name": name} if index is None else {"name": name, "index": index.tolist()}
            for name, index in self.indexes.items()
        ]

    def values(self, point, seed=0):
        """All outputs in one array (m,)."""
        outputs = self.model(np.asarray(point, dtype=float), seed)
        return np.hstack([outputs[name] for name in self.indexes])

    def targets(self, measured, std_error=None):
        """The option `targets` for measurements (m,) in the order of `values`."""
        targets, start = [], 0
        for name, index in self.indexes.items():
            part = measured[start : start + (1 if index is None else len(index))].tolist()
            start += len(part)
            value = part[0] if index is None else part
            targets.append({"response": name, "value": value, "std_error": std_error})
        return targets


def autocorrelated(count, correlation, rng):
    """A stationary first-order autoregression (count,) with variance 1."""
    errors = rng.standard_normal(count)
    for step in range(1, count):
        errors[step] = correlation * errors[step - 1] + np.sqrt(1 - correlation**2) * errors[step]
    return errors


SPILL_SITES = [(place, time) for place in (0, 1, 2.5) for time in (15, 30, 45, 60)]


def _spill(point, seed):
    """Two spills of a pollutant into a long channel (Bliznyuk and others 2008)."""
    mass, diffusion, place, time = point

    def plume(distance, age):
        spread = 4 * diffusion * age
        return mass / np.sqrt(np.pi * spread) * np.exp(-(distance**2) / spread) if age > 0 else 0.0

    return {f"c({s}, {t})": plume(s, t) + plume(s - place, t - time) for s, t in SPILL_SITES}


SECONDS = np.linspace(0, 10, 60)


def _oscillator(point, seed):
    """Its misfit has a local minimum at every other frequency that is in phase at the start."""
    amplitude, damping, frequency, offset = point
    wave = np.exp(-damping * SECONDS) * np.cos(frequency * SECONDS)
    return {"position": offset + amplitude * wave}


DAYS = np.arange(1, 61)


def _epidemic(point, seed, is_random=False):
    """Susceptible, infected and recovered people, day by day; the infected share in percent."""
    contact, recovery, first_cases = point
    rng, people = np.random.default_rng(seed), 20_000
    draw = rng.binomial if is_random else np.multiply
    infected = round(first_cases) if is_random else first_cases
    susceptible, shares = people - infected, []
    for _ in DAYS:
        cases = draw(susceptible, 1 - np.exp(-contact * infected / people))
        susceptible, infected = susceptible - cases, infected + cases - draw(infected, recovery)
        shares.append(100 * infected / people)
    return {"infected": np.array(shares)}


WAVELENGTHS = np.linspace(0, 10, 80)


def _two_peaks(point, seed):
    peaks = point.reshape(2, 3)
    shapes = [height / (1 + ((WAVELENGTHS - at) / width) ** 2) for height, at, width in peaks]
    return {"absorbance": sum(shapes)}


def _fermenter(point, seed):
    """Growth on one substrate by Monod's equation, with decay, in steps of a tenth of an hour."""
    growth, saturation, crop, decay = point
    biomass, substrate, rows = 0.2, 10.0, []
    for step in range(10 * HOURS[-1] + 1):
        if step % 10 == 0:
            rows.append((biomass, substrate))
        used = min(0.1 * growth * substrate / (saturation + substrate) * biomass / crop, substrate)
        biomass, substrate = biomass + crop * used - 0.1 * decay * biomass, substrate - used
    return dict(zip(("biomass", "substrate"), np.transpose(rows), strict=True))


def _swmm(name, position, names, noise):
    full = catchments.PROBLEMS[position]
    reduced = full.reduced(names)

    def model(point, seed):
        return {"flow": hydrograph(reduced, point)}

    return Problem(name, reduced.factors, {"flow": HYDROGRAPH_MINUTES}, model, noise, full.held_out)


def _epanet(network_name, nodes, scaled, bounds, point, seed):
    """The pressures at some nodes, with one multiplier for each group of pipes."""
    from wntr.epanet.util import EN

    with water_networks._opened(network_name) as network:
        for multiplier, first, last in zip(point, bounds, bounds[1:], strict=False):
            for pipe in range(first + 1, last + 1):
                value = network.ENgetlinkvalue(pipe, EN[scaled])
                network.ENsetlinkvalue(pipe, EN[scaled], value * multiplier)
        pressures = water_networks._hourly_pressures(network, nodes)
    return {f"pressure {node}": pressures[:, column] for column, node in enumerate(nodes)}


def _network(name, nodes, scaled, bounds, noise, held_out=False):
    zones = factors(**{f"zone_{number}": (0.7, 1.2) for number in range(1, len(bounds))})
    model = partial(_epanet, name.capitalize(), nodes, scaled, bounds)
    indexes = {f"pressure {node}": HOURS for node in nodes}
    return Problem(f"epanet_{name}", zones, indexes, model, noise, held_out)


_EPIDEMIC_FACTORS = factors(contact=(0.25, 0.7), recovery=(0.05, 0.2), first_cases=(50, 300))
_CATCHMENT = (
    "impervious_1 width_1 impervious_3 overland_roughness_1 infiltration_1 pipe_roughness_5"
)
_POND = "floor_area orifice_diameter impervious_1 weir_height width_1 conductivity_3"

PROBLEMS = {
    problem.name: problem
    for problem in (
        _swmm("swmm_pond", 1, _POND.split(), 0.01),
        _network("net2", ["3", "19", "34"], "DIAMETER", (0, 6, 12, 25, 40), 0.2, held_out=True),
        Problem(
            "two_peaks",
            factors(
                height_1=(0.5, 2),
                place_1=(2, 5),
                width_1=(0.5, 1.5),
                height_2=(0.5, 2),
                place_2=(5, 8),
                width_2=(0.5, 1.5),
            ),
            {"absorbance": WAVELENGTHS},
            _two_peaks,
            0.02,
            held_out=True,
        ),
        Problem(
            "fermenter",
            factors(growth=(0.2, 0.6), saturation=(0.2, 3), crop=(0.3, 0.7), decay=(0, 0.06)),
            {"biomass": HOURS, "substrate": HOURS},
            _fermenter,
            0.08,
            held_out=True,
        ),
        _swmm("swmm_catchment", 0, _CATCHMENT.split(), 0.01),
        _network("net3", ["15", "123", "247"], "ROUGHNESS", (0, 20, 45, 70, 95, 117), 0.2),
        Problem(
            "spill",
            factors(mass=(7, 13), diffusion=(0.02, 0.12), place=(0.01, 3), time=(30.01, 30.295)),
            {f"c({s}, {t})": None for s, t in SPILL_SITES},
            _spill,
            0.02,
        ),
        Problem(
            "oscillator",
            factors(amplitude=(0.5, 2), damping=(0.05, 0.5), frequency=(1, 4), offset=(-1, 1)),
            {"position": SECONDS},
            _oscillator,
            0.03,
        ),
        Problem("epidemic", _EPIDEMIC_FACTORS, {"infected": DAYS}, _epidemic, 0.3),
        Problem(
            "random_epidemic",
            _EPIDEMIC_FACTORS,
            {"infected": DAYS},
            partial(_epidemic, is_random=True),
            0.1,
            replications=3,
        ),
    )
}
