// Creating an experiment, from a form or from pasted JSON.

import { request } from "./api.js";
import { el, fill, prose } from "./dom.js";
import { factorRows } from "./factors.js";
import { attempt, button, field, numberIn, optionsOf, select } from "./forms.js";

const SEEDS = [
  ["independent", "Independent"],
  ["common", "Common to all scenarios"],
  ["antithetic", "Antithetic pairs"],
];

export async function showCreation(page) {
  const form = guidedForm(await request("dashboard/methods", { signal: page.signal }));
  const json = el("textarea", { rows: 20, spellcheck: "false", class: "code" });
  const help = "The body of POST /v1/experiments. It takes every option; the API page lists them.";
  const pasted = el(
    "div",
    { class: "card", hidden: true },
    field("Experiment as JSON", json, help),
  );
  const outlet = el("div");

  let written = "";
  const toggle = button("Edit as JSON", () => {
    pasted.hidden = !pasted.hidden;
    form.node.hidden = !pasted.hidden;
    toggle.textContent = pasted.hidden ? "Edit as JSON" : "Back to the form";
    // What somebody has typed here is never written over.
    if (json.value === written) json.value = written = JSON.stringify(form.read(), null, 2);
    fill(outlet);
  });
  const create = async () => {
    // Pasted text goes as it is: parsing would round long integers and hide repeated fields.
    const body = pasted.hidden ? JSON.stringify(form.read()) : json.value.trim() || "{}";
    form.mark([]);
    try {
      const { id } = await request("v1/experiments", { body });
      location.hash = `#/experiments/${id}`;
    } catch (error) {
      if (pasted.hidden) form.mark(error.errors ?? []);
      throw error;
    }
  };
  const submit = el("button", { class: "primary" }, "Create experiment");
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(submit, outlet, create);
  };
  page.show(
    "New experiment",
    el("a", { class: "back", href: "#/" }, "Experiments"),
    el(
      "header",
      { class: "heading" },
      el("h1", {}, "New experiment"),
      el("div", { class: "buttons" }, toggle),
    ),
    el(
      "form",
      { class: "creation", novalidate: true, onsubmit },
      form.node,
      pasted,
      outlet,
      submit,
    ),
  );
}

function guidedForm(methods) {
  const name = el("input", { "data-pointer": "/name", autocomplete: "off" });
  const responses = el("textarea", { "data-pointer": "/responses", rows: 2, placeholder: "y" });
  const count = el("input", { "data-pointer": "/replication", inputmode: "numeric" });
  const seeds = select(SEEDS, { "data-pointer": "/replication/seeds" });
  const factors = factorRows();
  const design = designFields(methods, (method) => factors.showSigns(method.uses_signs));
  const seedsField = field("Seeds", seeds, "Common seeds sharpen comparisons between scenarios.");
  const showSeeds = () => (seedsField.hidden = !count.value.trim());
  count.oninput = showSeeds;
  showSeeds();

  const part = (title, ...fields) =>
    el("section", { class: "card" }, el("h2", {}, title), ...fields);
  const row = (...fields) => el("div", { class: "fields" }, ...fields);
  const node = el(
    "div",
    {},
    part(
      "Study",
      row(
        field("Name", name, "Optional."),
        field("Responses", responses, "The simulator's outputs, one a line."),
      ),
    ),
    part("Factors", factors.node),
    part("Method", row(design.fields)),
    part(
      "Randomness",
      row(
        field(
          "Replications",
          count,
          "Runs of each scenario. Leave it empty if the simulator is deterministic.",
        ),
        seedsField,
      ),
    ),
  );

  const read = () => {
    const names = responses.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    const replications = numberIn(count);
    return {
      name: name.value.trim() || undefined,
      factors: factors.read(),
      responses: names.length ? names.map((each) => ({ name: each })) : undefined,
      design: design.read(names),
      replication:
        replications === undefined ? undefined : { count: replications, seeds: seeds.value },
    };
  };
  return { node, read, mark: (errors) => markFields(node, errors) };
}

function designFields(methods, onchoice) {
  const groups = [...new Set(methods.map(({ group }) => group))].map((label) => {
    const own = methods.filter(({ group }) => group === label);
    return el("optgroup", { label }, optionsOf(own.map(({ name, title }) => [name, title])));
  });
  const choice = el("select", { "data-pointer": "/design" }, groups);
  const budget = el("input", { inputmode: "numeric", placeholder: "default" });
  const goal = select([
    ["minimize", "Minimize"],
    ["maximize", "Maximize"],
  ]);
  const fields = [
    field("Method", choice),
    field("Budget", budget),
    field("Goal", goal, "For the first response."),
  ];
  const chosen = () => methods.find(({ name }) => name === choice.value);

  choice.onchange = () => {
    const method = chosen();
    fill(fields[0].querySelector("small"), prose(method.description));
    fill(fields[1].querySelector("label"), method.budget_title);
    fill(fields[1].querySelector("small"), prose(method.budget_help ?? ""));
    budget.dataset.pointer = `/design/${method.budget}`;
    fields[1].hidden = !method.budget;
    fields[2].hidden = !method.has_goal;
    onchoice(method);
  };
  choice.value = "screening";
  choice.onchange();

  const read = (responses) => {
    const method = chosen();
    return {
      method: method.name,
      ...(method.budget && { [method.budget]: numberIn(budget) }),
      ...(method.has_goal && { goal: goal.value, response: responses[0] }),
    };
  };
  return { fields, read };
}

/** Put each of the API's errors below the field whose pointer comes closest to it. */
function markFields(form, errors) {
  for (const note of form.querySelectorAll(".fault")) note.remove();
  const controls = [...form.querySelectorAll("[data-pointer]")].filter((each) => each.offsetParent);
  for (const control of controls) control.removeAttribute("aria-invalid");
  controls.sort((one, other) => other.dataset.pointer.length - one.dataset.pointer.length);
  for (const { pointer, detail } of errors) {
    const control = controls.find((each) => `${pointer}/`.startsWith(`${each.dataset.pointer}/`));
    control?.setAttribute("aria-invalid", "true");
    control?.after(el("small", { class: "fault" }, prose(detail)));
  }
  form.querySelector("[aria-invalid]")?.focus();
}
