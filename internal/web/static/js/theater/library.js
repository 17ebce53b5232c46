// The library: a folder or the results of a search, and what was left half watched.

import { withName } from "../api.js";
import { el, setText, update } from "../dom.js";
import { count, number } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../route.js";
import { decode, labelOf, sameName, segments } from "./names.js";
import { reveal } from "./pictures.js";
import * as positions from "./positions.js";
import { tile } from "./tiles.js";

// A long folder is drawn so many entries at a time, as the reader gets there.
const batch = 60;
const mostResumed = 4;
const typingMs = 150;

function describe({ folder, search, entries, total, truncated, stale, incomplete }) {
  const notes = [];
  if (search) {
    if (!total) notes.push("Nothing has all of these words.");
    else notes.push(total > entries.length ? `The best ${number(entries.length)} of ${count(total, "result")}. Add a word to narrow them down.` : `${count(total, "result")}.`);
    if (incomplete) notes.push("Some folders have not been searched yet.");
  } else if (!entries.length) {
    notes.push(folder ? "This folder is empty." : "There are no libraries yet. The operator adds one with coproxy serve --origin.");
  }
  if (stale) notes.push("The origin has not answered, so this list may be out of date. Videos marked “Plays offline” do not need it.");
  if (truncated) notes.push("This folder has more entries than can be listed.");
  return notes.join(" ");
}

// mountLibrary calls onSearch(words) as they are typed. With onPrefetch, each folder
// has a button that calls it.
export function mountLibrary(root, { onSearch, onPrefetch }) {
  let shown = { folder: null, entries: [] };
  let watch = "";
  let drawn = batch;
  let typing;

  const heading = el("h2", { tabindex: -1 }, "Library");
  const m3u = el("a", { class: "button small", download: true, title: "This folder as a playlist for VLC or mpv", hidden: true }, icon("list"), "Playlist");
  const prefetch = el("button", { class: "small for-operator", hidden: true, onclick: () => onPrefetch(`${segments(shown.folder).map(decode).join("/")}/`) }, icon("save"), "Have it ready by…");
  const field = el("input", {
    type: "search", placeholder: "Search all libraries", "aria-label": "Search all libraries", maxlength: 200, autocomplete: "off",
    oninput() {
      clearTimeout(typing);
      typing = setTimeout(submit, typingMs);
    },
  });
  const form = el("form", { role: "search", onsubmit: submit }, icon("search"), field);
  const trail = el("nav", { class: "trail", "aria-label": "Folders above" });
  const resumed = el("ul", { class: "tiles" });
  const resume = el("section", { class: "resume", "aria-label": "Continue watching", hidden: true },
    el("header", {}, el("h3", {}, "Continue watching"), el("button", { class: "link", onclick: forget }, "Forget what I watched")), resumed);
  const list = el("ul", { class: "tiles entries" });
  const note = el("p", { class: "quiet", role: "status" }, "Loading…");
  const more = el("button", { class: "more", hidden: true, onclick: () => extend(true) }, "Show more");
  const retry = el("button", { class: "retry", hidden: true }, "Try again");
  const scroller = el("div", { class: "scroller" }, list, more);
  root.append(el("header", {}, heading, el("div", { class: "actions" }, prefetch, m3u)), form, resume, trail, note, scroller, retry);
  new IntersectionObserver(([{ isIntersecting }]) => isIntersecting && document.activeElement !== more && extend(false)).observe(more);

  function submit(event) {
    event?.preventDefault();
    clearTimeout(typing);
    typing = null;
    onSearch(field.value.trim());
  }

  function forget() {
    positions.forgetAll();
    draw();
    heading.focus();
  }

  function extend(focus) {
    const first = drawn;
    drawn += batch;
    draw();
    if (focus) list.children[first]?.firstChild.focus();
  }

  function draw() {
    const { folder, search, entries, top } = shown;
    const left = positions.byName();
    update(list, entries.slice(0, drawn).map((entry) => tile(entry, {
      href: link(entry.folder ? { watch, folder: entry.name } : { watch: entry.name, search }),
      playing: entry.kind === "video" && sameName(entry.name, watch), position: left.get(decode(entry.name)), placed: Boolean(search),
    })));
    const unfinished = watch || search || (folder && !top) ? [] : [...left.values()].filter(({ finished }) => !finished).slice(0, mostResumed);
    update(resumed, unfinished.map((position) =>
      tile({ ...position, kind: "video", title: String(position.title || labelOf(position.name)) }, { href: link({ watch: position.name }), position })));
    resume.hidden = !unfinished.length;
    more.hidden = drawn >= entries.length;
    reveal(root);
  }

  // enter shows other entries. Focus moves to the heading if its link goes away.
  function enter(next, watching, message) {
    const focused = root.contains(document.activeElement) && document.activeElement;
    const moved = next.folder !== shown.folder || next.search !== shown.search;
    [shown, watch] = [next, watching];
    if (!typing && field.value.trim() !== (next.search ?? "")) field.value = next.search ?? "";
    const current = next.entries.findIndex(({ name }) => watch && sameName(name, watch));
    drawn = Math.max(moved ? batch : drawn, current + 2);
    const parts = segments(next.folder ?? "");
    update(trail, ["All libraries", ...parts].map((part, depth) =>
      el("a", { href: link({ watch, folder: parts.slice(0, depth).join("/") }), "aria-current": !next.search && depth === parts.length && "location" }, el("bdi", {}, decode(part)))));
    m3u.href = withName("/playlist.m3u", next.folder);
    m3u.hidden = !next.folder || !next.entries.length;
    prefetch.hidden = m3u.hidden || !onPrefetch;
    setText(note, message);
    draw();
    const playing = list.querySelector("[aria-current]");
    if (playing) scroller.scrollTop = playing.offsetTop - scroller.clientHeight / 3;
    else if (moved) scroller.scrollTop = 0;
    if (focused && !focused.isConnected) (playing || heading).focus({ preventScroll: true });
  }

  return {
    // show takes a folder's listing or a search's results. top marks the only library.
    show(content, watching) {
      retry.hidden = true;
      enter(content, watching, describe(content));
    },
    fail({ folder, search }, message, watching, again) {
      retry.hidden = false;
      retry.onclick = again;
      enter({ folder, search, entries: [] }, watching, message);
    },
    busy: (on) => list.setAttribute("aria-busy", on),
    focusSearch() {
      field.focus();
      field.select();
    },
  };
}
