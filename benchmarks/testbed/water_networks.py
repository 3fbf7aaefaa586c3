"""A day in two of EPANET's example networks, through the toolkit that WNTR ships."""

import os
from contextlib import contextmanager
from importlib.resources import files

import numpy as np

from benchmarks.testbed.problem import Problem, factors, numbered

HOUR = 3600
NET3_PIPES = 117
NET2_PIPES = 40
NET2_JUNCTIONS = 34  # without the first, which is the source


@contextmanager
def _opened(name):
    from wntr.epanet.toolkit import ENepanet
    from wntr.epanet.util import EN

    network = ENepanet()
    network.ENopen(str(files("wntr") / "library" / "networks" / f"{name}.inp"), os.devnull, "")
    try:
        network.ENsettimeparam(EN.DURATION, 24 * HOUR)
        yield network
    finally:
        network.ENclose()


def _hourly_pressures(network, nodes):
    """The pressures in psi (25, nodes), or None if the hydraulics cannot be solved."""
    from wntr.epanet.exceptions import EpanetException
    from wntr.epanet.util import EN

    indices = [network.ENgetnodeindex(node) for node in nodes]
    pressures = []
    network.ENopenH()
    try:
        network.ENinitH(0)
        while True:
            # EPANET also stops between the hours, whenever a pump switches or a tank fills.
            if network.ENrunH() % HOUR == 0:
                pressures.append([network.ENgetnodevalue(index, EN.PRESSURE) for index in indices])
            if network.ENnextH() == 0:
                return np.array(pressures)
    except EpanetException:
        return None
    finally:
        network.ENcloseH()


def _net3(values, seed):
    from wntr.epanet.util import EN

    with _opened("Net3") as network:
        for pipe in range(1, NET3_PIPES + 1):
            network.ENsetlinkvalue(pipe, EN.ROUGHNESS, values[f"roughness_{pipe}"])
        pressures = _hourly_pressures(network, ["15", "123"])
    if pressures is None:
        return None
    return {"min_pressure_15": pressures[:, 0].min(), "mean_pressure_123": pressures[:, 1].mean()}


def _net2(values, seed):
    from wntr.epanet.util import EN

    with _opened("Net2") as network:
        for pipe in range(1, NET2_PIPES + 1):
            diameter = network.ENgetlinkvalue(pipe, EN.DIAMETER)
            network.ENsetlinkvalue(pipe, EN.DIAMETER, diameter * values[f"diameter_{pipe}"])
        for junction in range(1, NET2_JUNCTIONS + 1):
            demand = network.ENgetnodevalue(junction + 1, EN.BASEDEMAND)
            scaled = demand * values[f"demand_{junction}"]
            network.ENsetnodevalue(junction + 1, EN.BASEDEMAND, scaled)
        pressures = _hourly_pressures(network, ["3", "34"])
    if pressures is None:
        return None
    return {"max_pressure_3": pressures[:, 0].max(), "min_pressure_34": pressures[:, 1].min()}


# Pipes and junctions are numbered by their position in the network's file, not by their labels.
PROBLEMS = [
    Problem(
        "net3",
        factors(**numbered(NET3_PIPES, roughness=(90, 140))),  # Hazen-Williams coefficients
        ["min_pressure_15", "mean_pressure_123"],
        _net3,
        simulator="wntr",
    ),
    Problem(
        "net2",
        factors(  # multiples of the values in the file
            **numbered(NET2_PIPES, diameter=(0.7, 1.2)),
            **numbered(NET2_JUNCTIONS, demand=(0.6, 1.3)),
        ),
        ["max_pressure_3", "min_pressure_34"],
        _net2,
        held_out=True,
        simulator="wntr",
    ),
]
