// Makes the library and the player follow the address.

import { get, withName } from "../api.js";
import { byId } from "../dom.js";
import { link } from "../route.js";
import { mountKeys } from "./keys.js";
import { mountLibrary } from "./library.js";
import { arrange, parentOf, sameName } from "./names.js";
import { mountPlayer } from "./player.js";

// While the proxy is still reading folders, a search is repeated a few times.
const retries = [2000, 4000, 8000, 16_000];

async function list(folder) {
  const listing = await get(withName("/api/library", folder));
  return { ...listing, folder, entries: arrange(listing.entries ?? []) };
}

async function find(search) {
  const { results, ...rest } = await get(`/api/search?q=${encodeURIComponent(search)}`);
  return { ...rest, search, folder: null, entries: results };
}

// mountTheater calls onOpen(name) when the title in the player changes.
export function mountTheater({ openOutside, onOpen, onPrefetch } = {}) {
  const library = mountLibrary(byId("library"), { onSearch, onPrefetch });
  const player = mountPlayer(byId("player"), openOutside);
  mountKeys(player, library);
  let route = {};
  let watching = "";
  let turn = 0; // a slow listing must not replace a later one

  // A search is one step in the browser's history, however many letters it took.
  function onSearch(search) {
    const next = { watch: route.watch, folder: route.folder ?? (route.watch ? null : ""), search };
    history[route.search ? "replaceState" : "pushState"](null, "", link(next));
    show(next);
  }

  function open(name, play, listing) {
    if (name === watching) {
      if (name && play && !player.video.played.length) player.video.play().catch(() => {});
      return;
    }
    watching = name;
    player.open(name, play);
    onOpen?.(name);
    if (!name) return;
    listing().then(({ entries }) => {
      const videos = entries.filter(({ kind }) => kind === "video");
      const at = videos.findIndex((entry) => sameName(entry.name, name));
      if (at >= 0 && name === watching) player.place(videos[at], videos[at - 1], videos[at + 1]);
    }, () => {}); // a video plays without its folder
    if (play) scrollTo({ top: 0 });
  }

  // A list of one library is not worth a click, nor is a library of one video.
  async function descend(found, mine) {
    if (route.watch || found.folder !== "" || found.entries.length !== 1 || !found.entries[0].folder) return found;
    const only = { ...await list(found.entries[0].name), top: true };
    const choices = only.entries.filter(({ kind }) => kind !== "file");
    if (mine === turn && choices.length === 1 && choices[0].kind === "video") open(choices[0].name, false, async () => only);
    return only;
  }

  async function show(next, retry = 0) {
    route = next;
    const mine = ++turn;
    const { search, watch } = route;
    const parent = parentOf(watch);
    const folder = search ? null : route.folder ?? parent;
    const content = search ? find(search) : list(folder);
    open(watch, !retry, () => (parent === folder ? content : list(parent)));
    library.busy(!retry);
    try {
      const found = await descend(await content, mine);
      if (mine === turn) library.show(found, watching);
      if (found.incomplete && retry < retries.length) setTimeout(() => mine === turn && show(next, retry + 1), retries[retry]);
    } catch (failure) {
      if (mine === turn) library.fail({ folder, search }, failure.message, watching, () => show(next));
    }
    if (mine === turn) library.busy(false);
  }

  // A video that has been watched has its picture now, and may play offline.
  player.video.addEventListener("ended", () => route.watch && show(route, retries.length));

  function close() {
    turn++;
    open("");
  }

  return { video: player.video, show, close };
}
