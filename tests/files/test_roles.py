"""The role of each column: by a tool's layout, by its heading, and by its values."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from doeservice.files import patterns
from doeservice.files.inference import infer_study, preview_columns
from doeservice.files.options import ReadingOptions
from doeservice.files.roles import ColumnChoices

NO_OPTIONS = ReadingOptions()


def table(**columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [columns, *rows])


def infer(text, *responses, **choices):
    return infer_study(text.encode(), ColumnChoices(responses or ["y"], **choices), NO_OPTIONS)


def factors(inferred):
    return [each["name"] for each in inferred.study["factors"]]


def doubtful(inferred):
    return [each.heading for each in inferred.columns if each.certainty == "doubtful"]


rng = np.random.default_rng(4)
SPEED, LOAD = np.array(list(product([10, 20, 30], [0.2, 0.5, 0.8])) * 2).T
GRID = {"speed": SPEED, "load": LOAD}
COUNT = np.arange(1, 19)
SHUFFLED = rng.permutation(COUNT)
Y = (SPEED * LOAD + rng.normal(size=18)).round(3)
COST = (SPEED + 20 * LOAD + rng.normal(size=18)).round(3)
WIDTH, DEPTH, ANGLE = rng.random((3, 40)).round(4)
SAMPLE = {"width": WIDTH, "depth": DEPTH}

TOOLS = {
    "Minitab": table(
        StdOrder=COUNT, RunOrder=SHUFFLED, PtType=COUNT % 2, Blocks=[1] * 18, **GRID, y=Y, RESI1=Y
    ),
    "JMP": table(Pattern=[f"{a}{b}" for a, b in product("−0+", repeat=2)] * 2, **GRID, y=Y),
    "Design-Expert": ",,Factor 1,Factor 2,Response 1,Response 2\n"
    + table(Std=SHUFFLED, Run=COUNT, **GRID, grade=COUNT % 2, y=Y).replace(
        "y\n", "y\n,,km/h,t,,%\n"
    ),
    "Mesa": table(
        **{"": COUNT - 1},
        RunId=COUNT - 1,
        iteration=COUNT // 10,
        Step=SHUFFLED + 40,
        **GRID,
        extinct=COUNT % 2,
        y=Y,
        cost=COST,
    ),
    "Dakota": "%"
    + table(eval_id=COUNT, interface=["NO_ID"] * 18, **GRID, obj_fn=COUNT % 2, y=Y).replace(
        ",", "  "
    ),
    "ANSYS": table(Name=[f"DP {n}" for n in COUNT], **GRID, y=Y),
    "counters": table(run=COUNT, scenario=(COUNT - 1) % 9, rep=COUNT // 10, **GRID, y=Y),
    "time stamps": table(started=[f"2026-03-0{1 + n % 2} 08:00" for n in COUNT], **GRID, y=Y),
    "a later output": table(**GRID, y=Y, cost=COST),
    "the response first": table(y=Y, **GRID),
    "a factor last": table(speed=SPEED, y=Y, load=LOAD),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_only_the_inputs_become_factors_and_nothing_is_in_doubt(tool):
    inferred = infer(TOOLS[tool])
    assert (factors(inferred), doubtful(inferred)) == (["speed", "load"], [])
    assert inferred.study["constants"] == {}


def test_optuna_has_its_value_first_and_may_have_two_header_rows():
    rows = "0,0.5,0 days 00:01:02,3,a,9,COMPLETE\n1,0.7,0 days 00:01:02,8,b,7,COMPLETE"
    for header in (
        "number,value,duration,params_step,params_rule,user_attrs_n,state",
        "number,value,duration,params,params,user_attrs,state\n,,,step,rule,n,",
    ):
        inferred = infer(f"{header}\n{rows}", "value")
        assert (factors(inferred), inferred.notes) == (["params_step", "params_rule"], [])


LEFT_OUT = {
    "an output of a factorial": table(**GRID, odd=COST, y=Y),
    "an output that is all noise": table(**GRID, odd=rng.exponential(size=18) ** 3, y=Y),
    "a deterministic output": table(**GRID, odd=SPEED * LOAD**2, y=Y),
    "an output with a failed run": table(**GRID, odd=["NA", *COST[1:]], y=["", *Y[1:]]),
    "decimal commas": table(**GRID, odd=[f"{each:.3f}" for each in COST], y=Y)
    .replace(",", ";")
    .replace(".", ","),
    "an output of a sample": table(**SAMPLE, odd=WIDTH * DEPTH, y=ANGLE),
    "a text after the response": table(**GRID, y=Y, odd=np.where(Y > 15, "late", "fine")),
    "row numbers": table(odd=COUNT, **GRID, y=Y),
    "a random order": table(odd=SHUFFLED, **GRID, y=Y),
    "coded levels": table(**GRID, odd=(SPEED - 20) / 10, y=Y),
    "a copy": table(**SAMPLE, odd=WIDTH, y=ANGLE),
    # These are factors, which nothing in the table can show.
    "a factor that counts up": table(odd=np.arange(1, 41), **SAMPLE, y=ANGLE),
    "a sampled factor after the response": table(**SAMPLE, y=WIDTH + ANGLE, odd=ANGLE),
}


@pytest.mark.parametrize("case", LEFT_OUT)
def test_a_guess_is_announced_and_either_option_settles_it(case):
    inferred = infer(LEFT_OUT[case])
    assert "odd" not in factors(inferred)
    assert doubtful(inferred) == ["odd"]
    [role] = [each for each in inferred.columns if each.heading == "odd"]
    assert f"`{role.if_factor}`; if not, say `drop=odd`" in inferred.notes[0]

    kept = infer(LEFT_OUT[case], kinds={"odd": role.if_factor.removeprefix("type=odd=")})
    assert sorted(factors(kept)) == sorted([*factors(inferred), "odd"])
    dropped = infer(LEFT_OUT[case], dropped=["odd"])
    assert (doubtful(kept), doubtful(dropped), factors(dropped)) == ([], [], factors(inferred))


def test_correlated_inputs_and_a_derived_one_are_kept_with_a_warning():
    inferred = infer(table(width=WIDTH, depth=WIDTH + 0.3 * DEPTH, y=ANGLE))
    assert (factors(inferred), doubtful(inferred)) == (["width", "depth"], ["depth"])
    inferred = infer(table(**GRID, area=SPEED * LOAD, shifts=1 + COUNT // 10, y=Y))
    assert (len(factors(inferred)), doubtful(inferred)) == (4, ["area"])


def test_blocks_and_other_seeds_are_left_out_with_a_warning():
    inferred = infer(table(Blocks=1 + COUNT // 10, random_state=7 * SHUFFLED, **GRID, y=Y))
    assert factors(inferred) == ["speed", "load"]
    assert "`type=Blocks=categorical`" in inferred.notes[0]
    assert "`rename=random_state=seed`" in inferred.notes[1]


SHARES = rng.dirichlet([1, 1, 1], 40).round(4)
TRUE_FACTORS = {
    **{
        name: table(**{name: SPEED}, load=LOAD, y=Y)
        for name in ("step", "time", "run time", "run", "iteration", "block", "duration", "std")
    },
    "a step size": table(run=COUNT, load=LOAD, step=SPEED / 100, y=Y),
    "a time beside replications called run": table(run=COUNT // 10, load=LOAD, time=SPEED, y=Y),
    "a state": table(state=["idle", "running"] * 9, load=LOAD, y=Y),
    "a sweep from 1 to n": table(servers=COUNT, y=Y),
    "small counts": table(servers=SPEED / 10, load=LOAD, y=Y),
    "a hypercube in whole numbers": table(a=SHUFFLED, b=rng.permutation(COUNT), y=Y),
    "a random sample": table(**SAMPLE, angle=ANGLE, y=WIDTH),
    "a mixture": table(sand=SHARES[:, 0], clay=SHARES[:, 1], silt=SHARES[:, 2], y=WIDTH),
    "an optimizer's path": table(x1=0.8**COUNT, x2=1 - 0.7**COUNT, y=Y),
    "named scenarios": table(scenario=["base", "more", "less"] * 6, y=Y),
}


@pytest.mark.parametrize("case", TRUE_FACTORS)
def test_a_true_factor_is_kept_without_a_warning(case):
    inferred = infer(TRUE_FACTORS[case])
    headings = TRUE_FACTORS[case].partition("\n")[0].split(",")
    counters = [] if case == "run" else ["run"]
    assert factors(inferred) == [each for each in headings if each not in ("y", *counters)]
    assert doubtful(inferred) == []


def test_a_sweep_from_one_is_not_mistaken_for_row_numbers_beside_its_other_output():
    inferred = infer(table(servers=COUNT, cost=(COUNT**1.5).round(2), y=Y))
    assert (factors(inferred), doubtful(inferred)) == (["servers"], ["cost"])


def test_scenarios_may_be_all_that_a_table_has_beside_its_outputs():
    text = table(scenario=[f"plan {speed:.0f}" for speed in SPEED], cost=COST, y=Y)
    assert factors(infer(text)) == factors(infer(text, "cost")) == ["scenario"]


def test_a_preview_needs_no_response():
    roles = preview_columns(table(run=COUNT, **GRID, y=Y).encode(), ColumnChoices(), NO_OPTIONS)
    assert [(each.role, each.certainty) for each in roles] == [
        ("counter", "likely"),
        ("factor", "likely"),
        ("factor", "likely"),
        ("output", "doubtful"),
    ]


def test_the_beta_distribution_agrees_with_scipy():
    for x, a, b in product([0, 1e-6, 0.2, 0.7, 0.999, 1], [1, 2.5, 99], [0.5, 1, 3.5]):
        assert patterns.beta_cdf(x, a, b) == pytest.approx(stats.beta.cdf(x, a, b), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [8, 30])
def test_an_independent_input_is_seldom_held_to_depend_on_the_others(rows):
    trials, draws = 2_000, np.random.default_rng(rows)
    samples = (draws.random((4, rows)).tolist() for _ in range(trials))
    alarms = sum(patterns.dependence(own, others).is_significant for own, *others in samples)
    # The level is 0.5% for each number of terms, and 1% is allowed for them all.
    assert alarms <= stats.binom.ppf(0.999, trials, 0.01)
