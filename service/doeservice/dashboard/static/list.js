// The list of experiments.

import { request } from "./api.js";
import { badge, el, fill, moment } from "./dom.js";
import { pager } from "./forms.js";
import { howToStart } from "./guides.js";
import { poll } from "./live.js";
import { progressOf } from "./progress.js";

const PAGE_SIZE = 25;

export function showList(page) {
  const list = el("ul", { class: "experiments card" });
  const start = howToStart();
  const pages = pager(() => refresh());
  const heading = el(
    "header",
    { class: "heading" },
    el("h1", {}, "Experiments"),
    el(
      "div",
      { class: "buttons" },
      el("a", { class: "button primary", href: "#/new" }, "New experiment"),
    ),
  );

  const step = async () => {
    const query = new URLSearchParams({ limit: PAGE_SIZE, cursor: pages.cursor() });
    const { items, next_cursor } = await request(`dashboard/experiments?${query}`, {
      signal: page.signal,
    });
    showRows(list, items);
    pages.show(next_cursor);
    list.hidden = !items.length;
    start.hidden = items.length > 0;
    if (!list.isConnected) page.show("Experiments", heading, list, start, pages.node);
  };
  const refresh = poll(page.signal, step, page.fail);
}

/** Rows that are there already stay in place, so that a link does not lose the focus. */
function showRows(list, items) {
  const ids = new Set(items.map(({ id }) => id));
  for (const row of [...list.children]) if (!ids.has(row.dataset.id)) row.remove();
  items.forEach((item, at) => {
    if (list.children[at]?.dataset.id !== item.id) {
      list.insertBefore(newRow(item), list.children[at] ?? null);
    }
    const row = list.children[at];
    const link = row.querySelector("a");
    if (link.textContent !== item.title) link.textContent = item.title;
    fill(row.querySelector(".state"), badge(item.status), progressOf(item));
  });
}

function newRow({ id, method_title, created_at }) {
  const name = el(
    "div",
    { class: "name" },
    el("a", { href: `#/experiments/${id}` }),
    el("p", { class: "about" }, `${method_title} · `, moment(created_at)),
  );
  return el("li", { "data-id": id }, name, el("div", { class: "state" }));
}
