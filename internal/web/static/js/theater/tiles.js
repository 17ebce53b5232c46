// One entry of the library, as a link with its picture and its facts.

import { el, meter } from "../dom.js";
import { clock, percent, size } from "../format.js";
import { icon } from "../icons.js";
import { downloadURL, placeOf } from "./names.js";
import { picture } from "./pictures.js";

// A video that has no picture yet is told from its neighbours by a colour.
const hueOf = (text) => [...text].reduce((hue, letter) => (hue * 31 + letter.codePointAt(0)) % 360, 7);

function thumbnail(entry, position) {
  const seconds = entry.duration_ms / 1000 || position?.duration;
  return el("span", { class: "thumb", style: { "--hue": hueOf(entry.name) } },
    icon("video"), picture(entry),
    seconds > 0 && el("span", { class: "length" }, clock(Math.round(seconds))),
    position && meter(["watched", position.finished ? 1 : position.seconds / position.duration]));
}

// tile takes the link's target, where the video was left, and whether to name its folder.
export function tile(entry, { href, playing, position, placed }) {
  const video = entry.kind === "video";
  const facts = [
    placed && placeOf(entry.name),
    position && (position.finished ? "Watched" : `${percent(position.seconds, position.duration)} watched`),
    !position && !entry.folder && entry.size > 0 && size(entry.size),
  ].filter(Boolean);
  return el("li", { class: video ? "tile" : "row" },
    el("a", {
      href: entry.kind === "file" ? downloadURL(entry.name) : href, download: entry.kind === "file",
      class: entry.kind, "aria-current": playing && "true", title: entry.label,
    },
    video ? thumbnail(entry, position) : icon(entry.kind),
    el("span", { class: "about" },
      el("bdi", { class: "name" }, entry.title),
      facts.length > 0 && el("bdi", { class: "quiet" }, facts.join(" · ")),
      entry.ready && el("span", { class: "ready" }, icon("check"), "Plays offline"))));
}
