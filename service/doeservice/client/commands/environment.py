"""A run's values as environment variables."""

import re
import unicodedata
from collections.abc import Sequence

# Systems limit the size of the environment, some to a megabyte.
_MAX_INPUTS = 5_000


def variable_names(inputs: Sequence[str]) -> dict[str, str]:
    """`failure rate` is DOE_INPUT_FAILURE_RATE. Where names collide, later ones get _2, _3, ..."""
    if len(inputs) > _MAX_INPUTS:
        return {}
    stems = [_stem(name) or str(position) for position, name in enumerate(inputs, 1)]
    reserved, taken, variables = set(stems), set(), {}
    for name, stem in zip(inputs, stems, strict=True):
        variable, count = stem, 1
        while variable in taken or (count > 1 and variable in reserved):
            count += 1
            variable = f"{stem}_{count}"
        taken.add(variable)
        variables[name] = f"DOE_INPUT_{variable}"
    return variables


def _stem(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.upper())
    plain = "".join(character for character in letters if not unicodedata.combining(character))
    return "_".join(re.findall(r"[A-Z0-9]+", plain.upper()))
