"""Every design method and every kind of metamodel. A new one joins one of the unions here."""

from typing import Annotated, get_args

from pydantic import Field

from doeservice.engine.designs.classic.box_behnken import BoxBehnken
from doeservice.engine.designs.classic.definitive_screening import DefinitiveScreening
from doeservice.engine.designs.classic.full_factorial import FullFactorial
from doeservice.engine.designs.classic.one_at_a_time import OneAtATime
from doeservice.engine.designs.classic.plackett_burman import PlackettBurman
from doeservice.engine.designs.classic.rechtschaffner import Rechtschaffner
from doeservice.engine.designs.classic.supersaturated import Supersaturated
from doeservice.engine.designs.classic.webb import Webb
from doeservice.engine.designs.fractions.central_composite import CentralComposite
from doeservice.engine.designs.fractions.fractional_factorial import FractionalFactorial
from doeservice.engine.designs.fractions.stagewise import Stagewise
from doeservice.engine.designs.morris.method import Morris
from doeservice.engine.designs.optimal.method import Optimal
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.designs.space_filling.maximin import Maximin
from doeservice.engine.designs.space_filling.minimax import Minimax
from doeservice.engine.designs.space_filling.sobol import Sobol
from doeservice.engine.metamodels.auto import AutoOptions
from doeservice.engine.metamodels.base import MetamodelOptions
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.method import Method
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.strategies.calibration.method import Calibration
from doeservice.engine.strategies.compare.method import Compare
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.strategies.failure_probability.method import FailureProbability
from doeservice.engine.strategies.manual import Manual
from doeservice.engine.strategies.pareto.method import Pareto
from doeservice.engine.strategies.response_surface.method import ResponseSurface
from doeservice.engine.strategies.screening.method import Screening
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging

# fmt: off
_OneShot = (
    LatinHypercube
    | Maximin
    | Minimax
    | Sobol
    | Morris
    | Optimal
    | BoxBehnken
    | DefinitiveScreening
    | FullFactorial
    | OneAtATime
    | PlackettBurman
    | Rechtschaffner
    | Supersaturated
    | Webb
    | FractionalFactorial
    | CentralComposite
    | Stagewise
)
_Methods = (
    _OneShot
    | Manual
    | Screening
    | SequentialBifurcation
    | SequentialKriging
    | ResponseSurface
    | ExpectedImprovement
    | Pareto
    | Compare
    | FailureProbability
    | Calibration
)
# fmt: on
_Metamodels = KrigingOptions | PolynomialOptions | AutoOptions

AnyOneShot = Annotated[_OneShot, Field(discriminator="method")]
AnyMethod = Annotated[_Methods, Field(discriminator="method")]
AnyMetamodel = Annotated[_Metamodels, Field(discriminator="kind")]

METHODS: tuple[type[Method], ...] = get_args(_Methods)
METAMODELS: tuple[type[MetamodelOptions], ...] = get_args(_Metamodels)
