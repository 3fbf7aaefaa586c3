// The report: the blocks of the live pages, read from the file itself.

import { cardOf, leadOf } from "./blocks.js";
import { badge, el, fill } from "./dom.js";
import { progressOf } from "./progress.js";

const { heading, chapters } = JSON.parse(document.getElementById("content").textContent);

function chapterOf({ title, about, view }) {
  return el(
    "article",
    {},
    title &&
      el("header", { class: "chapter" }, el("h2", {}, title), el("p", { class: "about" }, about)),
    view.lead && leadOf(view.lead),
    el(
      "div",
      { class: "cards" },
      view.blocks.map((block) => cardOf(block)),
    ),
  );
}

fill(
  document.querySelector("main"),
  el(
    "header",
    { class: "heading" },
    el("h1", {}, heading.title),
    el("p", { class: "about" }, badge(heading.status), `${heading.method_title} · ${heading.size}`),
  ),
  progressOf(heading),
  chapters.map(chapterOf),
);

// Printing does not wait for charts to be redrawn, so the page is scaled to the paper as it is.
const PAPER_PIXELS = 700;
const { style } = document.body;
addEventListener("beforeprint", () => {
  const width = document.querySelector("main").offsetWidth;
  Object.assign(style, { width: `${width}px`, zoom: PAPER_PIXELS / width });
});
addEventListener("afterprint", () => Object.assign(style, { width: "", zoom: "" }));
