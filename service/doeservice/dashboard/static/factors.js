// The rows of factors in the form for a new experiment.

import { el } from "./dom.js";
import { button, field, numberIn, select } from "./forms.js";

const TYPES = [
  ["continuous", "Continuous"],
  ["log", "Continuous, log scale"],
  ["integer", "Integer"],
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
    sign: select(SIGNS),
  };
  const { name, type, low, high, levels, sign } = controls;
  const remove = button("Remove", onremove);
  const node = el(
    "div",
    { class: "factor", role: "group" },
    field("Name", name),
    field("Type", type),
    field("Low", low),
    field("High", high),
    field("Levels, with commas", levels),
    field("Effect on the response", sign),
    remove,
  );
  const showType = () => {
    levels.parentNode.hidden = type.value !== "categorical";
    low.parentNode.hidden = high.parentNode.hidden = type.value === "categorical";
  };
  levels.parentNode.classList.add("double");
  showType();

  const values = () => {
    if (type.value === "categorical") return { levels: levelsIn(levels.value) };
    const kind = { log: { scale: "log" }, integer: { type: "integer" } }[type.value];
    return { ...kind, low: numberIn(low), high: numberIn(high) };
  };
  return {
    node,
    read: (hasSign) => ({
      name: name.value.trim() || undefined,
      ...values(),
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

/** Numbers if all of them are written as numbers, so that "007" stays text. */
function levelsIn(text) {
  const levels = text
    .split(",")
    .map((level) => level.trim())
    .filter(Boolean);
  return levels.every((level) => /^-?(0|[1-9]\d{0,14})(\.\d+)?$/.test(level))
    ? levels.map(Number)
    : levels;
}
