"""How near `response_surface` comes to known optima: python -m benchmarks.response_surface"""

from functools import cache

import numpy as np

from benchmarks.tables import header, row
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.response_surface.method import ResponseSurface
from doeservice.engine.study import Study
from examples.simulators.inventory import monthly_cost

# Each falls from 1 at the top as the squared distance grows.
PROFILES = {
    "bell": lambda squares: np.exp(-squares),
    "heavy tails": lambda squares: 1 / (1 + 2 * squares),
    "cone": lambda squares: 2 - np.sqrt(1 + 2 * squares),
}


def search(study, simulator, **options):
    rehearsal = Rehearsal(Study(**study), ResponseSurface(method="response_surface", **options))
    return rehearsal.finish(simulator), rehearsal


def unit_factors(count):
    return [{"name": f"x{column}", "low": 0, "high": 1} for column in range(count)]


def random_hill(profile, count, seed):
    """A rotated hill of height 100 whose axes differ up to fourfold, and its farthest corner."""
    rng = np.random.default_rng(seed)
    top = rng.uniform(0.15, 0.85, count)
    axes = np.linalg.qr(rng.normal(size=(count, count)))[0] * 4 ** rng.uniform(0, 1, count)
    axes *= np.sqrt(2 / count)
    corner = {f"x{column}": float(value < 0.5) for column, value in enumerate(top)}
    return lambda point: 100 * PROFILES[profile](np.square((point - top) @ axes).sum()), corner


def climb(profile, count, seed, noise=0.0):
    """The true shortfall of `best` in % of the top, and the scenarios that it took."""
    hill, corner = random_hill(profile, count, seed)
    study = {"seed": seed, "factors": unit_factors(count), "replication": {} if noise else None}
    findings, rehearsal = search(
        study,
        lambda point, run: hill(point) + noise * np.random.default_rng(run.seed).normal(),
        goal="maximize",
        start=corner,
    )
    return 100 - hill(np.array(list(findings.best.inputs.values()))), len(rehearsal.history)


@cache
def expected_cost(reorder_level, spread):
    return np.mean([monthly_cost(reorder_level, spread, seed)["cost"] for seed in range(40)])


def inventory_excess(seed, seeds, start):
    """The cost of the recommended policy over that of the best, in %."""
    names = ("reorder level", "spread")
    study = {
        "seed": seed,
        "factors": [{"name": name, "low": 1, "high": 100} for name in names],
        "responses": [{"name": "cost"}],
        "replication": {"seeds": seeds},
    }
    findings, _ = search(
        study,
        lambda point, run: monthly_cost(*point, run.seed),
        start=dict(zip(names, start, strict=True)),
    )
    least = min(expected_cost(s, spread) for s in (22, 25, 28) for spread in (30, 35, 40))
    return 100 * (expected_cost(*findings.best.inputs.values()) / least - 1)


def main():
    header("hills", "factors", "noise", "median shortfall, %", "worst", "mean scenarios")
    for count, noise, seeds in ((1, 0, 3), (2, 0, 10), (4, 0, 2), (8, 0, 1), (2, 2, 4)):
        found = np.array([climb(p, count, s, noise) for p in PROFILES for s in range(seeds)])
        middle, worst, size = np.median(found[:, 0]), found[:, 0].max(), found[:, 1].mean()
        row(len(found), count, noise, f"{middle:.1g}", f"{worst:.2g}", f"{size:.0f}")
    header("inventory, seeds", "within 2%", "median excess, %", "worst")
    corners = [(100, 100), (1, 1), (1, 100), (100, 1)]
    for seeds in ("independent", "common"):
        excess = np.array([inventory_excess(seed, seeds, corners[seed % 4]) for seed in range(10)])
        within = f"{(excess <= 2).sum()} of {len(excess)}"
        row(seeds, within, f"{np.median(excess):.2f}", f"{excess.max():.2f}")


if __name__ == "__main__":
    main()
