"""Requests for an optimal design that cannot be met, and what would work instead."""

from collections import Counter
from collections.abc import Sequence

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.designs.optimal.search import MAX_WORK_A_PASS, Effort
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import Term, describe

_MAX_COEFFICIENTS = 300
_MAX_FACTORS = 150


def check_width(width: int) -> None:
    if width > _MAX_COEFFICIENTS:
        raise InputError(
            f"These terms have {width:,} coefficients, and an optimal design takes up to "
            f"{_MAX_COEFFICIENTS}. Drop terms, screen the factors first, or use a fixed pattern: "
            "plackett_burman, fractional_factorial or central_composite.",
            ("terms",),
        )


def check_powers(space: Space, terms: Sequence[Term]) -> None:
    """Refuse a power of a factor that has too few values to show it."""
    for term in terms:
        for factor, power in Counter(term).items():
            if power >= (values := space.level_counts[factor]):
                raise InputError(
                    f"The term {describe(space, term)} cannot be estimated: it takes {power + 1} "
                    f"values of {space.names[factor]!r}, which has {values:.0f}. "
                    "List the terms without it, or widen that factor's bounds.",
                    ("terms",),
                )


def check_work(size: int, factor_count: int, width: int, starts: int) -> None:
    if factor_count > _MAX_FACTORS:
        raise InputError(
            f"An optimal design takes up to {_MAX_FACTORS} factors, not {factor_count:,}. Screen "
            "them first, or use plackett_burman.",
            ("factors",),
        )
    effort = Effort.of(size, factor_count, width)
    if effort.a_pass(starts) <= MAX_WORK_A_PASS:
        return
    if effort.a_pass() <= MAX_WORK_A_PASS:
        most = (MAX_WORK_A_PASS - effort.a_pass(0)) // (effort.steps * effort.work)
        raise InputError(
            f"That search would take too long. Use at most {plural(most, 'start')}.",
            ("design", "starts"),
        )
    most = MAX_WORK_A_PASS // Effort.of(1, factor_count, width).a_pass()
    mend = f"Use at most {most:,} scenarios and replicate them" if most >= width else "Drop terms"
    raise InputError(
        f"A search for {size:,} scenarios with these terms would take too long. {mend}, or use a "
        "fixed pattern such as fractional_factorial or central_composite.",
        ("design", "scenarios"),
    )


def too_few_scenarios(size: int, width: int, needed: int, suggest_augment: bool) -> InputError:
    """`needed` of the `width` coefficients are left to `size` new scenarios."""
    earlier = f", of which the runs so far give {width - needed:,}" if needed < width else ""
    mend = "If observations will follow, set `augment`." if suggest_augment else ""
    return InputError(
        f"The terms have {plural(width, 'coefficient')}{earlier}, so they need at least "
        f"{plural(needed, 'scenario')}, not {size:,}. Raise `scenarios` by {needed - size:,}, drop "
        f"terms, or add runs made elsewhere. {mend}".rstrip(),
        ("design", "scenarios"),
    )
