"""The example simulators against a closed form and published costs."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from examples.simulators import inventory, mm1


def cycles(traffic, count):
    results = [mm1.renewal_cycle(traffic, seed) for seed in range(1, count + 1)]
    return np.array([[result["total_wait"], result["customers"]] for result in results]).T


def costs(reorder_level, spread, count):
    results = (inventory.monthly_cost(reorder_level, spread, seed) for seed in range(count))
    return np.array([result["cost"] for result in results])


def assert_mean_is(expected, sample):
    assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(len(sample))


@pytest.mark.parametrize("traffic", [0.3, 0.7])
def test_the_queue_has_the_steady_state_wait_and_cycle_length(traffic):
    waits, customers = cycles(traffic, 5_000)
    assert_mean_is(0, waits - customers * traffic / (1 - traffic))
    assert_mean_is(1 / (1 - traffic), customers)


def test_with_a_common_seed_more_traffic_never_shortens_a_wait():
    assert (cycles(0.6, 200) >= cycles(0.5, 200)).all()


def test_a_queue_that_may_never_empty_is_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        mm1.renewal_cycle(1.0, 1)


def test_an_inventory_that_is_filled_every_month_has_the_cost_that_theory_gives():
    # 25 items go in a month. The first review orders 140, and the others what the last month took.
    ordering = 32 + 3 * (140 + 119 * 25) / 120
    missing_until_delivery = 0.75 * (140 + 119 * 25) / 120
    assert_mean_is(ordering + 200 - 12.5 - missing_until_delivery, costs(200, 0, 30))


def test_the_inventory_agrees_with_the_costs_of_law_and_kelton(reference):
    with (reference / "law_kelton_inventory.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 9
    for row in rows:
        sample = costs(int(row["s"]), int(row["S"]) - int(row["s"]), 20)
        # Each published cost is a single run. Student's t passes 4.3 once in 2,500 times.
        assert abs(float(row["total_cost"]) - sample.mean()) < 4.3 * sample.std(ddof=1) * 1.025


@pytest.mark.parametrize(
    ("module", "function", "arguments"),
    [(mm1, mm1.renewal_cycle, (0.9, 4)), (inventory, inventory.monthly_cost, (20, 40, 4))],
)
def test_a_simulator_prints_its_outputs_as_a_command(module, function, arguments):
    command = [sys.executable, module.__file__, *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert json.loads(printed) == function(*arguments)
