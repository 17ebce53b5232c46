// The keys that video sites have taught everybody.

import { el } from "../dom.js";

const help = [
  ["Space or K", "Play or pause"], ["← →", "5 seconds back or on"], ["J L", "10 seconds back or on"], ["0 to 9", "Jump to a tenth"],
  ["M", "Mute"], ["F", "Full screen"], ["C", "Next subtitles"], ["< >", "Slower or faster"], ["N P", "Next or previous video"], ["/", "Search"],
];

export const keyHelp = () => el("details", { class: "keys" }, el("summary", {}, "Keys"),
  el("dl", {}, help.map(([keys, what]) => el("div", {}, el("dt", {}, el("kbd", {}, keys)), el("dd", {}, what)))));

function actionsOf(player) {
  const { video } = player;
  const toggle = () => (video.paused ? video.play().catch(() => {}) : video.pause());
  const skip = (seconds) => () => { video.currentTime = Math.max(0, video.currentTime + seconds); };
  const speed = (step) => () => player.remark(`Speed: ${video.playbackRate = Math.min(3, Math.max(0.25, video.playbackRate + step))}×`);
  const tenth = (n) => [n, () => { if (Number.isFinite(video.duration)) video.currentTime = (video.duration * n) / 10; }];
  return {
    " ": toggle, k: toggle, arrowleft: skip(-5), arrowright: skip(5), j: skip(-10), l: skip(10), "<": speed(-0.25), ">": speed(0.25),
    m: () => { video.muted = !video.muted; },
    f: () => (document.fullscreenElement ? document.exitFullscreen() : video.requestFullscreen()).catch(() => {}),
    c: player.nextSubtitles, n: () => player.step("next"), p: () => player.step("previous"),
    ...Object.fromEntries([0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map(tenth)),
  };
}

export function mountKeys(player, library) {
  const actions = actionsOf(player);
  // A focused control keeps the keys that are its own, and so does the browser's player.
  addEventListener("keydown", (event) => {
    const { target } = event;
    const key = event.key?.toLowerCase();
    const taken = target.closest?.(key === " " ? "button, summary" : key?.startsWith("arrow") ? "[role=slider]" : "dialog");
    if (taken || event.ctrlKey || event.metaKey || event.altKey || target.closest?.("input, textarea, select")) return;
    const action = key === "/" ? library.focusSearch : player.video.currentSrc && !player.video.hidden && Object.hasOwn(actions, key) && actions[key];
    if (!action || player.video.closest("#theater[hidden]") || (target === player.video && /^( |arrow)/.test(key))) return;
    event.preventDefault();
    action();
  });
}
