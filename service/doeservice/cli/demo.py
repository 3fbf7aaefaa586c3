"""`doe demo`: two studies from the papers of Kleijnen and Van Beers, over real HTTP."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import typer

from doeservice.cli.tables import print_table

if TYPE_CHECKING:
    from httpx2 import Client

# The factors are those of Figure 1 in Kleijnen (1997); it gives no sizes for their effects.
_TRUE_EFFECTS = {"x68": 3.0, "x113": 5.0, "x120": 8.0}
# Van Beers' thesis, chapter 4, Table 1, for 19 scenarios.
_PUBLISHED_ERROR = 8.9e-4


def demo() -> None:
    """Run two example studies through the HTTP API. It needs no set-up and leaves no files."""
    from httpx2 import Client

    from doeservice.cli.embedded import embedded_server

    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        url = stack.enter_context(embedded_server(f"sqlite:///{folder / 'demo.db'}"))
        http = stack.enter_context(Client(base_url=url, timeout=60, trust_env=False))
        _screen(http)
        _build_metamodel(http)
    typer.echo("\nNext: start `doe serve`, and open http://127.0.0.1:8000/docs")


def _screen(http: "Client") -> None:
    typer.echo("1. Which of 128 factors matter? Sequential bifurcation.\n")
    study = {
        "name": "screening 128 factors",
        "factors": [{"name": f"x{number}", "low": 0, "high": 1} for number in range(1, 129)],
        "design": {"method": "sequential_bifurcation", "mirror": False},
    }
    path = _run(http, study, lambda x: sum(size * x[name] for name, size in _TRUE_EFFECTS.items()))
    summary = http.get(f"{path}/summary").raise_for_status().json()
    print_table(
        ("factor", "effect found", "true effect"),
        [
            (found["factor"], found["effect"], _TRUE_EFFECTS.get(found["factor"], 0.0))
            for found in summary["important"]
        ],
    )
    typer.echo(f"\nThat took {summary['runs']} runs; changing one factor at a time takes 129.")


def _build_metamodel(http: "Client") -> None:
    typer.echo("\n2. How does a queue's wait depend on its traffic? Sequential Kriging.\n")
    study = {
        "name": "waiting time of a queue",
        "seed": 1,
        "factors": [{"name": "traffic", "low": 0.1, "high": 0.9}],
        "responses": [{"name": "wait"}],
        "design": {"method": "sequential_kriging", "max_scenarios": 19},
    }
    path = _run(http, study, _wait)
    points = [{"traffic": 0.1125 + 0.025 * step} for step in range(32)]
    rows = []
    for label, kind in (("Kriging", "kriging"), ("straight line", "polynomial")):
        model = f"/v1/metamodels/{_post(http, f'{path}/metamodels', {'kind': kind})['id']}"
        predictions = _post(http, f"{model}/predictions", {"points": points})["predictions"]
        error = fmean(
            (predicted["mean"] - _wait(point)) ** 2
            for predicted, point in zip(predictions, points, strict=True)
        )
        verdict = http.get(f"{model}/diagnostics").raise_for_status().json()["verdict"]
        rows.append((label, f"{error:.2g}", verdict))
    print_table(("metamodel", "mean squared error", "verdict"), rows)
    runs = http.get(f"{path}/summary").raise_for_status().json()["runs"]
    typer.echo(f"\nThat took {runs} runs. With as many, the paper's error is {_PUBLISHED_ERROR}.")


def _wait(inputs: dict[str, float]) -> float:
    return inputs["traffic"] / (1 - inputs["traffic"])


def _run(
    http: "Client", study: dict[str, Any], simulate: Callable[[dict[str, float]], float]
) -> str:
    """Create an experiment, see it through, and return its path."""
    experiment = _post(http, "/v1/experiments", study)
    path, output = f"/v1/experiments/{experiment['id']}", experiment["responses"][0]["name"]
    while runs := _post(http, f"{path}/next", {"wait_seconds": 50})["runs"]:
        result = {"outputs": {output: simulate(runs[0]["inputs"])}}
        http.put(f"{path}/runs/{runs[0]['id']}/result", json=result).raise_for_status()
    return path


def _post(http: "Client", path: str, body: dict[str, Any]) -> Any:
    return http.post(path, json=body).raise_for_status().json()
