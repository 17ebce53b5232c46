// The player, and what it offers when the browser or the gateway fails.

import { request } from "../api.js";
import { copyable } from "../copy.js";
import { el, setText } from "../dom.js";
import { clock } from "../format.js";
import { icon } from "../icons.js";
import { attempt } from "../lock.js";
import { link } from "../route.js";
import { keyHelp } from "./keys.js";
import { audio, downloadURL, labelOf, parentOf, placeOf, playlist, videoURL } from "./names.js";
import { remember, resumeAt } from "./positions.js";
import { beside, fetchVTT } from "./subtitles.js";

const rememberEveryMs = 3000;

// probe asks for a byte where a player may have failed: at the start, just past
// the share that it reached, and at the end, where an index may be. It throws
// the gateway's own words.
async function probe(url, share, signal) {
  async function byteAt(offset) {
    const response = await request(url, { signal, headers: { Range: `bytes=${offset}-${offset}` } });
    await response.body?.cancel();
    return Number(response.headers.get("Content-Range")?.split("/")[1]);
  }
  const size = await byteAt(0);
  if (!(size > 1)) return;
  if (share > 0) await byteAt(Math.min(size - 1, Math.floor((share + 0.02) * size)));
  await byteAt(size - 1);
}

// mountPlayer takes openOutside(name) where the daemon can start mpv or VLC.
export function mountPlayer(root, openOutside) {
  const video = el("video", { controls: true, playsinline: true, preload: "auto", hidden: true });
  const cover = el("div", { class: "cover", role: "status" });
  const title = el("h2", { dir: "auto" });
  const folder = el("p", { class: "quiet" });
  const steps = {
    previous: el("a", { class: "button small", rel: "prev", hidden: true }, icon("previous"), "Previous"),
    next: el("a", { class: "button small", rel: "next", hidden: true }, icon("next"), "Next"),
  };
  const upNext = el("a", { class: "button primary up-next", hidden: true });
  const save = el("a", { class: "button small", download: true }, icon("save"), "Save");
  const outcome = el("output", { class: "outcome" });
  const outside = (kind) => openOutside && el("button", {
    class: kind,
    onclick: () => attempt(outcome, "Opening…", async () => {
      await openOutside(name);
      video.pause();
      return "Opened in a player on this computer.";
    }),
  }, icon("outside"), "Open in mpv or VLC");
  const caption = el("div", { class: "caption" },
    el("div", { class: "caption-text" }, title, folder), el("div", { class: "actions" }, steps.previous, steps.next, outside("small"), save), outcome, keyHelp());
  root.append(el("div", { class: "screen" }, video, cover, upNext), caption);

  let name = "";
  let entry = {}; // what the folder's listing says of it
  let remembered = 0;
  let current = new AbortController(); // ends with the title

  function showCover(heading, ...rest) {
    cover.replaceChildren(el("div", {}, el("h3", {}, heading), ...rest));
    cover.hidden = false;
    video.hidden = true;
  }

  function remark(text) {
    outcome.className = "outcome";
    setText(outcome, text);
  }

  // A media error does not say whose fault it was, so ask the gateway.
  async function explain() {
    const { signal } = current;
    const seconds = video.currentTime;
    const { buffered } = video;
    const reached = buffered.length ? Math.max(seconds, buffered.end(buffered.length - 1)) / video.duration : 0;
    const broken = video.error?.code === MediaError.MEDIA_ERR_NETWORK;
    let message = broken ? "The connection broke off while the video was playing." : "";
    try {
      await probe(videoURL(name), reached, signal);
    } catch (failure) {
      message = failure.status === 416 ? "The file is empty." : failure.message;
    }
    if (signal.aborted) return;
    if (message) {
      showCover("This video could not be fetched", el("p", {}, message), el("button", { onclick: () => load(true, seconds) }, "Try again"));
    } else {
      showCover("This browser cannot play this video",
        el("p", {}, "mpv and VLC play most formats. Open this address in one of them."),
        copyable(location.origin + videoURL(name), "The video's address"), outside("primary"));
    }
  }

  function load(play, seconds = 0) {
    cover.hidden = true;
    video.hidden = false;
    video.src = videoURL(name);
    if (seconds) video.currentTime = seconds;
    // Where autoplay is refused the play button is there; other failures reach explain.
    if (play) video.play().catch(() => {});
  }

  video.addEventListener("error", explain);
  video.addEventListener("loadeddata", () => {
    if (!video.videoWidth && !audio.test(name) && !playlist.test(name)) remark("This browser finds sound but no picture that it can show. mpv or VLC may do better.");
  });

  // A video that has not loaded has no position, and must not lose the one that it had.
  function note() {
    remembered = Date.now();
    if (name && video.readyState && (video.played.length || video.currentTime)) remember(entry, video.currentTime, video.duration);
  }

  for (const event of ["pause", "seeked", "ended"]) video.addEventListener(event, note);
  video.addEventListener("timeupdate", () => Date.now() - remembered > rememberEveryMs && note());
  addEventListener("pagehide", note);
  // The next video waits for a click, so that an empty room does not use the uplink.
  for (const event of ["ended", "play", "seeking"]) video.addEventListener(event, () => { upNext.hidden = !video.ended || steps.next.hidden; });

  function startOver() {
    video.currentTime = 0;
    remark("");
    video.focus();
  }

  function open(next, play) {
    note();
    current.abort();
    current = new AbortController();
    name = next;
    entry = { name };
    for (const track of video.querySelectorAll("track")) {
      URL.revokeObjectURL(track.src);
      track.remove();
    }
    remark("");
    steps.previous.hidden = steps.next.hidden = upNext.hidden = true;
    root.classList.toggle("idle", !name);
    if (!name) {
      document.title = "COPACC";
      video.removeAttribute("src");
      video.load();
      return;
    }
    entitle(labelOf(name));
    folder.replaceChildren(el("a", { href: link({ folder: parentOf(name) }) }, el("bdi", {}, placeOf(name))), " / ", el("bdi", {}, labelOf(name)));
    save.href = downloadURL(name);
    save.hidden = playlist.test(name);
    const seconds = resumeAt(name);
    load(play, seconds);
    if (seconds) outcome.append(`Going on from ${clock(seconds)}. `, el("button", { class: "link", onclick: startOver }, "Start over"));
    addSubtitles();
  }

  function entitle(text) {
    setText(title, text);
    document.title = `${text} · COPACC`;
  }

  // place takes the open video's entry in its folder, and those before and after it.
  function place(own, previous, next) {
    entry = own;
    entitle(own.title);
    for (const [step, to] of [[steps.previous, previous], [steps.next, next]]) {
      step.hidden = !to;
      if (to) Object.assign(step, { href: link({ watch: to.name }), title: to.title });
    }
    if (next) upNext.replaceChildren(icon("next"), el("bdi", {}, `Next: ${next.title}`));
    upNext.href = steps.next.href;
  }

  // Each track is added as it arrives, so that the first does not wait for the others.
  async function addSubtitles() {
    const { signal } = current;
    for (const file of await beside(name, signal).catch(() => [])) {
      const text = await fetchVTT(file, signal).catch((failure) => {
        if (!signal.aborted) remark(`The subtitles ${labelOf(file.name)} were left out: ${failure.message}`);
      });
      if (signal.aborted) return;
      if (!text) continue;
      const first = !video.querySelector("track");
      const src = URL.createObjectURL(new Blob([text], { type: "text/vtt" }));
      const { track } = video.appendChild(el("track", { kind: "subtitles", label: file.label, srclang: file.language || null, src }));
      // Chromium turns on one more of the tracks whose mode has never changed.
      track.mode = "hidden";
      track.mode = first ? "showing" : "disabled";
    }
  }

  function nextSubtitles() {
    const tracks = [...video.textTracks].filter(({ kind }) => kind === "subtitles" || kind === "captions");
    const chosen = tracks[tracks.findIndex(({ mode }) => mode === "showing") + 1];
    for (const track of tracks) track.mode = track === chosen ? "showing" : "disabled";
    remark(tracks.length ? (chosen ? `Showing: ${chosen.label}` : "Subtitles are off.") : "This video has no subtitles.");
  }

  open("");
  return { video, open, place, remark, nextSubtitles, step: (way) => steps[way].hidden || steps[way].click() };
}
