"""From 117 factors to a decision: screening, a sequential Kriging design, and an optimum.

Which machines should be made faster, if the speeds can be raised by 0.75 in all?
"""

from statistics import fmean

from network import STATIONS, lead_time

from doeservice import Client

factors = []
for station in STATIONS:
    factors += [
        {"name": f"{station} speed", "low": 1, "high": 1.5, "sign": "-"},
        {"name": f"{station} rework", "low": 0.01, "high": 0.03},
        {"name": f"{station} transport", "low": 0.09, "high": 0.11},
    ]

with Client() as doe:
    screening = doe.create(
        name="factory: screening",
        seed=1,
        factors=factors,
        responses=[{"name": "lead time"}],
        design={
            "method": "sequential_bifurcation",
            "threshold": 0.15,
            "critical": 0.6,
            "mirror": False,
        },
        replication={"seeds": "common"},
    )
    summary = screening.run(lead_time)
    print(summary["finding"])

    # The important factors vary, and the others stay in the middle of their ranges.
    closer_look = screening.follow_up(
        name="factory: metamodel",
        design={"method": "sequential_kriging", "max_scenarios": 20},
        replication={"count": 5, "seeds": "common"},
    )
    closer_look.run(lead_time)
    model = closer_look.fit("kriging")
    print("Verdict on the metamodel:", model.diagnostics()["verdict"])

    speeds = [factor["name"] for factor in closer_look.details["factors"]]
    budget = {"coefficients": dict.fromkeys(speeds, 1), "high": len(speeds) + 0.75}
    best = model.optimum("minimize", constraints=[budget])

for name, speed in best["inputs"].items():
    print(f"{name}: {speed:.2f}")
interval = f"{best['ci_low']:.2f} to {best['ci_high']:.2f}"
print(f"Predicted lead time: {best['predicted']:.2f} ({interval})")

# A metamodel's optimum deserves runs of its own.
inputs = closer_look.details["constants"] | best["inputs"]
print(f"Simulated, on new seeds: {fmean(lead_time(inputs, seed) for seed in range(20)):.2f}")
