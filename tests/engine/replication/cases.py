"""Small studies and scenarios for the tests of replication."""

import numpy as np

from doeservice.engine.history import Run, Scenario
from doeservice.engine.method import Findings, Method, Step, Stop
from doeservice.engine.study import Study


class Points(Method):
    """Asks for its points once, and notes which scenarios it last saw open."""

    points: list[list[float]]

    def step(self, study, history, state, demand):
        points = np.array([] if state else self.points)
        seen = {"open": [scenario.is_open for scenario in history], "demand": demand}
        return Step(points, seen, stop=Stop("done", "Done."))

    def summarize(self, study, history, state):
        return Findings(finding="")


def study_of(*responses, factor_count=1, **replication):
    return Study(
        factors=[{"name": f"x{index}", "low": -1, "high": 1} for index in range(factor_count)],
        responses=[{"name": "y", **response} for response in responses or [{}]],
        replication=replication or None,
    )


def scenario_of(number=1, *, paired=False, x=0.0, **columns):
    """Completed runs with these outputs, and seeds that count from 1."""
    each = 2 if paired else 1
    runs = [
        Run(index + 1, "completed", dict(zip(columns, map(float, row), strict=True)))._replace(
            seed=index // each + 1, antithetic=index % each == 1
        )
        for index, row in enumerate(zip(*columns.values(), strict=True))
    ]
    return Scenario(number, str(number), np.array([x]), runs)


def outputs_of(scenario, name="y"):
    return np.array([run.outputs[name] for run in scenario.runs if run.status == "completed"])


def noise(run):
    """A standard normal value that honours the run's seed and its antithetic flag."""
    return (-1 if run.antithetic else 1) * np.random.default_rng(run.seed).normal()
