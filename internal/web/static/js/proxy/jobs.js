// The prefetches that have a deadline, with their progress.

import { get, post } from "../api.js";
import { byId, el, meter } from "../dom.js";
import { count, percent, size } from "../format.js";
import { attempt } from "../lock.js";
import { getToken } from "../token.js";
import { showTable } from "./table.js";

const states = { waiting: "Waiting for its turn", fetching: "Fetching", ready: "Ready", stopped: "Stopped" };

export const moment = (time) => new Date(time).toLocaleString("en-GB", { weekday: "long", day: "numeric", month: "long", hour: "2-digit", minute: "2-digit" });

// nextMorning is 08:00 on the next working day, as a datetime-local field takes it.
export function nextMorning() {
  const day = new Date();
  do day.setDate(day.getDate() + 1); while (day.getDay() % 6 === 0);
  const two = (n) => String(n).padStart(2, "0");
  return `${day.getFullYear()}-${two(day.getMonth() + 1)}-${two(day.getDate())}T08:00`;
}

export async function showJobs(refresh, signal) {
  const { jobs } = await get("/api/jobs", { signal }).catch(() => ({})); // the masthead reports a proxy that does not answer
  if (!jobs) return;
  const cancel = (id) => attempt(byId("jobs").querySelector("output"), "", async () => {
    await post("/api/jobs/cancel", { id });
    refresh();
    return "";
  });
  byId("jobs").hidden = !jobs.length;
  showTable(byId("job-list"), [["Files"], ["Ready by"], ["Cached"], ["State"], [""]], jobs.map((job) => ({
    key: job.id,
    cells: () => [
      [el("bdi", {}, job.names.join(", ")), el("small", {}, count(job.files, "file"))],
      moment(job.by),
      [meter(["peers", job.held / job.size]), el("small", {}, `${percent(job.held, job.size)} of ${job.estimated ? "about " : ""}${size(job.size)}`)],
      [el("span", { class: `pill ${job.problem ? "bad" : job.state === "ready" ? "good" : ""}` }, states[job.state]),
        job.expected && el("small", {}, `Expected ${moment(job.expected)}`), job.problem && el("small", {}, `Problem: ${job.problem}.`)],
      el("button", { class: "small", disabled: !getToken(), onclick: () => cancel(job.id) }, job.state === "ready" ? "Remove" : "Cancel"),
    ],
  })), "");
}
