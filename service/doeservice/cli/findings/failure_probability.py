"""The tables of `failure_probability`."""

from collections.abc import Mapping
from typing import Any

import typer

from doeservice.cli.output import print_table

_MAX_ROWS = 40


def print_tables(summary: Mapping[str, Any]) -> None:
    if summary["probability"] is None:
        return
    level = f"{100 * summary['confidence']:g}%"
    ends = [_rounded(summary[name]) for name in ("probability", "ci_low", "ci_high")]
    if summary["is_upper_bound"]:
        ends[0] = None
    typer.echo()
    print_table(
        ("probability", f"{level} from", "to", "scenarios", "past the limit"),
        [(*ends, summary["scenarios"], summary["failures"])],
    )
    if regions := summary["regions"]:
        headings = [f"typical failure ({region['share']:.0%})" for region in regions]
        rows = [
            (name, *(_rounded(region["inputs"][name]) for region in regions))
            for name in regions[0]["inputs"]
        ]
        typer.echo()
        print_table(("factor", *headings), rows, _MAX_ROWS)


def _rounded(value: object) -> object:
    return float(f"{value:.4g}") if isinstance(value, float) else value
