// A whole experiment through the generated types: the waiting time of a queue.

import { setTimeout as sleep } from "node:timers/promises";
import createClient from "openapi-fetch";
import type { components, paths } from "./doe.js";

type Schemas = components["schemas"];

function ok<Answer>({ data, error }: { data?: Answer; error?: Schemas["Problem"] }): Answer {
  if (data === undefined) throw new Error(error?.detail ?? "The answer was not from the service.");
  return data;
}

function simulate(inputs: Schemas["Inputs"]): Schemas["Outputs"] {
  const traffic = Number(inputs.traffic);
  return { wait: traffic / (1 - traffic) };
}

const { DOE_URL: baseUrl = "http://127.0.0.1:8000", DOE_KEY: key } = process.env;
// The second argument keeps CSV and xlsx out of the answers' types.
const doe = createClient<paths, "application/json" | "application/problem+json">({
  baseUrl,
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});

const study: Schemas["Specification"] = {
  factors: [{ name: "traffic", low: 0.1, high: 0.9 }],
  responses: [{ name: "wait" }],
  design: { method: "sequential_kriging", max_scenarios: 19 },
  seed: 7,
};
const { id } = ok(await doe.POST("/v1/experiments", { body: study }));
const params = { path: { id } };

while (true) {
  const leased = ok(await doe.POST("/v1/experiments/{id}/next", { params, body: { count: 4 } }));
  for (const run of leased.runs) {
    ok(
      await doe.PUT("/v1/experiments/{id}/runs/{run_id}/result", {
        params: { path: { id, run_id: run.id } },
        body: { outputs: simulate(run.inputs) },
      }),
    );
  }
  if (leased.status === "waiting") await sleep(1000 * (leased.retry_after_seconds ?? 1));
  else if (leased.status !== "ready") break;
}

const summary = ok(await doe.GET("/v1/experiments/{id}/summary", { params }));
console.log(`${summary.status} after ${summary.runs} runs`);

let model = ok(
  await doe.POST("/v1/experiments/{id}/metamodels", { params, body: { kind: "kriging" } }),
);
const path = { id: model.id };
while (model.status === "fitting") {
  const query = { wait_seconds: 10 };
  model = ok(await doe.GET("/v1/metamodels/{id}", { params: { path, query } }));
}

const { predictions } = ok(
  await doe.POST("/v1/metamodels/{id}/predictions", {
    params: { path },
    body: { points: [{ traffic: 0.7 }] },
  }),
);
console.log(`wait at traffic 0.7: ${predictions[0]?.mean?.toFixed(2)}`);

const { error } = await doe.POST("/v1/experiments/{id}/next", { params, body: { count: 0 } });
if (error) console.log(`refused with ${error.status} at ${error.errors[0]?.pointer}`);
