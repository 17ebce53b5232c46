// Keeps what is shown in the address: #watch=NAME&folder=NAME&search=WORDS. A token
// or a ticket that arrives there is used and taken out, so that it is not bookmarked or shared.

import { redeem } from "./lock.js";
import { decode } from "./theater/names.js";
import { readToken, setToken } from "./token.js";

// A name may hold an ampersand, so only a known key begins a new field.
const separator = /&(?=(?:token|ticket|watch|folder|search)=)/;

function read() {
  const fields = new Map(location.hash.slice(1).split(separator).map((field) => {
    const [key, ...value] = field.split("=");
    return [key, value.join("=")];
  }));
  // Every title's name has a slash. Without one, it was escaped a second time.
  const watch = fields.get("watch") ?? "";
  const route = {
    watch: watch.includes("/") ? watch : decode(watch),
    folder: fields.has("folder") ? decode(fields.get("folder")) : null,
    search: decode(fields.get("search") ?? ""),
  };
  const token = readToken(fields.get("token") ?? "");
  if (token) setToken(token);
  if (fields.has("ticket")) redeem(fields.get("ticket"));
  if (fields.has("token") || fields.has("ticket")) {
    history.replaceState(null, "", location.pathname + link(route).replace(/^#$/, ""));
  }
  return route;
}

// link is the fragment that shows this title, beside a folder or a search.
export function link({ watch = "", folder = null, search = "" }) {
  const fields = [];
  if (watch) fields.push(`watch=${separator.test(watch) ? encodeURIComponent(watch) : watch}`);
  if (folder !== null) fields.push(`folder=${encodeURIComponent(folder)}`);
  if (search) fields.push(`search=${encodeURIComponent(search.toWellFormed())}`);
  return `#${fields.join("&")}`;
}

// onRoute calls back now, and whenever the address changes.
export function onRoute(callback) {
  addEventListener("hashchange", () => callback(read()));
  callback(read());
}
