// The operator's controls: invite, prefetch, revoke and replan.

import { post } from "../api.js";
import { copyable } from "../copy.js";
import { byId, el, setText } from "../dom.js";
import { count, memberName } from "../format.js";
import { attempt, onSubmit } from "../lock.js";
import { moment } from "./jobs.js";

// mountControls calls refresh after a change, and returns the function that
// asks whether to revoke a member.
export function mountControls(refresh) {
  async function change(path, body, done) {
    await post(path, body);
    refresh();
    return done;
  }

  onSubmit(byId("invite"), ({ role, ttl }, output) => attempt(output, "Making an invite…", async () => {
    const proxy = role.value === "proxy";
    const { invite } = await post("/api/invite", { proxy, ttl: ttl.value });
    return el("span", {}, "On the other computer, give it to ", el("code", {}, proxy ? "coproxy serve --join" : "copeer join"), copyable(invite, "Invite"));
  }));

  async function addJob(names, by) {
    const job = await post("/api/jobs", { names, by: new Date(by).toISOString() });
    refresh();
    if (job.problem) throw new Error(`This will not be ready in time: ${job.problem}.`);
    return job.state === "ready" ? "It is ready." : `The proxy has the job${job.expected ? `, and expects to finish on ${moment(job.expected)}` : ""}. You can close this page.`;
  }

  onSubmit(byId("prefetch"), (fields, output) => attempt(output, fields.by.value ? "Checking the disks and the uplink…" : "Filling the caches. This can take a while…", () => {
    const names = fields.names.value.split("\n").map((line) => line.trim()).filter(Boolean);
    if (!names.length) throw new Error("Name at least one file or folder, as LIBRARY/PATH.");
    if (fields.by.value) return addJob(names, fields.by.value);
    return change("/api/prefetch", { names }, `Prefetched ${count(names.length, "title")}.`);
  }));

  onSubmit(byId("replan"), (_, output) => attempt(output, "Planning…", () => change("/api/replan", {}, "The new plan is in force.")));

  const dialog = byId("confirm");
  function revoke(member) {
    setText(byId("confirm-name"), member.name ?? "");
    setText(byId("confirm-id"), member.id);
    byId("confirm-yes").onclick = async () => {
      dialog.close();
      const output = byId("revoke").querySelector("output");
      await attempt(output, "Revoking…", () => change("/api/revoke", { id: member.id }, `${memberName(member)} is out.`));
      if (output.classList.contains("bad")) output.scrollIntoView({ block: "center" });
    };
    dialog.showModal();
  }
  byId("confirm-no").addEventListener("click", () => dialog.close());
  onSubmit(byId("revoke"), ({ member }) => revoke({ id: member.value.trim() }));
  return revoke;
}
