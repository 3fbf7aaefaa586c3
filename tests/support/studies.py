"""The two studies of `doe demo`, checked through any client of the HTTP API."""

from statistics import fmean

import pytest

HYPERBOLA = {
    "factors": [{"name": "x", "low": 0.1, "high": 0.9}],
    "design": {"method": "sequential_kriging", "max_scenarios": 19},
}


def unit_factors(count):
    return [{"name": f"x{number}", "low": 0, "high": 1} for number in range(1, count + 1)]


def linear(effects):
    return lambda run: {"y": 10 + sum(size * run["inputs"][name] for name, size in effects.items())}


def hyperbola(run):
    return {"y": run["inputs"]["x"] / (1 - run["inputs"]["x"])}


def check_screening_of_128_factors(api):
    """Figure 1 of Kleijnen (1997): three important factors in 16 runs."""
    effects = {"x120": 7.25, "x68": 3.0, "x113": 0.5}
    design = {"method": "sequential_bifurcation", "mirror": False}
    experiment = api.create(factors=unit_factors(128), design=design)
    assert experiment.finish(linear(effects))["status"] == "finished"
    summary = experiment.get("/summary")
    assert [(found["factor"], found["effect"]) for found in summary["important"]] == [
        (name, pytest.approx(size, abs=1e-12)) for name, size in effects.items()
    ]
    assert summary["runs"] == len(experiment.runs()) == 16


def check_kriging_of_the_hyperbola(api, **design):
    """Table 1 in chapter 4 of Van Beers' thesis has an error of 8.9e-4; ours is a hundredth."""
    experiment = api.create(**HYPERBOLA | {"design": HYPERBOLA["design"] | design})
    assert experiment.finish(hyperbola)["status"] == "finished"
    assert len(experiment.runs()) == 19

    kriging = experiment.fit(kind="kriging")
    xs = [0.1125 + 0.025 * step for step in range(32)]
    predictions = kriging.predict([{"x": x} for x in xs])
    errors = [found["mean"] - x / (1 - x) for found, x in zip(predictions, xs, strict=True)]
    assert fmean(error**2 for error in errors) <= 8.9e-6
    assert kriging.get("/diagnostics")["verdict"] == "adequate"
    line = experiment.fit(kind="polynomial", terms="linear")
    assert line.get("/diagnostics")["verdict"] == "inadequate"


def alternatives_in(factors):
    """Three scenarios, in which shares from 0.1 to 0.7 sum to 1, and two unit factors to less."""

    def value(factor, share):
        if "values" in factor:
            return factor["values"][round(2 * share)]
        low, high = factor.get("low", -1), factor.get("high", 1)
        value = round(low + share * (high - low), 10)
        return round(value) if factor.get("type") == "integer" else value

    mixes = [(0, 1 / 6, 1), (1, 0, 1 / 6), (1 / 6, 2 / 3, 1 / 3)]
    return [
        {"inputs": {each["name"]: value(each, mix[at % 3]) for at, each in enumerate(factors)}}
        for mix in mixes
    ]


def design_for(method, factors):
    """The shortest `design` of a method, for a study with these factors and the output y."""
    if method == "compare":
        return {"method": method, "alternatives": alternatives_in(factors)}
    required = {
        "calibration": {"targets": [{"response": "y", "value": 1.0, "std_error": 0.1}]},
        "failure_probability": {"above": 2.0, "max_scenarios": 14},
    }
    return {"method": method} | required.get(method, {})


def responses_for(method):
    """What a study needs beside the output y: for a Pareto front, two objectives made from it."""
    if method != "pareto":
        return {}
    return {"responses": [{"name": "y"}, {"name": "y again", "output": "y"}]}
