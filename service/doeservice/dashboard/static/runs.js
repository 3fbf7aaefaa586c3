// An experiment's runs, a page at a time.

import { request } from "./api.js";
import { card, tableOf } from "./blocks.js";
import { el, fill, loading, renew } from "./dom.js";
import { attempt, button, field, pager, select } from "./forms.js";
import { livePart } from "./live.js";

const STATUSES = ["pending", "leased", "completed", "failed", "infeasible", "excluded"];

export function runsCard(page, id, read, onchange) {
  const body = el("div", {}, loading("Reading the runs…"));
  const outlet = el("div");
  const pages = pager(() => part.refresh());
  const choices = [["", "any"], ...STATUSES.map((status) => [status, status])];
  const filter = select(choices, { onchange: pages.restart });
  const tools = el("div", { class: "toolbar" }, field("Status", filter), pages.node);
  const node = card({ title: "Runs", wide: true }, tools, outlet, body);

  const addRetry = (cells, run) => {
    const cell = cells.find((each) => each.querySelector(".badge.failed"));
    const retry = async ({ target }) => {
      const act = () => request(`v1/experiments/${id}/runs/${run}/retry`, { json: {} });
      if (await attempt(target, outlet, act)) onchange();
    };
    cell?.append(button("Retry", retry, { class: "slim" }));
  };

  const part = livePart(page.signal, body, async () => {
    const query = new URLSearchParams({ cursor: pages.cursor() });
    if (filter.value) query.set("status", filter.value);
    const { table, next_cursor } = await read(`/runs?${query}`);
    const fresh = tableOf(table, addRetry);
    if (!fresh.isEqualNode(body.firstChild)) renew(body.firstChild, fresh);
    fill(node.querySelector(".caption"), table.caption);
    pages.show(next_cursor);
  });
  return { node: el("div", { class: "cards" }, node), ...part };
}
