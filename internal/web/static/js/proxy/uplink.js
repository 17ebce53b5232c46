// The uplink's rate against its cap, and who is using it.

import { byId, el, meter, setText, update } from "../dom.js";
import { memberName, rate } from "../format.js";
import { showTable } from "./table.js";

const purposes = {
  viewing: "Watching",
  readahead: "Reading ahead",
  index: "Reading the index",
  prefetch: "Prefetching",
  filling: "Completing a chunk",
  passing: "Passing through",
  lookup: "Checking with the origin",
};

export function showUplink({ rate: used, cap, users }) {
  setText(byId("uplink-rate"), cap ? `${rate(used)} of ${rate(cap)}` : `${rate(used)}, with no cap`);
  update(byId("uplink-meter"), [cap > 0 && meter(["uplink", Math.min(1, used / cap)])]);
  showTable(byId("uplink-users"), [["File"], ["For"], ["Member"], ["Rate", "number"]], (users ?? []).map((user) => ({
    key: `${user.purpose} ${user.member.id} ${user.file}`,
    cells: () => [el("bdi", {}, user.file), purposes[user.purpose] ?? user.purpose,
      user.member.id && el("bdi", { title: user.member.id }, memberName(user.member)), rate(user.rate)],
  })), "The uplink is idle.");
}
