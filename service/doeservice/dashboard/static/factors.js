// The rows of factors in the form for a new experiment.

import { el } from "./dom.js";
import { button, field, numberIn, select } from "./forms.js";

const TYPES = [
  ["continuous", "Continuous"],
  ["log", "Continuous, log scale"],
  ["integer", "Integer"],
  ["step", "In steps"],
  ["values", "Listed numbers"],
  ["categorical", "Categorical"],
];
const SIGNS = [
  ["+", "Raises"],
  ["-", "Lowers"],
  ["unknown", "Unknown"],
];

export function factorRows() {
  let rows = [];
  let hasSigns = false;
  const list = el("div");
  const update = () => rows.forEach((row, at) => row.update(at, hasSigns, rows.length > 1));

  const add = () => {
    const row = factorRow(() => {
      rows = rows.filter((each) => each !== row);
      row.node.remove();
      update();
      adder.focus();
    });
    rows.push(row);
    list.append(row.node);
    update();
    return row;
  };
  const adder = button("Add a factor", () => add().node.querySelector("input").focus());
  add();
  return {
    node: el("div", {}, list, adder),
    read: () => rows.map((row) => row.read(hasSigns)),
    showSigns(areWanted) {
      hasSigns = areWanted;
      update();
    },
  };
}

function factorRow(onremove) {
  const controls = {
    name: el("input", { autocomplete: "off" }),
    type: select(TYPES, { onchange: () => showType() }),
    low: el("input", { autocomplete: "off" }),
    high: el("input", { autocomplete: "off" }),
    levels: el("input", { autocomplete: "off", placeholder: "FIFO, SPT" }),
    step: el("input", { autocomplete: "off" }),
    values: el("input", { autocomplete: "off", placeholder: "1, 2, 4, 8" }),
    nominal: el("input", { autocomplete: "off", placeholder: "optional" }),
    sign: select(SIGNS),
  };
  const { name, type, low, high, levels, step, values, nominal, sign } = controls;
  const remove = button("Remove", onremove);
  const node = el(
    "div",
    { class: "factor", role: "group" },
    field("Name", name),
    field("Type", type),
    field("Low", low),
    field("High", high),
    field("Step", step),
    field("Levels, with commas", levels),
    field("Values, with commas", values),
    field("Nominal", nominal),
    field("Effect on the response", sign),
    remove,
  );
  const showType = () => {
    levels.parentNode.hidden = type.value !== "categorical";
    values.parentNode.hidden = type.value !== "values";
    step.parentNode.hidden = type.value !== "step";
    low.parentNode.hidden = high.parentNode.hidden = ["categorical", "values"].includes(type.value);
  };
  levels.parentNode.classList.add("double");
  values.parentNode.classList.add("double");
  showType();

  const range = () => {
    if (type.value === "categorical") {
      const listed = levelsIn(levels.value);
      const text = nominal.value.trim() || undefined;
      return { levels: listed, nominal: typeof listed[0] === "number" ? numberIn(nominal) : text };
    }
    if (type.value === "values") {
      return { values: itemsIn(values.value).map((value) => numberIn({ value })) };
    }
    if (type.value === "step") {
      return { low: numberIn(low), high: numberIn(high), step: numberIn(step) };
    }
    const kind = { log: { scale: "log" }, integer: { type: "integer" } }[type.value];
    return { ...kind, low: numberIn(low), high: numberIn(high) };
  };
  return {
    node,
    read: (hasSign) => ({
      name: name.value.trim() || undefined,
      nominal: numberIn(nominal),
      ...range(),
      sign: hasSign ? sign.value : undefined,
    }),
    update(at, hasSign, mayGo) {
      node.ariaLabel = `Factor ${at + 1}`;
      for (const [key, control] of Object.entries(controls)) {
        control.dataset.pointer = `/factors/${at}/${key}`;
      }
      sign.parentNode.hidden = !hasSign;
      remove.hidden = !mayGo;
    },
  };
}

function itemsIn(text) {
  return text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);
}

/** Numbers if all of them are written as numbers, so that "007" stays text. */
function levelsIn(text) {
  const levels = itemsIn(text);
  return levels.every((level) => /^-?(0|[1-9]\d{0,14})(\.\d+)?$/.test(level))
    ? levels.map(Number)
    : levels;
}
