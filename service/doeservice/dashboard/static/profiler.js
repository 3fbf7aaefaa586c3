// The what-if profiler, and the contour plot that follows it. The server does the predicting.

import { card } from "./blocks.js";
import { plotBox, setPlot } from "./charts.js";
import { el, fill, loading, problem, prose } from "./dom.js";
import { button, field, numbered, pager, select } from "./forms.js";
import { oneAtATime } from "./live.js";

const CAPTION =
  "Move a slider to see what would happen. Each curve is the prediction along one factor while " +
  "the others stay where they are, with its 95% band. Factors in an equality, such as the " +
  "shares of a mixture, make room for each other.";

const SERIES_CAPTION =
  "Move a slider to see what would happen to the curve. Its 95% band holds at each place by " +
  "itself, and leaves out the noise of a new run.";

/** Two cards that share one point: `at` has the factors that have been moved, the latest last. */
export function explorer(view, read) {
  const at = new Map();
  const ask = (part, json) =>
    read(part, { ...json, at: Object.fromEntries(at), moved: [...at.keys()].at(-1) });
  const contour = view.plane.length > 0 && !view.is_series && contourCard(view, ask);
  return [profilerCard(view, at, ask, () => contour && contour.refresh()), contour.node];
}

function profilerCard(view, at, ask, onsettle) {
  const { sliders, sliders_at_once: pageSize, span } = view;
  const readout = el("output", { class: "readout" });
  const warnings = el("div");
  const grid = el("div", { class: "panels" });
  // A series has one plot for all the sliders, and a single number has one for each.
  const curve = view.is_series && plotPlace(`The predicted ${view.response}`);
  let panels = [];
  let moveCount = 0;

  const refresh = oneAtATime(async () => {
    const [asked, movesBefore] = [panels, moveCount];
    try {
      const profile = await ask("/profile", { factors: asked.map(({ factor }) => factor), span });
      // An answer that a later move has overtaken must not pull the sliders back.
      if (movesBefore === moveCount) follow(profile.tied);
      fill(
        readout,
        el("span", {}, view.response),
        el("strong", {}, profile.prediction),
        el("span", {}, profile.interval),
      );
      fill(
        warnings,
        profile.warnings.map((each) => el("p", { class: "caution" }, each)),
      );
      profile.plots.forEach((plot, place) => (curve || asked[place]).show(plot));
    } catch (error) {
      fill(warnings, problem(error));
    }
  });
  const follow = (tied) => {
    for (const [factor, value] of Object.entries(tied)) {
      at.set(factor, value);
      panels.find((panel) => panel.factor === factor)?.showValue(Number(value.toPrecision(6)));
    }
  };
  const onmove = () => {
    moveCount += 1;
    refresh();
  };
  const showPage = () => {
    const first = Number(pages.cursor());
    panels = sliders
      .slice(first, first + pageSize)
      .map((each) => panelFor(each, at, { onmove, onsettle, hasPlot: !curve }));
    fill(
      grid,
      panels.map(({ node }) => node),
    );
    pages.show(first + pageSize < sliders.length ? String(first + pageSize) : null);
    refresh();
  };
  const pages = pager(showPage);
  const reset = button("Reset", () => {
    at.clear();
    moveCount += 1;
    showPage();
    onsettle();
  });
  showPage();
  const tools = el("div", { class: "toolbar" }, readout, pages.node, reset);
  const caption = (curve ? SERIES_CAPTION : CAPTION) + view.sliders_note;
  return card(
    { title: "Profiler", caption, wide: true },
    tools,
    curve.node,
    grid,
    warnings,
  );
}

/** Room for a plot that comes later, and is then replaced many times. */
function plotPlace(label, options) {
  const node = el("div", { class: "reserved" });
  const show = (plot) => {
    if (node.firstChild) setPlot(node.firstChild, plot);
    else node.append(plotBox(plot, label, options));
  };
  return { node, show };
}

function panelFor({ factor, values, levels, start, is_whole }, at, { onmove, onsettle, hasPlot }) {
  const slider = el("input", {
    type: "range",
    min: 0,
    max: values.length - 1,
    "aria-label": factor,
  });
  const label = { "aria-label": `Value of ${factor}` };
  const limits = { min: values[0], max: values.at(-1) };
  const exact = levels
    ? select(numbered(levels), label)
    : el("input", { type: "number", step: "any", ...limits, ...label });

  const showValue = (value) => {
    const distances = values.map((each) => Math.abs(each - value));
    slider.value = distances.indexOf(Math.min(...distances));
    slider.ariaValueText = levels?.[value] ?? String(value);
    exact.value = value;
  };
  const move = (value) => {
    at.delete(factor);
    at.set(factor, value);
    showValue(value);
    onmove();
  };
  slider.oninput = () => move(values[slider.value]);
  slider.onchange = onsettle;
  exact.onchange = () => {
    const typed = exact.value === "" ? start : Number(exact.value);
    move(Math.min(Math.max(is_whole ? Math.round(typed) : typed, limits.min), limits.max));
    onsettle();
  };
  showValue(at.get(factor) ?? start);

  const picture = plotPlace(`The prediction against ${factor}`, { small: true });
  const heading = hasPlot ? picture.node : el("div", { class: "slider" }, factor);
  return {
    factor,
    show: picture.show,
    showValue,
    node: el("div", {}, heading, el("div", { class: "slider" }, slider, exact)),
  };
}

function contourCard({ sliders, plane }, ask) {
  const names = sliders.map(({ factor }) => factor);
  const picture = el("div", {}, loading("Predicting…"));
  const [across, up] = plane.map((name) => {
    const choice = select(numbered(names));
    choice.value = names.indexOf(name);
    return choice;
  });
  const shows = select([
    ["predicted", "Prediction"],
    ["std_error", "Standard error"],
  ]);
  const tools = el(
    "div",
    { class: "toolbar" },
    field("Across", across),
    field("Up", up),
    field("Show", shows),
  );
  const node = card({ title: "Contour plot", wide: true }, tools, picture);

  const refresh = oneAtATime(async () => {
    try {
      const factors = [names[across.value], names[up.value]];
      const { caption, plot } = await ask("/contour", { factors, shows: shows.value });
      fill(node.querySelector(".caption"), prose(caption));
      if (plot && picture.querySelector(".plot")) setPlot(picture.firstChild, plot);
      else fill(picture, plot && plotBox(plot, "Contour plot"));
    } catch (error) {
      fill(picture, problem(error));
    }
  });
  let before = [across.value, up.value];
  tools.onchange = () => {
    // Choosing the factor that is on the other axis swaps the two.
    if (across.value === up.value) [up.value, across.value] = before;
    before = [across.value, up.value];
    refresh();
  };
  refresh();
  return { node, refresh };
}
