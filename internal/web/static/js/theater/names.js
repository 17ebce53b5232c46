// A name is LIBRARY/PATH, percent-encoded.

const extensions = (list) => new RegExp(`\\.(${list.replaceAll(" ", "|")})$`, "i");
export const audio = extensions("mp3 m4a m4b aac ogg oga opus flac wav mka");
export const playlist = extensions("m3u8 mpd");

// decode leaves text that is not valid percent-encoding as it is.
export function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export const segments = (name) => name.split("/").filter(Boolean);
export const parentOf = (name) => segments(name).slice(0, -1).join("/");
export const labelOf = (name) => decode(segments(name).pop() ?? "");
export const placeOf = (name) => segments(name).slice(0, -1).map(decode).join(" / ");
export const sameName = (a, b) => decode(a) === decode(b);
export const videoURL = (name) => `/v/${name}`;
export const downloadURL = (name) => `${videoURL(name)}?download=1`;

const order = { folder: 0, video: 1, file: 2 };
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

// arrange puts a folder's entries in the order in which they are shown and played.
// Subtitles and segments are left out, and so are pictures among videos.
export function arrange(entries) {
  const videos = entries.some(({ kind }) => kind === "video");
  return entries.map((entry) => (entry.kind === "picture" && !videos ? { ...entry, kind: "file" } : entry))
    .filter(({ kind }) => kind in order)
    .sort((a, b) => order[a.kind] - order[b.kind] || collator.compare(a.title, b.title) || collator.compare(a.label, b.label));
}
