"""What people see of a failure probability: the command's tables, and the report's pictures."""

from uuid import uuid4

import pytest
from scipy.stats import norm

LOAD = {"name": "load", "distribution": {"kind": "normal", "mean": 0, "std_dev": 1}}


def finished(client, limit):
    name = f"failure {uuid4()}"
    design = {"method": "failure_probability", "above": limit, "max_scenarios": 12}
    experiment = client.create(name=name, seed=0, factors=[LOAD], design=design)
    experiment.run(lambda inputs: {"y": inputs["load"] ** 2}, quiet=True)
    return name


@pytest.mark.slow
def test_it_shows_the_probability_and_each_way_to_fail(client, doe, tmp_path):
    name = finished(client, 9)
    rows = [line.split() for line in doe("show", name).splitlines()]
    values = rows[rows.index(["probability", "95%", "from", "to", "scenarios", "failures"]) + 2]
    assert float(values[0]) == pytest.approx(2 * norm.sf(3), rel=0.05)
    [loads] = [row[1:] for row in rows if row[:1] == ["load"]]
    assert sorted(map(float, loads)) == pytest.approx([-3.28, 3.28], abs=0.15)

    doe("report", name, "-o", str(tmp_path / "report.html"))
    report = (tmp_path / "report.html").read_text()
    for title in ("Scenarios and the limit", "Estimate against scenarios", "Typical failures"):
        assert title in report


@pytest.mark.slow
def test_it_shows_only_a_bound_if_no_failure_was_seen(client, doe):
    printed = doe("show", finished(client, 1000))
    assert "95% upper bound" in printed
    assert "95% from" not in printed
