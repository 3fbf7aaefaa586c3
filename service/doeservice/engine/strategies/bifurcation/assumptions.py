"""What a bifurcation assumes, and the warnings for runs that contradict it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.strategies.bifurcation.groups import FactorSequence, Group
from doeservice.engine.study import Study

# An interaction is strong if it is this share of its group's effect. The group then changes the
# response three times as much in a scenario as in its mirror image, or the other way round.
STRONG_INTERACTION_SHARE = 0.5

_MAX_SIGN_WARNINGS = 10


@dataclass
class Violations:
    """What the runs show against the assumptions. Each list has the worst case first."""

    # Groups, with the name of the response.
    wrong_signs: list[tuple[Group, str]] = field(default_factory=list)
    strong_interactions: list[tuple[Group, str]] = field(default_factory=list)
    # By response, outputs such as 1e10 that stand for a failure.
    penalties: dict[str, list[float]] = field(default_factory=dict)

    @property
    def responses(self) -> set[str]:
        """The responses for which the effect of a group is no limit on those of its factors."""
        return {name for _, name in self.wrong_signs + self.strong_interactions}.union(
            self.penalties
        )

    def warnings(self, sequence: FactorSequence) -> list[str]:
        return [
            *(_penalty_warning(name, values) for name, values in self.penalties.items()),
            *self._interaction_warnings(sequence),
            *self._sign_warnings(sequence),
        ]

    def _interaction_warnings(self, sequence: FactorSequence) -> list[str]:
        worst = {name: group for group, name in reversed(self.strong_interactions)}
        return [
            f"The factors interact strongly: the effect of {sequence.describe(group)} on {name!r} "
            "is very different in the mirror scenarios. Bifurcation can then miss factors, as it "
            "does in a minimum or a product, so it gives no upper limit. Use the method "
            "`screening`, which checks the factors that it drops."
            for name, group in worst.items()
            if name not in self.penalties
        ]

    def _sign_warnings(self, sequence: FactorSequence) -> list[str]:
        warnings = [
            f"The effect of {sequence.describe(group)} on {name!r} has the wrong sign. Such an "
            "effect can cancel others in its group, so factors may have been missed. Correct "
            "`sign`, or use the method `screening`, which needs no signs."
            for group, name in self.wrong_signs[:_MAX_SIGN_WARNINGS]
        ]
        if hidden := len(self.wrong_signs) - len(warnings):
            warnings.append(f"The sign is also wrong for {plural(hidden, 'other effect')}.")
        return warnings


def assumed_signs(study: Study, sequence: FactorSequence, leaves: Iterable[Group]) -> list[str]:
    """The factors that are still in a group, and whose sign is only the default."""
    grouped = sorted(
        column
        for group in leaves
        if group.size > 1
        for column in sequence.order[group.start : group.end]
    )
    return [
        factor.name
        for factor in (study.factors[column] for column in grouped)
        if any(
            factor.sign_for(response.name) != "unknown" and not factor.stated_sign(response.name)
            for response in study.responses
        )
    ]


def assumed_sign_warnings(factors: Sequence[str]) -> list[str]:
    if not factors:
        return []
    return [
        f"No `sign` was stated for {listing(factors, 3)}, so `+` was assumed. If that is wrong, "
        "effects can cancel without a trace, and important factors are missed. State the signs, "
        "or use the method `screening`, which needs none."
    ]


def _penalty_warning(response: str, values: Sequence[float]) -> str:
    written = " and ".join(f"{value:g}" for value in values)
    return (
        f"Some runs gave {written} for {response!r}, which is far from the other outputs and "
        "looks like a code for a failure. It hides the other effects in those runs, and the "
        "factors that lead to it seem important. List it in the response's `failure_values`, and "
        "use the method `screening`, which works around failures."
    )
