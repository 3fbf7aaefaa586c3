// What can be done to an experiment from its page.

import { download, request } from "./api.js";
import { count, el, fill, prose } from "./dom.js";
import { attempt, button, field, numbered, openDialog, select } from "./forms.js";

const XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

export function actionsFor(first, onchange) {
  let overview = first;
  const path = `v1/experiments/${first.id}`;
  const outlet = el("div", { "aria-live": "polite" });
  const tell = (...messages) => {
    fill(
      outlet,
      messages.map((message) => el("p", { class: "notice" }, prose(message))),
    );
    onchange();
  };
  const direct = (label, act) => button(label, ({ target }) => attempt(target, outlet, act));

  const pause = direct("Pause", async () => {
    const status = overview.status === "paused" ? "running" : "paused";
    await request(path, { method: "PATCH", json: { status } });
    await onchange();
  });
  const fitter = button("Fit a metamodel", () => fit(path, overview), { class: "primary" });
  const follower = button("Follow up", () => followUp(path));
  const raiser = button("Raise budget", () => raiseBudget(path, overview, onchange));
  const node = el(
    "div",
    { class: "buttons" },
    fitter,
    follower,
    button("Download runs", () => downloadRuns(path, overview, onchange)),
    button("Upload results", () => upload(path, overview, tell)),
    direct("Report", () => download(`${path}/report`, fileName(overview, "report.html"))),
    pause,
    raiser,
  );
  const show = (latest) => {
    overview = latest;
    const label = latest.status === "paused" ? "Resume" : "Pause";
    if (pause.textContent !== label) pause.textContent = label;
    pause.hidden = latest.status === "finished";
    raiser.hidden = latest.status !== "finished" || !latest.budget;
    follower.hidden = latest.status !== "finished" || latest.purpose !== "screening";
    // After a screening, the next step is a closer look at the few factors that it has found.
    follower.classList.toggle("primary", !follower.hidden);
    fitter.classList.toggle("primary", follower.hidden);
    fitter.disabled = !latest.progress.completed;
  };
  return { node, outlet, show };
}

function fileName({ title }, ending) {
  const stem = [...title.replace(/[^\p{L}\p{N}]+/gu, " ").trim()].slice(0, 60).join("");
  return `${stem || "experiment"} ${ending}`.replaceAll(" ", "-");
}

function fit(path, { responses, fit_choices }) {
  const response = select(numbered(responses));
  const model = select(numbered(fit_choices.map(([label]) => label)));
  openDialog({
    title: "Fit a metamodel",
    body: [
      field("Response", response),
      field("Model", model, "It is fitted to the results so far, and never changes afterwards."),
    ],
    submit: "Fit",
    async act() {
      const json = { ...fit_choices[model.value][1], response: responses[response.value] };
      const { id } = await request(`${path}/metamodels?wait_seconds=3`, { json });
      if (model.isConnected) location.hash = `#/metamodels/${id}`;
    },
  });
}

function followUp(path) {
  const held = select([
    ["middle", "Their middle"],
    ["low", "Low"],
    ["high", "High"],
    ["nominal", "Their nominal values"],
  ]);
  const help = "The new experiment is sequential Kriging on the important factors.";
  openDialog({
    title: "Follow up",
    body: [field("Hold the other factors at", held, help)],
    submit: "Create",
    async act() {
      const { id } = await request(`${path}/follow-ups`, { json: { hold_at: held.value } });
      location.hash = `#/experiments/${id}`;
    },
  });
}

function raiseBudget(path, { budget }, onchange) {
  const size = el("input", { type: "number", min: budget.value + 1, required: true });
  openDialog({
    title: "Raise the budget",
    body: [field(budget.title, size, `It is ${count(budget.value)} now. All results are kept.`)],
    submit: "Raise",
    async act() {
      const design = { [budget.option]: size.valueAsNumber };
      await request(path, { method: "PATCH", json: { design } });
      onchange();
    },
  });
}

function downloadRuns(path, overview, onchange) {
  const which = select([
    ["pending", "Pending runs, to fill in and upload"],
    ["all", "All runs"],
  ]);
  const format = select([
    ["xlsx", "Excel (.xlsx)"],
    ["csv", "CSV"],
  ]);
  const batch = el("input", {
    type: "number",
    min: 1,
    max: 10000,
    placeholder: "those that are planned",
  });
  const batchField = field(
    "Batch size",
    batch,
    "An adaptive method plans this many at once, if it can.",
  );
  which.onchange = () => (batchField.hidden = which.value !== "pending" || !overview.unplanned);
  if (overview.status === "finished") which.value = "all";
  which.onchange();
  openDialog({
    title: "Download runs",
    body: [field("Runs", which), batchField, field("Format", format)],
    submit: "Download",
    async act() {
      const query = new URLSearchParams({ format: format.value });
      if (which.value === "pending") query.set("status", "pending");
      if (batch.value && !batchField.hidden) query.set("count", batch.value);
      await download(
        `${path}/runs?${query}`,
        fileName(overview, `${which.value} runs.${format.value}`),
      );
      onchange();
    },
  });
}

function upload(path, { purpose }, tell) {
  const kind = select([
    ["results", "A downloaded sheet of runs, filled in"],
    ["observations", "Runs that were made elsewhere"],
  ]);
  if (purpose === "observations") kind.value = "observations";
  const file = el("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true });
  const help = "CSV or Excel, with a column for each output. It is taken whole or not at all.";
  openDialog({
    title: "Upload results",
    body: [field("The file holds", kind), field("File", file, help)],
    submit: "Upload",
    async act() {
      const [body] = file.files;
      const type = /\.xlsx$/i.test(body.name) ? XLSX : "text/csv";
      const answer = await request(`${path}/${kind.value}`, { body, type });
      tell(receiptFor(body.name, answer), ...answer.warnings);
    },
  });
}

function receiptFor(name, { results, run_ids = [], rows_without_result }) {
  const skipped = rows_without_result.length;
  const taken = `Rows taken from ${name}: ${count(results.length + run_ids.length)}.`;
  return skipped ? `${taken} Left out for having no outputs: ${count(skipped)}.` : taken;
}
