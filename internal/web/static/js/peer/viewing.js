// Follows the viewing of the title in the player.

import { get, withName } from "../api.js";
import { byId, fact, setText, update } from "../dom.js";
import { count, percent, size, span } from "../format.js";
import { poll } from "../poll.js";
import { mountMap } from "./map.js";
import { plot } from "./plot.js";
import { describe } from "./suppliers.js";

const total = (suppliers) => suppliers.reduce((sum, { bytes }) => sum + bytes, 0);

function showFigures(viewing, suppliers) {
  const all = total(suppliers);
  const uplink = total(suppliers.filter(({ kind }) => kind === "origin"));
  const { known, carried, delay_ms, buffer_bytes } = viewing.admission;
  setText(byId("share"), percent(all - uplink, all));
  setText(byId("summary"), `${size(all)} from ${count(suppliers.length, "source")}${viewing.estimated ? " · times are estimated" : ""}`);
  update(byId("admission"), [
    fact("Started in", all ? span(viewing.startup_ms) : "–"),
    fact("Stalls", viewing.stalls ? `${viewing.stalls}, for ${span(viewing.stalled_ms)}` : "None"),
    fact("Wait needed", known ? span(delay_ms) : "–"),
    fact("Buffer needed", known ? size(buffer_bytes) : "–"),
    fact("Can play from", !known ? "–" : carried ? "Caches alone" : "Caches and origin"),
  ]);
}

// mountViewing returns the function that tells it which title to follow.
export function mountViewing(video) {
  const drawMap = mountMap(video);
  const connections = byId("connections");
  connections.open = matchMedia("(min-width: 60rem)").matches;
  let name = "";
  let last = { bytes: -1, position: -1 };

  function hide() {
    byId("viewing").hidden = connections.hidden = true;
  }

  const refresh = poll(async (signal) => {
    const asked = name;
    if (!asked) return null;
    // There is no viewing until the player's first request, and the masthead
    // reports a peer that does not answer.
    const viewing = await get(withName("/api/viewing", asked), { signal }).catch(() => null);
    if (!viewing || asked !== name) return video.error ? 2000 : 500;

    const suppliers = describe(viewing.suppliers ?? []);
    const links = (viewing.connections ?? []).filter(({ supplier }) => suppliers[supplier]);
    byId("viewing").hidden = false;
    connections.hidden = !links.length;
    showFigures(viewing, suppliers);
    drawMap(viewing, suppliers);
    if (connections.open) update(byId("plots"), links.map((link) => plot(link, suppliers[link.supplier], viewing.now_ms)));

    const now = { bytes: total(suppliers), position: viewing.position_ms };
    const still = video.paused && now.bytes === last.bytes && now.position === last.position;
    last = now;
    return still ? 2000 : 500;
  });

  connections.addEventListener("toggle", refresh);
  video.addEventListener("play", refresh);
  video.addEventListener("seeked", refresh);

  return (next) => {
    name = next;
    hide();
    refresh();
  };
}
