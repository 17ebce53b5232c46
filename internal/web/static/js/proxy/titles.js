// The plan, and each title's layout as planned and as held.

import { byId, el, meter, setText } from "../dom.js";
import { number, percent, size } from "../format.js";
import { link } from "../route.js";
import { decode, labelOf, parentOf } from "../theater/names.js";
import { showTable } from "./table.js";

function layout(label, title, prefix, peers) {
  // Peers may hold copies of what others hold too, so the sum can pass the size.
  const beyond = Math.min(peers, Math.max(0, title.size - prefix));
  const words = `${label}: ${size(prefix)} on proxies, ${size(peers)} on peers`;
  return el("div", { class: "layout", role: "img", "aria-label": words, title: words },
    el("span", { class: "quiet" }, label),
    meter(["prefix", prefix / title.size], ["peers", beyond / title.size]),
    el("span", { class: "quiet number" }, percent(prefix + beyond, title.size)));
}

function describePlan({ version, cost, uncached_cost }) {
  if (!version) return "No plan yet: the caches keep what passes through them.";
  if (!(uncached_cost > 0)) return "A plan says who should hold what.";
  return `With the current plan, traffic should cost ${percent(cost, uncached_cost)} of what it would with no cache.`;
}

export function showTitles({ status, titles }) {
  setText(byId("plan"), describePlan(status.plan));
  const rows = [...(titles ?? [])].sort((a, b) => b.viewings - a.viewings).map((title) => ({
    key: title.name,
    cells: () => [
      [el("a", { href: link({ watch: title.name }) }, el("bdi", {}, labelOf(title.name))), el("small", {}, decode(parentOf(title.name)))],
      number(Math.max(title.viewings > 0 ? 1 : 0, Math.round(title.viewings))),
      size(title.size),
      [layout("Planned", title, title.planned_prefix, title.planned_peers), layout("Held", title, title.held_prefix, title.held_peers)],
    ],
  }));
  showTable(byId("titles"), [["Title"], ["Recent viewings", "number"], ["Size", "number"], ["Cached", "layouts"]], rows,
    "No title has been watched or prefetched yet.");
}
