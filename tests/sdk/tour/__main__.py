"""Every route, method and kind through the generated Python client, which must be importable."""

import io
import math
import os
import random

from doe_sdk import Client
from doe_sdk import models as m
from doe_sdk.types import File

from .calling import OPERATIONS, call, client, succeeded, tags_of

FACTORS = [m.Factor(name, low=1, high=2) for name in "abc"]
POINT = m.Inputs.from_dict({"a": 1.5, "b": 1.2, "c": 1.9})
OTHER_POINT = m.Inputs.from_dict({"a": 1.1, "b": 1.4, "c": 1.0})
REQUIRED_OPTIONS = {
    "calibration": {"targets": [m.Target("y", 7.0, std_error=0.1)]},
    "compare": {"alternatives": [m.NamedAlternative(POINT), m.NamedAlternative(OTHER_POINT)]},
    "failure_probability": {"above": 10.0},
}
noise = random.Random(1)


def simulate(inputs, spread=0.0, has_cost=False):
    a, b, c = (inputs[name] for name in "abc")
    y = math.exp(a) + 3 * (b - 1.4) ** 2 + a * c + noise.gauss(0, spread)
    return m.Outputs.from_dict({"y": y} | ({"cost": -a - b} if has_cost else {}))


def create(**specification):
    body = m.Specification(**{"factors": FACTORS, "seed": 1} | specification)
    return call("create_experiment", body=body)


def finish(id, spread=0.0, has_cost=False):
    while runs := call("next_runs", id, body=m.LeaseRequest(count=100)).runs:
        results = [
            m.RunResult(run.id, outputs=simulate(run.inputs, spread, has_cost)) for run in runs
        ]
        call("report_results", id, body=m.ResultBatch(results))


def every_method():
    for method in sorted(tags_of("Design")):
        design = getattr(m, method.title().replace("_", ""))(**REQUIRED_OPTIONS.get(method, {}))
        if hasattr(design, "max_scenarios"):
            design.max_scenarios = 14
        has_cost = hasattr(design, "objectives")
        responses = {"responses": [m.Response("y"), m.Response("cost")]} if has_cost else {}
        experiment = create(design=design, **responses)
        assert type(experiment.design) is type(design), method
        call("get_summary", experiment.id)
        finish(experiment.id, has_cost=has_cost)
        assert call("get_summary", experiment.id).method == method
        call("export_experiment", experiment.id)
        if method in tags_of("OneShotDesign"):
            matrix = call("lay_out_design", body=m.DesignRequest(FACTORS, design=design))
            assert type(matrix.design) is type(design), method


def every_distribution():
    distributions = [
        m.UniformDistribution(),
        m.NormalDistribution(mean=1.5, std_dev=0.2),
        m.LognormalDistribution(log_mean=0.4, log_std_dev=0.1),
        m.TriangularDistribution(mode=1.2),
        m.BetaDistribution(alpha=2, beta=3),
        m.ExponentialDistribution(mean=1),
        m.GammaDistribution(shape=2, scale=1),
        m.WeibullDistribution(shape=2, scale=1),
    ]
    factors = [m.Factor(each.kind, low=1, high=2, distribution=each) for each in distributions]
    # Its type is left out, so the client must not send the default of `continuous`.
    discrete = m.DiscreteDistribution(probabilities=[0.2, 0.8])
    factors.append(m.Factor("discrete", levels=["FIFO", True], distribution=discrete))
    assert {factor.name for factor in factors} == tags_of("Distribution")
    created = create(factors=factors, design=m.Manual()).factors
    assert [each.distribution for each in created] == [each.distribution for each in factors]
    assert not any(factor.sign_stated for factor in created)


def options_of_several_shapes():
    signs = m.Signs.from_dict({"y": "-"})
    generators = m.Generators.from_dict({"c": {"factors": ["a", "b"], "sign": "-"}})
    threshold = m.Numbers.from_dict({"y": 0.5})
    assert create(factors=[m.Factor("a", low=0, high=1, sign=signs)]).factors[0].sign == signs
    for design, option in [
        (m.CentralComposite(axial_distance="inscribed"), "axial_distance"),
        (m.CentralComposite(axial_distance=0.8), "axial_distance"),
        (m.FractionalFactorial(generators=generators), "generators"),
        (m.FullFactorial(levels=m.Counts.from_dict({"a": 3, "b": 2, "c": 2})), "levels"),
        (m.OneAtATime(base=POINT), "base"),
        (m.Optimal(terms=[["a"], ["a", "b"]]), "terms"),
        (m.SequentialBifurcation(threshold=threshold), "threshold"),
    ]:
        assert getattr(create(design=design).design, option) == getattr(design, option)


def life_of_a_run():
    id = create(design=m.FullFactorial(), max_retries=0).id
    [run] = call("next_runs", id, idempotency_key="first").runs
    assert call("next_runs", id, idempotency_key="first").runs == [run]
    call("renew_lease", id, run.id, body=m.Renewal(run.lease))
    call("release_lease", id, run.id, body=m.HeldLease(run.lease))
    [run] = call("next_runs", id).runs
    call("report_result", id, run.id, body=m.Result(error="it broke"))
    call("retry_run", id, run.id)
    call("report_result", id, run.id, body=m.Result(outputs=simulate(run.inputs)))
    for correction in ("exclude_run", "include_run", "redo_run"):
        call(correction, id, run.id, body=m.Correction(reason="to see"))
    assert len(call("get_run", id, run.id).history) == 5
    assert len(call("list_runs", id, status="pending", limit=3).items) == 3
    paused = call("change_experiment", id, body=m.ExperimentChange(status="paused"))
    assert paused == call("get_experiment", id)
    call("delete_experiment", id)
    assert call("get_experiment", id, expect=404).detail


def every_kind(id):
    kinds = [m.KrigingOptions(trend="linear"), m.AutoOptions(), m.PolynomialOptions()]
    kinds.append(m.PolynomialOptions(terms="quadratic", response_transform="box_cox"))
    assert {options.kind for options in kinds} == tags_of("MetamodelOptions")
    accepted = [call("fit_metamodel", id, body=options, wait_seconds=0) for options in kinds]
    assert "fitting" in {model.status for model in accepted}, "no answer was a 202"
    for options, model in zip(kinds, accepted, strict=True):
        while model.status == "fitting":
            model = call("get_metamodel", model.id, wait_seconds=10)
        assert (model.status, type(model.options)) == ("ready", type(options))
        use(model.id)

    model = call("fit_metamodel", id, body=m.PolynomialOptions(terms="quadratic"), expect=201)
    call("get_canonical_analysis", model.id)
    call("get_steepest_path", model.id, goal="minimize")
    added = call("add_validation_runs", model.id, body=m.ValidationRuns(scenarios=3), expect=201)
    finish(id)
    tested = call("validate_metamodel", model.id, body=m.NewScenarios())
    assert [point.scenario for point in tested.points] == added.scenarios
    call("delete_metamodel", model.id)
    assert len(call("list_metamodels", id).items) == len(kinds)


def use(model):
    for name in ("get_diagnostics", "export_metamodel", "trace_main_effects"):
        call(name, model)
    best = call("find_optimum", model, body=m.OptimumRequest("minimize"))
    call("predict", model, body=m.PredictionRequest([best.inputs]))
    call("measure_sensitivity", model, body=m.SensitivityRequest(samples=256))
    call("cut_slice", model, body=m.SliceRequest(["a", "b"], grid_points=3))
    call("analyse_risk", model, body=m.RiskRequest(thresholds=[7], samples=256))
    call("choose_robustly", model, body=m.RobustRequest("minimize", environmental=["c"]))
    call("validate_metamodel", model, body=m.NewScenarios([m.Observation(POINT, simulate(POINT))]))


def tables(id):
    call("add_observations", id, body=m.Observations([m.Observation(POINT, simulate(POINT))]))
    table = File(io.BytesIO("a;b;c;y\n1,1;1,2;1,3;4,5\n".encode("utf-16")))
    assert call("add_observations", id, body=table, decimal="comma").new_scenarios == 1

    model = call("list_metamodels", id).items[0].id
    runs = client.get_httpx_client().get(f"/v1/experiments/{id}/runs", params={"format": "xlsx"})
    answer = call("predict", model, body=File(io.BytesIO(runs.content)), confidence=0.9)
    assert len(answer.predictions) == call("get_experiment", id).progress.runs
    assert answer.confidence == 0.9


def series():
    flow = m.Response("flow", index=[0, 15, 30])
    id = create(responses=[flow, m.Response("peak", series="flow", statistic="max")]).id
    outputs = m.OutputsWithSeries.from_dict({"flow": [0.5, None, 2]})
    [run] = call("next_runs", id).runs
    call("report_result", id, run.id, body=m.Result(outputs=outputs))
    call("add_observations", id, body=m.Observations([m.Observation(POINT, outputs)]))
    stored = call("get_run", id, run.id)
    assert (stored.series["flow"], stored.outputs["peak"]) == ([0.5, None, 2], 2)
    copy = call("import_experiment", body=call("export_experiment", id))
    assert call("list_runs", copy.id).items[0].series == stored.series


def all_the_rest(id):
    call("list_scenarios", id, interval="johnson")
    call("get_summary", id)
    copy = call("import_experiment", body=call("export_experiment", id))
    assert copy.progress == call("get_experiment", id).progress
    call("create_follow_up", id, body=m.FollowUp(factors=["a"]))
    call("list_experiments", limit=2)
    advice = call("get_advice", body=m.AdviceRequest(FACTORS, "screening"))
    call("create_experiment", body=advice.experiment)
    call("validate_simulator", body=m.TracePairs([4.1, 5.3, 3.8, 6.0], [4.4, 5.1, 3.5, 6.4]))
    assert "<html" in call("get_report", id)
    assert "# TYPE" in call("get_metrics")

    keyless = Client(os.environ["DOE_URL"])
    call("check_health", client=keyless)
    call("check_readiness", client=keyless)
    call("list_experiments", client=keyless, expect=401)


every_method()
every_distribution()
options_of_several_shapes()
life_of_a_run()
series()
noisy = create(design=m.LatinHypercube(scenarios=15), replication=m.Replication(count=3)).id
finish(noisy, spread=0.05)
every_kind(noisy)
tables(noisy)
all_the_rest(noisy)
assert succeeded == OPERATIONS.keys(), f"add to this tour: {OPERATIONS.keys() - succeeded}"
