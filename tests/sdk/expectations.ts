// What the generated types must allow and refuse. It is compiled, and never run.

import createClient from "openapi-fetch";
import type { components, paths } from "./doe.js";

type Schemas = components["schemas"];
const doe = createClient<paths, "application/json" | "application/problem+json">();
const params = { path: { id: "" } };

// The shortest requests are enough.
({ factors: [{ name: "rule", levels: ["FIFO", "SPT"] }] }) satisfies Schemas["Specification"];
({ method: "latin_hypercube" }) satisfies Schemas["Design"];
({ kind: "polynomial", terms: [["a", "b"]] }) satisfies Schemas["MetamodelOptions"];
({}) satisfies Schemas["Replication"];
await doe.POST("/v1/experiments/{id}/next", { params });

// A series is sent among the outputs, and comes back beside them.
({ outputs: { flow: [0.5, null], cost: 2 } }) satisfies Schemas["Result"];
export function read(run: Schemas["Run"]) {
  run.series?.flow satisfies (number | null)[] | undefined;
  run.outputs?.cost satisfies number | undefined;
}

// @ts-expect-error: a design needs its method
({ scenarios: 10 }) satisfies Schemas["Design"];
// @ts-expect-error: an option of another method
({ method: "sobol", max_scenarios: 10 }) satisfies Schemas["Design"];
// @ts-expect-error: it cannot be laid out in advance
({ method: "sequential_kriging" }) satisfies Schemas["OneShotDesign"];
// @ts-expect-error: an output is a number
({ wait: "long" }) satisfies Schemas["Outputs"];
// @ts-expect-error: the status of an experiment
"finished" satisfies Schemas["RunStatus"];

export function narrow(design: Schemas["Design"], fit: Schemas["Metamodel"]) {
  if (design.method === "morris") design.trajectories satisfies number | undefined;
  if (fit.options.kind === "polynomial") fit.options.units satisfies Schemas["Units"] | undefined;
}

// A route that also gives CSV is typed by its JSON, and its error is a problem.
const { data, error } = await doe.GET("/v1/experiments/{id}/runs", { params });
if (error) {
  error.detail satisfies string;
  // @ts-expect-error: it is not `any`
  error.message;
} else {
  // One answer's inputs are the next request's points.
  const points = data.items.map((run) => run.inputs);
  await doe.POST("/v1/metamodels/{id}/predictions", { params, body: { points } });
}
