// Drawing the server's figures with Plotly. Their text arrives escaped.

import { el, fill, problem } from "./dom.js";

const AXIS = {
  automargin: true,
  gridcolor: "#e9edf1",
  zerolinecolor: "#aab3bd",
  // Powers of ten would be set with inline styles, which the security policy refuses.
  exponentformat: "e",
  minorloglabels: "complete",
  separatethousands: true,
  minexponent: 5,
  ticklabelstandoff: 4,
  title: { standoff: 10 },
};
const THEME = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#46525f" },
  margin: { l: 10, r: 14, t: 16, b: 10 },
  xaxis: AXIS,
  yaxis: AXIS,
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemdoubleclick: false },
  hovermode: "closest",
  hoverlabel: {
    bgcolor: "#1c2530",
    bordercolor: "#1c2530",
    font: { color: "white" },
    align: "left",
  },
  // On a touch screen a drag has to scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
};
const CONFIG = {
  displaylogo: false,
  displayNotifier: false,
  modeBarButtons: [["resetScale2d", "toImage"]],
  showSendToCloud: false,
  showTips: false,
  typesetMath: false,
  toImageButtonOptions: { filename: "figure", scale: 2 },
};

const plots = new WeakMap();
let library;

/** Plotly is large, so only pages with charts load it. The report has it inside. */
export function plotly() {
  library ??= globalThis.Plotly
    ? Promise.resolve(globalThis.Plotly)
    : new Promise((resolve, reject) => {
        const onerror = () => {
          library = null;
          reject(new Error("The chart library could not be loaded. Reload the page."));
        };
        const onload = () => resolve(globalThis.Plotly);
        document.head.append(
          el("script", { src: "dashboard/static/plotly.min.js", onload, onerror }),
        );
      });
  return library;
}

// It fires when a box is first laid out, when it is resized, and when it leaves the page.
const sizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.isConnected) {
      redraw(target);
    } else {
      sizes.unobserve(target);
      globalThis.Plotly?.purge(target);
    }
  }
});

export function plotBox(plot, label, { small = false } = {}) {
  const box = el("div", { class: small ? "plot small" : "plot", role: "img", "aria-label": label });
  box.setAttribute("aria-busy", "true");
  setPlot(box, plot);
  sizes.observe(box);
  return box;
}

/** Show another figure in a box. The reader's zoom stays while the axes mean the same. */
export function setPlot(box, plot) {
  plots.set(box, plot);
  box.style.minHeight = `${plot.layout.height}px`;
  if (box.isConnected) redraw(box);
}

async function redraw(box) {
  try {
    const Plotly = await plotly();
    // A task for each chart, so that a page with many stays quick to the hand.
    await new Promise((resume) => setTimeout(resume));
    if (!box.clientWidth) return;
    const { traces, layout } = structuredClone(plots.get(box));
    const uirevision = `${layout.xaxis.title.text} ${layout.yaxis.title.text}`;
    const size = { width: box.clientWidth, height: box.clientHeight };
    const sized = { ...layout, ...size, uirevision, template: { layout: THEME } };
    const displayModeBar = box.classList.contains("small") || !THEME.dragmode ? false : "hover";
    await Plotly.react(box, traces, sized, { ...CONFIG, displayModeBar });
  } catch (error) {
    fill(box, problem(error));
  }
  box.removeAttribute("aria-busy");
}
