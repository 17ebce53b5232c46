// Remembers where each video was left. That stays in this browser: no request carries it.

import { decode } from "./names.js";

const key = "copacc-positions";
const most = 500;
const leastSeconds = 2;

// all returns {name, title, poster, preview_ms, seconds, duration, finished}, the latest first.
export function all() {
  try {
    return JSON.parse(localStorage.getItem(key)).filter((each) => typeof each?.name === "string" && each.duration > 0 && each.seconds >= 0);
  } catch {
    return []; // nothing is saved, or the browser forbids it
  }
}

function store(positions) {
  try {
    localStorage.setItem(key, JSON.stringify(positions.slice(0, most)));
  } catch {
    // The video still plays.
  }
}

const others = (name) => all().filter((each) => decode(each.name) !== decode(name));

export const byName = () => new Map(all().map((each) => [decode(each.name), each]));

// resumeAt is 0 for a video that is new or was watched to its end.
export function resumeAt(name) {
  const known = byName().get(decode(name));
  return known && !known.finished ? known.seconds : 0;
}

export function remember({ name, title, poster, preview_ms }, seconds, duration) {
  if (!Number.isFinite(duration)) return; // a live stream
  const finished = duration - seconds < Math.min(30, duration / 25);
  store(seconds < leastSeconds && !finished ? others(name) : [{ name, title, poster, preview_ms, seconds, duration, finished }, ...others(name)]);
}

export const forgetAll = () => store([]);
