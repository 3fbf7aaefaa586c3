import numpy as np

from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.manual import Manual
from doeservice.engine.study import Study


def test_it_asks_for_nothing_and_counts_the_observations():
    rehearsal = Rehearsal(Study(factors=[{"name": "x", "low": 0, "high": 1}]), Manual())
    assert "no data yet" in rehearsal.findings().finding
    statuses = enumerate(["completed", "completed", "excluded"], start=1)
    runs = [Run(number, status, {"y": 1.0}, planned=False) for number, status in statuses]
    rehearsal.history.add(Scenario(1, "key", np.empty(0), runs))
    assert rehearsal.ask(demand=3) == []
    assert rehearsal.step.stop.reason == "manual"
    assert "2 runs of 1 scenario" in rehearsal.findings().finding
