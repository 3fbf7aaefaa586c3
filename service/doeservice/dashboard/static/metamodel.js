// The page of a metamodel.

import { request } from "./api.js";
import { card, cardOf, leadOf } from "./blocks.js";
import { plotly } from "./charts.js";
import { badge, el, fill, loading, problem } from "./dom.js";
import { explorer } from "./profiler.js";

export async function showMetamodel(page, id) {
  const { signal } = page;
  const read = (part, json) => request(`dashboard/metamodels/${id}${part}`, { signal, json });
  // Loads while the server works. A chart reports it if this fails.
  plotly().catch(() => {});
  let view = await read("");
  while (view.status === "fitting") {
    page.show(view.title, headingOf(view), loading("This page changes when the fit is done."));
    await request(`v1/metamodels/${id}?wait_seconds=20`, { signal });
    view = await read("");
  }
  if (view.status === "failed") return page.show(view.title, headingOf(view));

  const [scores, ...pictures] = view.blocks.map((block) => cardOf(block));
  const sensitivity = view.plane.length > 0 && sensitivityCard(read);
  page.show(
    view.title,
    headingOf(view),
    el("div", { class: "cards" }, scores, pictures, sensitivity),
    el("div", { class: "cards" }, explorer(view, read)),
    el(
      "div",
      { class: "cards" },
      view.parameters.map((block) => cardOf(block)),
    ),
  );
}

function headingOf({ title, about, lead, experiment_id, experiment_title }) {
  return [
    el("a", { class: "back", href: `#/experiments/${experiment_id}` }, experiment_title),
    el(
      "header",
      { class: "heading" },
      el("h1", {}, title),
      el("p", { class: "about" }, badge(lead.tone), about),
    ),
    leadOf(lead),
  ];
}

function sensitivityCard(read) {
  const body = el("div", {}, loading("Sampling the metamodel…"));
  const waiting = card({ title: "Sobol indices" }, body);
  read("/sensitivity").then(
    (block) => waiting.replaceWith(cardOf(block)),
    (error) => fill(body, problem(error)),
  );
  return waiting;
}
