"""A stored metamodel as its page shows it."""

from collections.abc import Sequence

from pydantic import TypeAdapter

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Lead, View
from doeservice.dashboard.figure import plane_of
from doeservice.dashboard.fits import checks, parameters
from doeservice.dashboard.fits.profiler import PANELS_AT_ONCE, Slider, slider
from doeservice.dashboard.overview import title_of
from doeservice.dashboard.specification import generic_facts
from doeservice.engine.core.errors import plural
from doeservice.engine.core.schema import PlainData
from doeservice.engine.metamodels.auto import ComparedModel
from doeservice.engine.metamodels.base import FitReport, MetamodelOptions
from doeservice.engine.metamodels.kriging.report import KrigingReport
from doeservice.engine.metamodels.polynomial.report import PolynomialReport
from doeservice.engine.metamodels.validation.diagnostics import Diagnostics
from doeservice.engine.study.space import Space
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.metamodels.fitting import OPTIONS, find, study_of
from doeservice.store import experiments, metamodels
from doeservice.store.metamodels import MetamodelRow

_MAX_SLIDERS = 240
# Reading the diagnostics of this many scenarios takes a few tenths of a second.
_MANY_SCENARIOS = 3_000
_COMPARISON = TypeAdapter(list[ComparedModel])
_VERDICTS = {
    "adequate": "This metamodel is adequate.",
    "inadequate": "This metamodel is not adequate.",
    "unknown": "The data cannot tell whether this metamodel is adequate.",
}


class MetamodelPage(View):
    """Its `blocks` judge the fit."""

    title: str
    about: str
    status: str
    response: str
    experiment_id: str
    experiment_title: str
    parameters: Sequence[Block] = ()
    # With more factors than fit on the page, the most influential come first.
    sliders: list[Slider] = []
    sliders_note: str = ""
    sliders_at_once: int = PANELS_AT_ONCE
    # The two most influential factors, if there are two.
    plane: list[str] = []
    # The least and the greatest estimate in the data.
    span: list[float] = []


def is_slow(*rows: MetamodelRow) -> bool:
    return sum(row.scenario_count + row.run_count // 20 for row in rows) > _MANY_SCENARIOS


def read(context: Context, caller: Caller, id: str) -> MetamodelPage:
    with context.database.read() as connection:
        row = find(connection, caller, id)
        experiment = experiments.get(connection, row.experiment)
        space = study_of(context, connection, row).space
        report, diagnostics, data = (
            metamodels.read_part(connection, row.pk, part)
            for part in ("report", "diagnostics", "data")
        )
    response = row.options["response"]
    page = MetamodelPage(
        title=f"{kind_of(row, report)} of {text.shorten(response, 80)}",
        about=f"{plural(row.run_count, 'run')} of {plural(row.scenario_count, 'scenario')}",
        status=row.status,
        response=text.shorten(response, 60),
        experiment_id=experiment.id,
        experiment_title=title_of(experiment),
    )
    if row.status == "fitting":
        lead = Lead(statement="The fit is under way.", tone="fitting")
        return page.model_copy(update={"lead": lead})
    if row.status == "failed":
        lead = Lead(statement="The fit failed.", tone="failed", details=[row.error or ""])
        return page.model_copy(update={"lead": lead})
    page = _with_fit(page, row, space, report, _judged(diagnostics))
    return page.model_copy(update={"span": [min(data["estimates"]), max(data["estimates"])]})


def _judged(diagnostics: PlainData) -> Diagnostics:
    """Without the measures of influence, which are not shown and are the larger part."""
    return Diagnostics.model_validate(diagnostics | {"influence": None})


def _with_fit(
    page: MetamodelPage,
    row: MetamodelRow,
    space: Space,
    report: PlainData,
    diagnostics: Diagnostics,
) -> MetamodelPage:
    scale, blocks = page.response, list[Block]([checks.scores(diagnostics)])
    fitted = _fitted_options(row, report).report_type.model_validate(report)
    match fitted:
        case PolynomialReport():
            if fitted.response_transform != "none":
                scale = f"{fitted.response_transform}({text.shorten(scale, 16)})"
            blocks += parameters.effects(fitted, scale)
            tables = parameters.of_polynomial(fitted)
        case KrigingReport():
            tables = parameters.of_kriging(fitted)
        case _:
            tables = [*generic_facts("Parameters", fitted, *FitReport.model_fields)]
    if "comparison" in report:
        tables.append(parameters.comparison(_COMPARISON.validate_python(report["comparison"])))

    ranked = dict.fromkeys([*fitted.ranked_factors(), *space.names])
    columns = [space.columns[name] for name in ranked]
    columns = columns[:_MAX_SLIDERS]
    shown = columns if len(columns) > PANELS_AT_ONCE else sorted(columns)
    lead = Lead(
        statement=_VERDICTS[diagnostics.verdict],
        tone=diagnostics.verdict,
        details=diagnostics.reasons,
        warnings=text.some_warnings(report["warnings"] + diagnostics.warnings),
    )
    fields = {
        "lead": lead,
        "blocks": blocks + checks.pictures(diagnostics, scale),
        "parameters": tables,
        "sliders": [slider(space, column) for column in shown],
        "sliders_note": text.cut_short(len(shown), len(space), "factors, the most influential"),
        "plane": [space.names[column] for column in plane_of(space, columns)] * (len(columns) > 1),
    }
    return page.model_copy(update=fields)


def kind_of(row: MetamodelRow, report: PlainData | None) -> str:
    return _fitted_options(row, report).title()


def _fitted_options(row: MetamodelRow, report: PlainData | None) -> MetamodelOptions:
    options = OPTIONS.validate_python(row.options)
    return options if report is None else options.fitted_options(report)
