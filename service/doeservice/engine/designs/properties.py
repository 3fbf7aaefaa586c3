"""What users are told about a design matrix."""

from pydantic import Field

from doeservice.engine.core.schema import Report
from doeservice.engine.designs.structure.confounding import Confounding
from doeservice.engine.designs.structure.estimability import EstimableTerms


class Optimality(Report):
    """How well a design of n rows estimates a polynomial with the model matrix X (n, q).

    Efficiencies are 1 for an orthogonal two-level design. With squares or constraints no design
    reaches 1 by D or A, so compare those only between designs for the same terms and region.
    """

    coefficients: int = Field(description="The number of coefficients, q.")
    earlier_scenarios: int = Field(description="The runs made elsewhere that count among the n.")
    d_efficiency: float = Field(description="det(X'X / n) to the power 1 / q.")
    a_efficiency: float = Field(description="q / (n × the trace of the inverse of X'X).")
    g_efficiency: float = Field(description="q / (n × `max_variance`).")
    mean_variance: float = Field(
        description=(
            "The variance of a prediction, averaged over the region, as a multiple of the "
            "variance of one output."
        )
    )
    max_variance: float = Field(description="The largest such variance that a search found.")


class DesignProperties(Confounding):
    """Measures of a design matrix. One that does not apply is null."""

    distinct_scenarios: int = Field(description="The number of different rows.")
    min_distance: float | None = Field(
        default=None,
        description=(
            "The distance between the closest two rows, with each factor scaled to [0, 1]: half "
            "that in coded units. Any two levels of a categorical factor are 1 apart."
        ),
    )
    covering_radius: float | None = Field(
        default=None,
        description=(
            "How far a feasible point can be from its nearest row, on the scale of "
            "`min_distance`. Measured for `maximin` and `minimax` designs."
        ),
    )
    max_correlation: float | None = Field(
        default=None,
        description=(
            "The largest absolute correlation of two factors in coded units. Categorical factors "
            "with more than two levels have no order, and are left out."
        ),
    )
    latin: bool | None = Field(
        default=None,
        description=(
            "Whether each continuous factor has one row in each of n equal strata: equally likely "
            "ones, if the design follows a distribution."
        ),
    )
    balanced: bool | None = Field(
        default=None,
        description=(
            "Whether each integer or categorical factor takes all its levels equally often, to "
            "within one. Log-scaled integers, which are meant to favour low values, are left out. "
            "In a two-level design: whether every factor is as often low as high, to within one."
        ),
    )
    orthogonal: bool | None = Field(
        default=None,
        description="Whether the main effects of different factors are all uncorrelated.",
    )
    estimable: EstimableTerms | None = Field(
        default=None, description="The polynomials that can be fitted to the design."
    )
    axial_distance: float | None = Field(
        default=None,
        description=(
            "For a central composite design: how far out the axial points lie, if the core is "
            "at 1, before integers are rounded."
        ),
    )
    rotatability: float | None = Field(
        default=None,
        description=(
            "For a central composite design: the measure Q* over the factors that have axial "
            "points. It is 1 if a quadratic predicts equally well in all directions."
        ),
    )
    e_s_squared: float | None = Field(
        default=None,
        description=(
            "For a supersaturated design: E(s²), the mean squared inner product of two coded "
            "factors. Lower is better."
        ),
    )
    e_s_squared_bound: float | None = Field(
        default=None, description="No balanced design of this size has a lower E(s²)."
    )
    optimality: Optimality | None = Field(default=None, description="For an optimal design.")
