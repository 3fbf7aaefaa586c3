"""Law and Kelton's (s, S) inventory, as section 5.5.2 of Van Beers' thesis describes it.

At the start of each month, an inventory below the reorder level s is ordered up to S = s + spread.
Demand that cannot be met is backlogged.

    python examples/simulators/inventory.py REORDER_LEVEL SPREAD SEED
"""

import json
import random
import sys

MONTHS = 120
INITIAL_LEVEL = 60
DEMANDS_PER_MONTH = 10
DEMAND_SIZES = (1, 2, 2, 3, 3, 4)  # equally likely
DELIVERY_LAG = (0.5, 1.0)  # in months, so every order is in by the next review

SETUP_COST = 32
ITEM_COST = 3
HOLDING_COST = 1  # for an item and a month
SHORTAGE_COST = 5


def monthly_cost(reorder_level: float, spread: float, seed: int) -> dict[str, float]:
    """The cost of ordering, holding and shortage, averaged over the months."""
    rng = random.Random(seed)
    level, cost = float(INITIAL_LEVEL), 0.0
    for _ in range(MONTHS):
        # The lag is drawn in every month, so that a common seed gives all policies one demand.
        lag, changes = rng.uniform(*DELIVERY_LAG), _demands(rng)
        if level < reorder_level:
            order = reorder_level + spread - level
            cost += SETUP_COST + ITEM_COST * order
            changes.append((lag, order))

        clock = 0.0
        for time, change in [*sorted(changes), (1.0, 0.0)]:
            cost_rate = HOLDING_COST * level if level > 0 else -SHORTAGE_COST * level
            cost += cost_rate * (time - clock)
            clock, level = time, level + change
    return {"cost": cost / MONTHS}


def _demands(rng: random.Random) -> list[tuple[float, float]]:
    """One month's demands: the time of each, and the change in the inventory."""
    demands: list[tuple[float, float]] = []
    time = rng.expovariate(DEMANDS_PER_MONTH)
    while time < 1:
        demands.append((time, -rng.choice(DEMAND_SIZES)))
        time += rng.expovariate(DEMANDS_PER_MONTH)
    return demands


if __name__ == "__main__":
    print(json.dumps(monthly_cost(float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))))
