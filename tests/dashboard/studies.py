"""Small studies of every family of methods, run through the API."""

from math import exp, log10, sin

import numpy as np

from tests.support.studies import HYPERBOLA, hyperbola, linear, unit_factors

MARKUP = '<img src=x onerror="document.title=1"> &amp;'
FIELD = "<b>%{x}</b> $a$ </script><!--"
LINK = '<a href="javascript:document.title=1">y</a>'
LONG = "a very long name " * 40 + "that ends here"

QUEUE = [
    {"name": "traffic", "low": 0.1, "high": 0.9},
    {"name": "servers", "type": "integer", "low": 1, "high": 5},
    {"name": "failure rate", "low": 1e-6, "high": 0.01, "scale": "log"},
    {"name": "rule", "levels": ["FIFO", "SPT", "EDD"]},
]
REACTOR = [
    {"name": "temperature (°C)", "low": 120, "high": 220},
    {"name": "time (min)", "low": 10, "high": 90},
]


def noise(run):
    return float(np.random.default_rng(run["seed"]).normal())


def queue(run):
    traffic, servers, rate, rule = run["inputs"].values()
    wait = 2 + 3 * traffic**2 * (1 + 2 / servers) + 0.2 * log10(rate) - (rule == "SPT")
    return {"wait": wait + 0.15 * noise(run), "cost": 1200.0 * servers + 300 * traffic}


def reactor(run):
    temperature, time = run["inputs"].values()
    u, v = (temperature - 195) / 45, (time - 62) / 40
    return {"yield (%)": 92 * exp(-(u * u + v * v + 0.8 * u * v))}


def ishigami(run):
    a, b, c, *_ = (6.283 * (value - 0.5) for value in run["inputs"].values())
    return {"y": sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)}


def finished(api, simulate, count=100, **specification):
    experiment = api.create(**specification)
    experiment.finish(simulate, count)
    return experiment


def bifurcation(api):
    effects = {"x120": 7.25, "x68": 3.0, "x113": 0.5}
    design = {"method": "sequential_bifurcation", "mirror": False}
    return finished(
        api, linear(effects), name="screening", factors=unit_factors(128), design=design
    )


def noisy_bifurcation(api):
    mean = linear({"x7": 9, "x30": 5, "x31": 4})
    return finished(
        api,
        lambda run: {"y": mean(run)["y"] + noise(run)},
        name="noisy screening",
        factors=unit_factors(40),
        design={"method": "sequential_bifurcation", "threshold": 1, "critical": 3},
    )


def morris(api):
    return finished(
        api, ishigami, name="Morris", factors=unit_factors(8), design={"method": "morris"}
    )


def sequential_in_one(api):
    return finished(api, hyperbola, 1, name="hyperbola", **HYPERBOLA)


def on_the_reactor(api, name, count, **design):
    responses = [{"name": "yield (%)"}]
    return finished(
        api, reactor, count, name=name, factors=REACTOR, responses=responses, design=design
    )


def sequential_in_two(api):
    return on_the_reactor(api, "reactor map", 2, method="sequential_kriging", max_scenarios=24)


def sequential_in_many(api):
    design = {"method": "sequential_kriging", "max_scenarios": 45}
    return finished(api, ishigami, 5, name="Ishigami", factors=unit_factors(5), design=design)


def response_surface(api):
    start = {"temperature (°C)": 135, "time (min)": 20}
    return on_the_reactor(api, "climb", 20, method="response_surface", goal="maximize", start=start)


def expected_improvement(api):
    method = "expected_improvement"
    return on_the_reactor(api, "search", 2, method=method, goal="maximize", max_scenarios=20)


def pareto(api):
    def simulate(run):
        temperature, time = run["inputs"].values()
        energy = temperature * time / 100 + 3 * noise(run)
        return {"yield (%)": reactor(run)["yield (%)"] + 2 * noise(run), "energy": energy}

    objectives = [{"response": "energy"}, {"response": "yield (%)", "goal": "maximize"}]
    return finished(
        api,
        simulate,
        8,
        name="trade-off",
        factors=REACTOR,
        responses=[{"name": "yield (%)"}, {"name": "energy"}],
        replication={"count": 2, "seeds": "independent"},
        design={"method": "pareto", "objectives": objectives, "max_scenarios": 14},
    )


def fraction(api):
    mean = linear({"x1": 4, "x2": -2.5, "x5": 1})
    return finished(
        api,
        lambda run: {"y": mean(run)["y"] + 0.3 * noise(run)},
        name="fraction",
        factors=unit_factors(7),
        design={"method": "fractional_factorial", "resolution": 4},
    )


def hypercube(api):
    return finished(
        api,
        queue,
        name="queue",
        factors=QUEUE,
        responses=[{"name": "wait"}, {"name": "cost"}],
        design={"method": "latin_hypercube", "scenarios": 30, "criterion": "random"},
        replication={"count": 3},
    )


def manual(api):
    experiment = api.create_manual(name="my own data", factors=unit_factors(2))
    points = np.random.default_rng(1).random((20, 2)).tolist()
    experiment.observe(({"x1": a, "x2": b}, {"y": 1 + 2 * a - b * b}) for a, b in points)
    return experiment


def hostile(api):
    """Markup in every name, very long names, failures, and runs that are still out."""
    experiment = api.create_fixed(
        24,
        name=MARKUP + LONG,
        max_retries=0,
        factors=[
            {"name": MARKUP, "low": 0, "high": 1},
            {"name": FIELD, "levels": [LINK, MARKUP, True]},
            {"name": LONG, "low": 1e6, "high": 1e6 + 1},
            {"name": "__proto__", "low": -1e-9, "high": 1e-9},
        ],
        responses=[{"name": LINK}],
    )
    runs = experiment.next(count=22, worker=MARKUP)["runs"]
    for run in runs[:18]:
        inputs = run["inputs"]
        size = inputs[MARKUP] + (inputs[FIELD] is True) + (inputs[LONG] - 1e6) ** 2
        experiment.report(run, outputs={LINK: size * 1e12})
    experiment.report(runs[18], error=MARKUP)
    experiment.report(runs[19], error=f"Traceback:\n  {FIELD}\n{'x' * 400}")
    return experiment


# With the titles of the cards that each is to show.
STUDIES = {
    bifurcation: ["Important factors", "The upper limit", "The search"],
    noisy_bifurcation: ["Important factors", "The upper limit", "The search"],
    morris: ["Elementary effects", "Factors by μ*"],
    sequential_in_one: ["Scenarios in the order chosen", "Error against scenarios"],
    sequential_in_two: ["Scenarios in the order chosen", "Error against scenarios"],
    sequential_in_many: ["Scenarios in the order chosen", "y against each factor"],
    response_surface: ["The best scenario", "The path", "Progress", "Stages"],
    expected_improvement: ["Progress", "Scenarios in the order chosen", "The best scenario"],
    pareto: ["The front", "Scenarios on the front"],
    fraction: ["Aliases", "The design"],
    hypercube: ["Scenarios", "The design", "wait against each factor"],
    manual: ["Scenarios", "y against each factor"],
    hostile: ["Scenarios", "The design"],
}
