"""The sentence in which a search gives its answer."""

from doeservice.engine.errors import plural
from doeservice.engine.scaling import known_digits, legible
from doeservice.engine.strategies.optimizing.objective import Best
from doeservice.engine.strategies.optimizing.results import Results


def finding_of(results: Results, best: Best, *, is_feasible: bool) -> str:
    data, count = results.loss.data, plural(len(results.scenarios), "scenario")
    value, std_error = best.outputs[data.response], best.std_errors[data.response]
    written = legible(value, data.estimates)
    if std_error:
        rounded = float(f"{value:.{known_digits(value, std_error)}g}")
        written = f"{rounded:.15g} (standard error {float(f'{std_error:.2g}'):g})"
    where = f"scenario {best.scenario}, with {data.response!r} at {written}"
    if is_feasible:
        return f"The best of {count} is {where}."
    return f"Of {count}, the nearest to meeting the side conditions is {where}."
