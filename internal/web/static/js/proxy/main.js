// The proxy's page: the dashboard for its operator, the library for everyone.

import { get } from "../api.js";
import { byId } from "../dom.js";
import { count } from "../format.js";
import { mountLock } from "../lock.js";
import { showIdentity, showState } from "../masthead.js";
import { poll } from "../poll.js";
import { onRoute } from "../route.js";
import { mountTheater } from "../theater/theater.js";
import { onToken } from "../token.js";
import { mountControls } from "./controls.js";
import { mountHistory } from "./history.js";
import { nextMorning, showJobs } from "./jobs.js";
import { showMembers } from "./members.js";
import { showTitles } from "./titles.js";
import { showTraffic } from "./traffic.js";
import { showUplink } from "./uplink.js";

const theater = mountTheater({ onPrefetch });
const showHistory = mountHistory();
let route;
let span = ""; // the proxy chooses, until the operator does
let role = null; // "operator" or "visitor", once the proxy has answered

const inLibrary = () => role === "visitor" || Boolean(route.watch || route.search) || route.folder !== null;

function showView() {
  if (!role) return;
  const library = inLibrary();
  byId("views").hidden = role === "visitor";
  byId("theater").hidden = !library;
  byId("dashboard").hidden = library;
  byId("to-library").setAttribute("aria-current", library && "page");
  byId("to-dashboard").setAttribute("aria-current", !library && "page");
  if (library) theater.show(route);
  else theater.close();
}

// onPrefetch takes the operator from a folder to the form that has it made ready.
function onPrefetch(folder) {
  const { names, by } = byId("prefetch").elements;
  names.value = folder;
  by.value ||= nextMorning();
  addEventListener("hashchange", () => {
    byId("prefetch").scrollIntoView({ block: "center" });
    by.focus();
  }, { once: true });
  location.hash = "";
}

function become(next) {
  if (role === next) return;
  role = next;
  document.body.classList.toggle("operator", role === "operator");
  byId("state").hidden = role === "visitor";
  showView();
}

onRoute((next) => {
  route = next;
  showView();
});

const refresh = poll(async (signal) => {
  let dashboard;
  try {
    dashboard = await get(`/api/dashboard?span=${span}`, { signal });
  } catch (failure) {
    if (failure.status !== 403) {
      showState("bad", "Not answering", failure.message);
      return 2000;
    }
    showState("good", "");
    become("visitor");
    return null;
  }
  become("operator");
  showIdentity("Proxy", dashboard.status);
  const absent = dashboard.absent?.length;
  showState(absent ? "warn" : "good", absent ? `${count(absent, "proxy", "proxies")} absent` : "Serving");
  if (inLibrary()) return 10_000;
  showTraffic(dashboard);
  showUplink(dashboard.status.uplink);
  if (!span) byId("span").value = dashboard.span || "hour";
  showHistory(dashboard.history ?? []);
  showTitles(dashboard);
  showMembers(dashboard, revoke);
  await showJobs(refresh, signal);
  return 2000;
});

const revoke = mountControls(refresh);
mountLock(byId("lock"), "coproxy open");
byId("span").addEventListener("change", (event) => {
  span = event.target.value;
  refresh();
});
addEventListener("hashchange", refresh);
onToken(refresh);
