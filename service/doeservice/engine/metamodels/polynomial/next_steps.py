"""What to do about a polynomial that does not fit, in plain words."""

import numpy as np

from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.transform import is_run_by_run
from doeservice.engine.schema import Floats

# A transform is advised if it leaves at most this part of the misfit.
_WORTH_A_TRANSFORM = 1 / 3


def if_inadequate(regression: Regression) -> list[str]:
    """A transform if one helps, as it costs no runs; then a better design or model."""
    return [*_transform(regression), *(fold_over(regression) or [_richer_model(regression)])]


def fold_over(regression: Regression) -> list[str]:
    """Advice if a two-level design mixes main effects up with interactions that are left out."""
    space, columns = regression.model.space, regression.model.columns
    if len(space) < 3 or any(len(column.term) > 1 for column in columns):
        return []
    coded = space.to_coded(regression.data.points)
    corners = coded[np.abs(coded).max(axis=1) > 1e-9]
    if not len(corners) or not np.allclose(np.abs(corners), 1):
        return []
    # Main effects are clear if all third moments are 0, and then so is that of any mixture.
    cubes = (corners @ np.sqrt(np.arange(len(space)) + np.pi)) ** 3
    if abs(cubes.sum()) <= 1e-9 * np.abs(cubes).sum():
        return []
    fault = "These scenarios mix main effects up with two-factor interactions."
    folding = "simulate them again with every factor's low and high swapped."
    if np.sign(corners).sum(axis=0).any():
        # One lost scenario unbalances the best of designs, and costs far less than a foldover.
        retry = "If the design has others that failed or are still to come, get those results."
        return [f"{fault} {retry} If that is not enough, fold it over: {folding}"]
    return [f"{fault} Fold the design over: {folding}"]


def _transform(regression: Regression) -> list[str]:
    data, solution = regression.data, regression.problem.ordinary
    if regression.model.transform.name != "none":
        return []
    run_by_run = is_run_by_run(regression.study.response(data.response))
    lowest = np.concatenate(data.samples).min() if run_by_run else data.estimates.min()
    if lowest < 0:
        return []

    def misfit(values: Floats) -> float:
        return float(np.sum(solution.unexplained(values[:, None]) ** 2) / values.var())

    means = data.estimates / regression.model.unit
    candidates = {"sqrt": misfit(np.sqrt(means))}
    if lowest > 0:
        candidates["log"] = misfit(np.log(data.estimates))
    best = min(candidates, key=candidates.__getitem__)
    left = np.divide(candidates[best], misfit(means))
    if not left <= _WORTH_A_TRANSFORM:
        return []
    return [
        f"Transform the response: with `{best}` as the `response_transform`, the same terms leave "
        f"{'over 99%' if left < 0.01 else f'{1 - left:.0%}'} less of its variation unexplained."
    ]


def _richer_model(regression: Regression) -> str:
    space, points = regression.model.space, regression.data.points
    terms = {column.term for column in regression.model.columns}
    has_squares = any(len(set(term)) < len(term) for term in terms)
    lacks_products = len(space) > 1 and not any(len(set(term)) > 1 for term in terms)
    levels = [len(np.unique(values)) for values in points.T[~space.is_categorical]]
    if lacks_products and max(levels, default=2) <= 2:
        return "Try `interactions` as the terms; that may need more scenarios."
    if has_squares or not levels:
        return "Switch to a Kriging model, add terms, or narrow the factors' ranges."
    if max(levels) <= 2:
        return "Add scenarios between the factors' ends, then try `quadratic` terms or Kriging."
    if len(levels) > 1 and max(levels) == 3 and _has_only_a_centre(regression):
        return (
            "Add the axial scenarios of a central composite design, and then `quadratic` terms: a "
            "centre point shows curvature, but not whose it is."
        )
    return "Add `quadratic` terms, or switch to a Kriging model."


def _has_only_a_centre(regression: Regression) -> bool:
    space = regression.model.space
    is_central = np.abs(space.to_coded(regression.data.points)[:, ~space.is_categorical]) < 1 - 1e-9
    return bool((is_central.all(axis=1) == is_central.any(axis=1)).all())
