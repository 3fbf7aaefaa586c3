"""Run a study in memory, without the service: for tests and Monte Carlo benchmarks."""

from collections.abc import Callable, Mapping
from math import isfinite
from typing import TypeAlias

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.method import Findings, Method, Step
from doeservice.engine.planning import plan, summarize
from doeservice.engine.resolving import resolve
from doeservice.engine.study import Study
from doeservice.engine.study.series import SeriesValues

Output: TypeAlias = float | SeriesValues

# From a point (k,) and its run to the outputs, to the only output, to None for a failure, or to a
# text that says why the scenario is infeasible.
Simulator: TypeAlias = Callable[[Floats, Run], Mapping[str, Output] | Output | str | None]


class Rehearsal:
    """The loop of ask and tell, with the same checks and planning that the service uses."""

    def __init__(self, study: Study, method: Method) -> None:
        self.limits = Limits()
        self.study, self.method = resolve(study, method, self.limits)
        self.history = History()
        self.step = Step()

    def ask(self, demand: int = 1) -> list[tuple[Scenario, Run]]:
        """Take one step, and return the runs that it added."""
        planned = plan(self.study, self.method, self.history, self.step.state, demand, self.limits)
        self.step = planned.step
        for scenario in planned.scenarios:
            self.history.add(scenario)
        scenarios = list(self.history)
        added = []
        for new in planned.runs:
            run = Run(new.replication, "pending", seed=new.seed, antithetic=new.antithetic)
            scenario = scenarios[new.scenario - 1]
            scenario.runs.append(run)
            added.append((scenario, run))
        return added

    def tell(self, scenario: Scenario, run: Run, simulator: Simulator) -> None:
        """Simulate a run and record its result."""
        if scenario.runs[run.replication - 1].infeasible:
            return
        result = simulator(scenario.point, run)
        if isinstance(result, str):
            scenario.runs[:] = [
                each._replace(status="failed", outputs=None, series=None, infeasible=result)
                if each.is_open or each.replication == run.replication
                else each
                for each in scenario.runs
            ]
            return
        if result is None:
            finished = run._replace(status="failed", outputs=None)
        else:
            only_output = self.study.reported_names[0]
            outputs = result if isinstance(result, Mapping) else {only_output: result}
            finished = self._finished(run, outputs)
        scenario.runs[run.replication - 1] = finished

    def finish(self, simulator: Simulator, demand: int = 1) -> Findings:
        """Ask and tell until the method stops or is blocked."""
        while added := self.ask(demand):
            for scenario, run in added:
                self.tell(scenario, run, simulator)
        return self.findings()

    def findings(self) -> Findings:
        return summarize(self.study, self.method, self.history, self.step.state)[0]

    def _finished(self, run: Run, given: Mapping[str, Output]) -> Run:
        # As in an uploaded table, a run may lack some outputs.
        outputs, series = self.study.read_outputs(given, needed=())
        for name, value in outputs.items():
            if not isfinite(value):
                raise InputError(
                    f"The output {name!r} is {value}. Return None for a run that has failed."
                )
        if self.study.failure_in(outputs):
            return run._replace(status="failed", outputs=None)
        return run._replace(status="completed", outputs=outputs, series=series or None)
