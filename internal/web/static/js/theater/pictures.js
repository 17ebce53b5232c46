// Draws the videos' pictures as they scroll into view: the poster beside a video,
// else the cover inside it, else one of its frames. Only posters may cross the uplink.

import { request, withName } from "../api.js";
import { el } from "../dom.js";
import { playlist } from "./names.js";

const [width, height] = [384, 216];
// A browser opens six connections to one address, and the player needs some of them.
const mostAtOnce = 2;
const patienceMs = 20_000;
const mostKept = 150;

const kept = new Map(); // drawn canvases, the oldest first
const waiting = new Set();
const started = new WeakSet();
let running = 0;

// picture returns a canvas that stays clear until reveal has found something for it.
export function picture({ name, poster, preview_ms, duration_ms }) {
  const inside = (preview_ms || duration_ms) && !playlist.test(name);
  return Boolean(poster || inside) && el("canvas", {
    width, height, "aria-hidden": "true", "data-name": inside && name, "data-poster": poster, "data-ms": preview_ms,
  });
}

async function still(name, signal) {
  const response = await request(withName("/api/picture", name), { signal, cache: "default" });
  const bitmap = await createImageBitmap(await response.blob());
  return shrink(bitmap, bitmap.width, bitmap.height);
}

const isClear = (canvas) => !canvas.getContext("2d").getImageData(width / 2, height / 2, 1, 1).data[3];

function frame(name, ms, signal) {
  const video = el("video", { preload: "metadata" });
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", reject);
    video.onerror = reject;
    video.onloadedmetadata = () => { video.currentTime = ms / 1000; };
    // A busy browser reports the seek before it has a frame to draw.
    video.onseeked = function draw() {
      if (!video.videoWidth) return reject();
      const canvas = shrink(video, video.videoWidth, video.videoHeight);
      return isClear(canvas) ? setTimeout(draw, 50) : resolve(canvas);
    };
    video.src = withName("/api/preview", name);
  }).finally(() => {
    video.removeAttribute("src");
    video.load();
  });
}

// shrink shows all of a picture, over a blurred copy that fills the rest.
function shrink(source, w, h) {
  const canvas = el("canvas", { width, height });
  const context = canvas.getContext("2d");
  const draw = (scale) => context.drawImage(source, (width - w * scale) / 2, (height - h * scale) / 2, w * scale, h * scale);
  context.imageSmoothingQuality = "high";
  if (Math.abs(w / h - width / height) > 0.02) {
    context.filter = "blur(16px) brightness(0.6)";
    draw(1.2 * Math.max(width / w, height / h));
    context.filter = "none";
  }
  draw(Math.min(width / w, height / h));
  return canvas;
}

async function find({ name, poster, ms }) {
  const signal = AbortSignal.timeout(patienceMs);
  const sources = [poster && (() => still(poster, signal)), name && (() => still(name, signal)), name && ms && (() => frame(name, ms, signal))];
  for (const source of sources.filter(Boolean)) {
    const found = !signal.aborted && await source().catch(() => null);
    if (found) return found;
  }
  return null;
}

const keyOf = ({ dataset }) => dataset.poster ?? dataset.name;

function paint(canvas) {
  const found = kept.get(keyOf(canvas));
  if (found) canvas.getContext("2d").drawImage(found, 0, 0);
  return Boolean(found);
}

async function work() {
  if (running === mostAtOnce) return;
  running++;
  for (const canvas of waiting) {
    waiting.delete(canvas);
    observer.unobserve(canvas);
    if (!canvas.isConnected || paint(canvas)) continue;
    const found = await find(canvas.dataset);
    if (!found) continue;
    kept.set(keyOf(canvas), found);
    if (kept.size > mostKept) kept.delete(kept.keys().next().value);
    paint(canvas);
  }
  running--;
}

const observer = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting) waiting.add(target);
    else waiting.delete(target);
    if (!target.isConnected) observer.unobserve(target);
  }
  for (let i = 0; i < mostAtOnce; i++) work();
}, { rootMargin: "200px" });

// reveal has the new pictures under root drawn.
export function reveal(root) {
  for (const canvas of root.querySelectorAll("canvas")) {
    if (!started.has(canvas) && !paint(canvas)) observer.observe(canvas);
    started.add(canvas);
  }
}
