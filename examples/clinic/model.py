"""A day in a walk-in clinic, in SimPy. Patients see a nurse, and some then see a doctor.

python examples/clinic/model.py NURSES DOCTORS QUEUE SEED
"""

import json
import random
import sys

import simpy

# Times are in minutes.
OPENING_HOURS = 480
MEAN_GAP = 5
NURSE_TIME = 8
DOCTOR_TIME = 20
SHARE_FOR_DOCTOR = 0.55
DAILY_PAY = {"nurse": 300, "doctor": 800}
COST_OF_WAITING = 1.0  # for a patient and a minute


def day(nurses: int, doctors: int, queue: str, seed: int) -> dict[str, float]:
    """The cost of staff and waiting, and the minutes of work after closing time."""
    rng, clinic, waits = random.Random(seed), simpy.Environment(), []
    staff = [simpy.PriorityResource(clinic, count) for count in (nurses, doctors)]

    def visit(arrival, durations):
        yield clinic.timeout(arrival)
        for resource, duration in zip(staff, durations, strict=False):
            with resource.request(priority=duration if queue == "shortest" else 0) as turn:
                yield turn
                yield clinic.timeout(duration)
        waits.append(clinic.now - arrival - sum(durations))

    # Every patient is drawn before the day starts, so a seed gives all alternatives the same day.
    arrival = rng.expovariate(1 / MEAN_GAP)
    while arrival < OPENING_HOURS:
        durations = [rng.gammavariate(2, mean / 2) for mean in (NURSE_TIME, DOCTOR_TIME)]
        clinic.process(visit(arrival, durations[: 1 + (rng.random() < SHARE_FOR_DOCTOR)]))
        arrival += rng.expovariate(1 / MEAN_GAP)
    clinic.run()

    pay = nurses * DAILY_PAY["nurse"] + doctors * DAILY_PAY["doctor"]
    overtime = max(clinic.now - OPENING_HOURS, 0)
    return {"cost": pay + COST_OF_WAITING * sum(waits), "overtime": overtime}


if __name__ == "__main__":
    nurses, doctors, queue, seed = sys.argv[1:]
    print(json.dumps(day(int(nurses), int(doctors), queue, int(seed))))
