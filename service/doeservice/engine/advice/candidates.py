"""For each goal, the methods worth trying, the most informative first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil, log2
from typing import Literal, NamedTuple, TypeAlias

from doeservice.engine.errors import plural
from doeservice.engine.schema import PlainData
from doeservice.engine.space import Space
from doeservice.engine.terms import TermChoice, count_columns

Goal: TypeAlias = Literal[
    "screening",
    "main_effects",
    "interactions",
    "curvature",
    "prediction",
    "risk",
    "minimum",
    "maximum",
]

# What screening expects when it counts its scenarios.
_IMPORTANT_SHARE = 0.05
_FEWEST_TRAJECTORIES = 4
_FEWEST_SUPERSATURATED = 8
_SPARE_SCENARIOS = 4
_MOST_FOR_GLOBAL_SEARCH = 12


@dataclass(frozen=True)
class Situation:
    space: Space
    # The scenarios that the budget pays for.
    room: int
    is_noisy: bool
    # Factors whose direction nobody knows.
    unsigned: int
    # The one to optimize.
    response: str


class Candidate(NamedTuple):
    design: PlainData
    reason: str
    # For a sequential method: what it is expected to take.
    scenarios: int = 0


def _screening(situation: Situation) -> Iterator[Candidate]:
    count, room = len(situation.space), situation.room
    yield from _bifurcation(situation)
    if not situation.is_noisy:
        yield Candidate(
            {
                "method": "morris",
                "trajectories": min(max(room // (count + 1), _FEWEST_TRAJECTORIES), 10),
            },
            "Morris's method needs no signs, and also finds factors that act only through "
            "curvature or interactions.",
        )
    yield from _main_effects(situation)
    scenarios = max(room // 2 * 2, _FEWEST_SUPERSATURATED)
    if scenarios > count:
        return
    yield Candidate(
        {"method": "supersaturated", "scenarios": scenarios},
        "With fewer scenarios than factors, only a few large effects can be told apart. If you "
        "can state the factors' signs, sequential bifurcation does far better.",
    )


def _bifurcation(situation: Situation) -> Iterator[Candidate]:
    count, signed = len(situation.space), len(situation.space) - situation.unsigned
    if signed < 2:
        return
    important = max(min(3, signed), round(_IMPORTANT_SHARE * signed))
    # Each important factor costs a path down the tree, of which the top is shared.
    scenarios = ceil(important * (log2(signed / important) + 0.4)) + 2 + situation.unsigned
    if scenarios > 0.75 * count:
        return
    basis = (
        f"With known signs, bifurcation drops whole groups at once. The count supposes "
        f"{plural(important, 'important factor')}"
        + (", and little noise; it replicates until it can decide." if situation.is_noisy else ".")
    )
    design = {"method": "sequential_bifurcation", "max_scenarios": max(situation.room, 2)}
    yield Candidate(
        design | {"mirror": True},
        f"{basis} Mirror scenarios keep interactions from biasing the effects.",
        2 * scenarios - 2,
    )
    yield Candidate(
        design | {"mirror": False},
        f"{basis} Without mirror scenarios, interactions can bias the effects.",
        scenarios,
    )


def _main_effects(situation: Situation) -> Iterator[Candidate]:
    yield Candidate(
        {"method": "plackett_burman", "foldover": True},
        "A folded-over Plackett-Burman design estimates all main effects independently, and free "
        "of two-factor interactions.",
    )
    yield Candidate(
        {"method": "plackett_burman"},
        "A Plackett-Burman design estimates all main effects independently in the fewest "
        "scenarios. Interactions, if there are any, bias them.",
    )
    yield _optimal(situation, "linear", "D", "main effects")


def _interactions(situation: Situation) -> Iterator[Candidate]:
    yield Candidate(
        {"method": "fractional_factorial", "resolution": 5},
        "A resolution V fraction estimates all main effects and two-factor interactions "
        "independently.",
    )
    yield _optimal(situation, "interactions", "D", "main effects and two-factor interactions")


def _curvature(situation: Situation) -> Iterator[Candidate]:
    if not situation.space.is_discrete.any():
        yield Candidate(
            {"method": "central_composite"},
            "A central composite design fits a full quadratic, with scenarios to spare for "
            "checking the fit.",
        )
    yield _optimal(situation, "quadratic", "I", "terms of a full quadratic")
    yield Candidate(
        {"method": "definitive_screening"},
        "A definitive screening design gives every main effect, and curvature for the few factors "
        "that matter, but no full quadratic in all of them.",
    )


def _optimal(situation: Situation, terms: TermChoice, criterion: str, what: str) -> Candidate:
    fewest = count_columns(situation.space, terms, intercept=True)
    scenarios = max(fewest, min(fewest + _SPARE_SCENARIOS, situation.room))
    return Candidate(
        {"method": "optimal", "terms": terms, "criterion": criterion, "scenarios": scenarios},
        f"An optimal design estimates the {what} in close to the fewest scenarios, for any types "
        "of factor and any constraints.",
    )


def _prediction(situation: Situation) -> Iterator[Candidate]:
    count = len(situation.space)
    usual, fewest = 10 * count + 10, 3 * count + 3
    scenarios = max(min(usual, situation.room), fewest)
    yield Candidate(
        {"method": "sequential_kriging", "max_scenarios": scenarios},
        "Sequential Kriging puts each scenario where the metamodel needs it most. "
        + (
            "If the verdict is then not `adequate`, raise max_scenarios."
            if scenarios == usual
            else f"About {usual:,} scenarios are usual, so check the verdict, or screen first."
        ),
        scenarios,
    )
    yield Candidate(
        {"method": "latin_hypercube", "scenarios": scenarios},
        "A maximin Latin hypercube for Kriging can be run all at once, but it cannot adapt.",
    )


def _risk(situation: Situation) -> Iterator[Candidate]:
    yield Candidate(
        {
            "method": "latin_hypercube",
            "criterion": "random",
            "scenarios": max(min(situation.room, 1000), 20),
        },
        "A random Latin hypercube follows each factor's `distribution`, so its outputs are a fair "
        "sample of the response, with a steadier mean than independent draws give.",
    )


def _optimum(goal: str, situation: Situation) -> Iterator[Candidate]:
    count, room = len(situation.space), situation.room
    aim = {"goal": goal, "response": situation.response}
    scenarios = max(min(20 + 10 * count, room), 3 * count + 3)
    searching = Candidate(
        {"method": "expected_improvement", "max_scenarios": scenarios} | aim,
        "Expected improvement searches the whole space with a Kriging metamodel, so it can find "
        "the best of several optima.",
        scenarios,
    )
    terms = count_columns(situation.space, "quadratic", intercept=True)
    scenarios = max(min(36 + 4 * terms, room), 12 + 2 * terms)
    climbing = Candidate(
        {"method": "response_surface", "max_scenarios": scenarios} | aim,
        "Response surface methodology climbs by local designs and confirms its result. It copes "
        "with many factors, but finds the nearest optimum, which may not be the best.",
        scenarios,
    )
    yield from (searching, climbing) if count <= _MOST_FOR_GLOBAL_SEARCH else (climbing, searching)


CANDIDATES: dict[Goal, Callable[[Situation], Iterator[Candidate]]] = {
    "screening": _screening,
    "main_effects": _main_effects,
    "interactions": _interactions,
    "curvature": _curvature,
    "prediction": _prediction,
    "risk": _risk,
    "minimum": partial(_optimum, "minimize"),
    "maximum": partial(_optimum, "maximize"),
}
