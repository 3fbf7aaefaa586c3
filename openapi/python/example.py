"""A whole experiment through the generated client: the waiting time of a queue."""

import os
import time
from typing import TypeVar

from doe_sdk import AuthenticatedClient, Client
from doe_sdk.api.experiments import create_experiment, get_summary
from doe_sdk.api.loop import next_runs, report_result
from doe_sdk.api.metamodels import fit_metamodel, get_metamodel, predict
from doe_sdk.models import (
    Factor,
    Inputs,
    KrigingOptions,
    LeaseRequest,
    Outputs,
    PredictionRequest,
    Problem,
    Response,
    Result,
    SequentialKriging,
    Specification,
)

Answer = TypeVar("Answer")


def ok(answer: Answer | Problem | None) -> Answer:
    if answer is None or isinstance(answer, Problem):
        raise SystemExit(answer.detail if answer else "The answer was not from the service.")
    return answer


def simulate(inputs: Inputs) -> Outputs:
    traffic = float(inputs["traffic"])
    return Outputs.from_dict({"wait": traffic / (1 - traffic)})


url, key = os.environ.get("DOE_URL", "http://127.0.0.1:8000"), os.environ.get("DOE_KEY")
client = AuthenticatedClient(url, token=key) if key else Client(url)

study = Specification(
    factors=[Factor("traffic", low=0.1, high=0.9)],
    responses=[Response("wait")],
    design=SequentialKriging(max_scenarios=19),
    seed=7,
)
experiment = ok(create_experiment.sync(client=client, body=study))

while True:
    leased = ok(next_runs.sync(experiment.id, client=client, body=LeaseRequest(count=4)))
    for run in leased.runs:
        result = Result(outputs=simulate(run.inputs))
        ok(report_result.sync(experiment.id, run.id, client=client, body=result))
    if leased.status == "waiting":
        time.sleep(leased.retry_after_seconds or 1)
    elif leased.status != "ready":
        break

summary = ok(get_summary.sync(experiment.id, client=client))
print(f"{summary.status} after {summary.runs} runs")

model = ok(fit_metamodel.sync(experiment.id, client=client, body=KrigingOptions()))
while model.status == "fitting":
    model = ok(get_metamodel.sync(model.id, client=client, wait_seconds=10))

points = PredictionRequest([Inputs.from_dict({"traffic": 0.7})])
[prediction] = ok(predict.sync(model.id, client=client, body=points)).predictions
print(f"wait at traffic 0.7: {prediction.mean:.2f}")

refusal = next_runs.sync(experiment.id, client=client, body=LeaseRequest(count=0))
if isinstance(refusal, Problem):
    print(f"refused with {refusal.status} at {refusal.errors[0].pointer}")
