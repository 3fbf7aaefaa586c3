"""The M/M/1 queue, one renewal cycle a run.

A cycle starts when a customer finds the server idle, so cycles are independent and need no
warm-up. The steady-state mean wait is the ratio of the sums of the two outputs, which a study
declares as the response {"name": "wait", "output": "total_wait", "denominator": "customers"}.
With a service rate of 1, it is traffic / (1 - traffic).

    python examples/simulators/mm1.py TRAFFIC SEED
"""

import json
import random
import sys


def renewal_cycle(traffic: float, seed: int) -> dict[str, float]:
    """The number of customers in one busy period, and the sum of their waits in the queue."""
    if not 0 < traffic < 1:
        raise ValueError("The traffic rate must lie between 0 and 1, or a cycle may never end.")
    rng = random.Random(seed)
    customers, total_wait, wait = 0, 0.0, 0.0
    while True:
        customers += 1
        total_wait += wait
        # Two draws a customer, so that a common seed means the same customers at any traffic rate.
        service_time = rng.expovariate(1.0)
        time_to_next_arrival = rng.expovariate(traffic)
        wait += service_time - time_to_next_arrival
        if wait <= 0:
            return {"total_wait": total_wait, "customers": customers}


if __name__ == "__main__":
    print(json.dumps(renewal_cycle(float(sys.argv[1]), int(sys.argv[2]))))
