"""A factory as a SimPy network of 39 queues, each with three factors.

Every job visits the saw, one of twelve mills, the oven, one of twelve grinders, the test bench
and one of twelve packers. A station may have to do a job twice, and then sends it on.
"""

import random
from collections.abc import Generator, Mapping
from statistics import fmean
from typing import NamedTuple

import simpy

STAGES = (
    ["saw"],
    [f"mill {number}" for number in range(1, 13)],
    ["oven"],
    [f"grinder {number}" for number in range(1, 13)],
    ["test bench"],
    [f"packer {number}" for number in range(1, 13)],
)
STATIONS = [station for stage in STAGES for station in stage]
# Mean hours of work at a speed of 1. One job arrives an hour.
WORK = dict.fromkeys(STATIONS, 0.5) | {"saw": 0.55, "oven": 0.65, "test bench": 0.6}
JOBS = 300
WARM_UP_JOBS = 30


class Visit(NamedTuple):
    station: str
    hours: float


def lead_time(inputs: Mapping[str, float], seed: int) -> float:
    """The mean hours from a job's arrival to its delivery."""
    rng = random.Random(seed)
    factory = simpy.Environment()
    machines = {station: simpy.Resource(factory) for station in STATIONS}
    lead_times = [0.0] * JOBS

    def job(number: int, arrival: float, route: list[Visit]) -> Generator[simpy.Event, None, None]:
        yield factory.timeout(arrival)
        for station, hours in route:
            with machines[station].request() as turn:
                yield turn
                yield factory.timeout(hours)
            yield factory.timeout(inputs[f"{station} transport"])
        lead_times[number] = factory.now - arrival

    arrival = 0.0
    for number in range(JOBS):
        arrival += rng.expovariate(1)
        route = [_draw_visit(rng, stage, inputs) for stage in STAGES]
        factory.process(job(number, arrival, route))
    factory.run()
    return fmean(lead_times[WARM_UP_JOBS:])


def _draw_visit(rng: random.Random, stage: list[str], inputs: Mapping[str, float]) -> Visit:
    """Three draws whatever the inputs, so that a common seed gives all scenarios the same jobs."""
    station = rng.choice(stage)
    hours = rng.expovariate(1) * WORK[station] / inputs[f"{station} speed"]
    is_reworked = rng.random() < inputs[f"{station} rework"]
    return Visit(station, 2 * hours if is_reworked else hours)
