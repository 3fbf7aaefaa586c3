"""What the document calls its lists of words, its maps and its unions.

Each entry points at one field that holds the schema, and every equal schema gets the same name.
One that is not listed is named after its first field, as in `KrigingOptionsNugget`, and takes
that field's description. So only what several fields share needs an entry.
"""

from typing import Literal, NamedTuple

Kind = Literal["choice", "map", "union"]


class Name(NamedTuple):
    name: str
    place: str
    description: str


CHOICES = (
    Name("Correlation", "Metamodel.correlation", "The correlation function of a Kriging model."),
    Name("DecimalMark", "add_observations.decimal", "For a table: its decimal mark."),
    Name("Estimator", "Metamodel.estimator", "How a polynomial's coefficients were estimated."),
    Name("EventType", "RunEvent.event", "What happened to a run."),
    Name("ExperimentStatus", "Experiment.status", "Whether an experiment hands out runs."),
    Name("FitStatus", "Metamodel.status", "Whether a metamodel can be used yet."),
    Name("Format", "list_runs.format", "The answer's format. Left out, the Accept header decides."),
    Name("Goal", "ResponseSurface.goal", "Whether a low or a high response is wanted."),
    Name("IntervalMethod", "Estimate.interval", "How a confidence interval is computed."),
    Name("MetamodelKind", "ComparedModel.kind", "A kind of metamodel."),
    Name("Nature", "CanonicalAnalysis.nature", "The shape of a surface at its stationary point."),
    Name("NextStatus", "NextRuns.status", "Whether runs were leased, or why not."),
    Name("OptimumGoal", "OptimumRequest.goal", "The lowest response, the highest, or `value`."),
    Name("PathKind", "SteepestPath.path", "A straight line, or the ridge of a curved surface."),
    Name("Polarity", "Word.sign", "Plus or minus."),
    Name("ResponseTransform", "Metamodel.response_transform", "What is fitted for the response."),
    Name("RunStatus", "Run.status", "Where a run stands."),
    Name("Scale", "Factor.scale", "With `log`, designs and metamodels work on the logarithm."),
    Name("Separator", "add_observations.separator", "For a table: what separates its cells."),
    Name("Sign", "Factor.sign", "Whether raising a factor raises a response."),
    Name("Stage", "Stagewise.stage", "How far a stagewise design goes."),
    Name("Statistic", "PredictionList.statistic", "What is predicted of the response."),
    Name("Terms", "PolynomialOptions.terms", "A standard set of a polynomial's terms."),
    Name("Units", "PolynomialOptions.units", "The scale on which a polynomial's terms are built."),
    Name("VariogramModel", "FittedVariogram.model", "The curve that is fitted to a variogram."),
    Name("Verdict", "Diagnostics.verdict", "Whether a metamodel predicts well enough to be used."),
)

MAPS = (
    Name("Counts", "FullFactorial.levels", "A whole number for each factor."),
    Name("Estimates", "ScenarioEstimates.responses", "An estimate for each response."),
    Name("Generators", "FractionalFactorial.generators", "A product for each added factor."),
    Name("Inputs", "Run.inputs", "Values by the name of their factor, in natural units."),
    Name("Numbers", "Constraint.coefficients", "A number for each factor or response."),
    Name("Series", "Run.series", "A list for each output that is a series, with null for a gap."),
    Name("Signs", "Factor.sign", "A sign for each response."),
    Name("Statistics", "Best.std_errors", "A number for each response, or null if it is unknown."),
    Name("StoredData", "Archive.state", "The service's own data, to be sent back as it came."),
    Name("Words", "DesignProperties.generators", "A product for each added factor."),
)
# The same schema as `Numbers`, but it is in every program, and so has a name of its own.
OUTPUTS = Name("Outputs", "Result.outputs", "What a simulator gave, by the name of the output.")

UNIONS = (
    Name("Design", "Specification.design", "How the scenarios are chosen, told apart by `method`."),
    Name("Distribution", "Factor.distribution", "How likely a factor's values are."),
    Name("MetamodelOptions", "MetamodelBrief.options", "How to fit, told apart by `kind`."),
    Name("OneShotDesign", "DesignRequest.design", "A design that needs no results to be laid out."),
)

NAMES: dict[Kind, tuple[Name, ...]] = {"choice": CHOICES, "map": MAPS, "union": UNIONS}
