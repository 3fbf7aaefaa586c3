"""The part of the factor space that an analysis covers: some factors vary, the rest are held."""

from collections.abc import Mapping, Sequence
from math import ceil, log2

import numpy as np

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.sampling.copula import Copula
from doeservice.engine.sampling.marginals import Marginals, usual_values
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.constraints import Constraint, Region
from doeservice.engine.study.correlations import linked_sets
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import Space


class Domain:
    """The factors that are `free` vary within their bounds and the constraints.

    Each of the others has its value in `held` (k,). Where that is NaN, the constraints must hold
    wherever in its range the factor may be. With the `copula` of the whole space, the free factors
    are correlated, and conditional on the held values.
    """

    def __init__(
        self,
        space: Space,
        constraints: Sequence[Constraint],
        held: Floats,
        free: Booleans,
        copula: Copula | None = None,
    ) -> None:
        self.space, self.free = space, free
        self._copula = copula.given(Marginals(space), held, free) if copula else None
        self._base = np.where(np.isnan(held), space.low, held)
        self._ends = np.stack([self._base, np.where(np.isnan(held), space.high, held)])
        remaining = [self._remainder(constraint) for constraint in constraints]
        # A study of the free factors alone.
        self.part = Study.model_construct(
            factors=[space.factors[column] for column in np.flatnonzero(free)],
            constraints=[constraint for constraint in remaining if constraint],
        )
        if self.part.constraints:
            try:
                self.part.region.inner_point()
            except InputError:
                raise _no_room() from None

    def complete(self, values: Floats) -> Floats:
        """Points (m, k) for values (m, f) of the free factors."""
        points = np.tile(self._base, (len(values), 1))
        points[:, self.free] = values
        return points

    def draw(self, count: int, rng: np.random.Generator, *, bounds_only: bool = False) -> Floats:
        """Evenly spread values (count, f), from the distributions given the constraints."""
        sampler = Sampler(self.part, bounds_only=bounds_only, copula=self._copula)
        unit = even_sample(count, len(self.part.space), rng)
        return sampler.redraw(sampler.points(unit), rng)

    def _remainder(self, constraint: Constraint) -> Constraint | None:
        """The constraint on the free factors that remains when the others are held, if any."""
        free, sums, size = {}, np.zeros(2), 0.0
        for name, coefficient in constraint.coefficients.items():
            column = self.space.columns[name]
            if not self.free[column]:
                terms = np.sort(coefficient * self._ends[:, column])
                sums, size = sums + terms, size + np.abs(terms).max()
            elif coefficient:
                free[name] = coefficient
        if (target := constraint.target) is not None:
            return self._remaining_equality(constraint, free, target - sums)
        rounding = 1e-15 * size
        low = None if constraint.low is None else constraint.low - sums[0] - rounding
        high = None if constraint.high is None else constraint.high - sums[1] + rounding
        if free:
            return Constraint.model_construct(coefficients=free, low=low, high=high)
        if (low or 0) > 0 or (high or 0) < 0:
            raise _no_room()
        return None

    def _remaining_equality(
        self, constraint: Constraint, free: dict[str, float], rests: Floats
    ) -> Constraint | None:
        """What the `free` terms must add up to. The `rests` (2,) differ if another may vary."""
        names = listing(constraint.coefficients)
        if rests[0] != rests[1]:
            raise InputError(
                f"The equality on {names} cannot hold in every environment, since it has both "
                "decision factors and environmental ones. Make them all one or the other, or fix "
                "the environmental ones."
            )
        if free:
            return Constraint.model_construct(coefficients=free, equals=float(rests[0]))
        values = {name: self._base[self.space.columns[name]] for name in constraint.coefficients}
        if not constraint.is_met_by(values):
            raise InputError(
                f"The fixed values of {names} miss their equality by {abs(rests[0]):.6g}. Correct "
                "them, or leave one of them free.",
                ("fixed",),
            )
        return None


def held_values(space: Space, fixed: Mapping[str, Value], *, to_run: bool = False) -> Floats:
    """A user's fixed factors as a point (k,), with NaN for the others.

    In a scenario that is recommended `to_run`, an ordered factor must be at one of its values.
    """
    held = np.full(len(space), np.nan)
    for name, value in fixed.items():
        try:
            column = space.column(name)
            factor = space.factors[column]
            held[column] = factor.to_allowed_number(value) if to_run else factor.to_number(value)
        except InputError as error:
            raise error.within("fixed", name) from None
    return held


def unfixed(held: Floats) -> Booleans:
    if not np.isnan(held).any():
        raise InputError(
            "Every factor is fixed. Leave one free, or ask for a prediction.", ("fixed",)
        )
    return np.isnan(held)


def conditioning_warnings(study: Study, held: Floats, free: Booleans) -> list[str]:
    """A note if the values in `held` (k,) change the distributions of `free` factors (k,)."""
    space, known = study.space, []
    for names in linked_sets(space, study.correlated_pairs):
        if any(free[space.columns[name]] for name in names):
            known += [name for name in names if not np.isnan(held[space.columns[name]])]
    if not known:
        return []
    return [
        f"The factors that are correlated with {listing(known)} follow their distributions given "
        "the `fixed` values, as if those had been observed."
    ]


def all_constraints(study: Study, further: Sequence[Constraint]) -> list[Constraint]:
    """The experiment's constraints and a request's. The latter are checked on their own first."""
    if further:
        Region(study.space, further).inner_point()
    return [*study.constraints, *further]


def columns_named(space: Space, names: Sequence[str], field: str) -> list[int]:
    columns: list[int] = []
    for position, name in enumerate(names):
        try:
            if space.column(name) in columns:
                raise InputError(f"Factor {name!r} is listed twice; list it once.")
        except InputError as error:
            raise error.within(field, position) from None
        columns.append(space.columns[name])
    return columns


def middle(space: Space) -> Floats:
    """The point (k,) halfway along every range, or else at a median or a first level."""
    return np.asarray(usual_values(space)[1])


def relaxed(space: Space) -> Space:
    """The space with its integer and ordered factors continuous, as they are to a metamodel."""
    return Space([each.relaxed() for each in space.factors])


def even_sample(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """The start (count, dimensions) of a scrambled Sobol sequence in the unit cube."""
    return np.asarray(
        scipy.stats.qmc.Sobol(dimensions, rng=rng).random_base2(ceil(log2(count)))[:count]
    )


def _no_room() -> InputError:
    return InputError(
        "The constraints leave no room for the factors that may vary, given the values that the "
        "others take. Loosen a constraint, or change or drop a fixed factor."
    )
