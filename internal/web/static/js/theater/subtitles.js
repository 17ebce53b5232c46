// Fetches the subtitles beside a video, as WebVTT.

import { get, request, withName } from "../api.js";
import { readCues, writeVTT } from "./cues.js";
import { videoURL } from "./names.js";

// A file that is not Unicode is read in the usual code page of its language.
const codePages = {
  "windows-1250": "cs hr hu pl ro sk sl", "windows-1251": "be bg mk ru uk", "windows-1253": "el",
  "windows-1254": "tr", "windows-1255": "he", "windows-1256": "ar fa", "windows-1257": "et lt lv",
  "windows-874": "th", shift_jis: "ja", gb18030: "zh", "euc-kr": "ko",
};

// beside lists a video's subtitle files, with the reader's own language first.
export async function beside(name, signal) {
  const { files } = await get(withName("/api/subtitles", name), { signal });
  const wanted = navigator.language.split("-")[0];
  const rank = (file) => (file.language === wanted ? 0 : file.language ? 2 : 1);
  return files.map((file) => ({ name: file.name, ...describe(file.suffix) })).sort((a, b) => rank(a) - rank(b));
}

function describe(suffix) {
  const [tag, ...rest] = suffix.replaceAll("_", "-").split(".");
  try {
    const known = new Intl.DisplayNames(["en"], { type: "language", fallback: "none" }).of(tag);
    if (known) return { language: new Intl.Locale(tag).language, label: [known, ...rest].join(" ") };
  } catch {
    // The suffix is not a language tag.
  }
  return { language: "", label: suffix || "Subtitles" };
}

// The page's policy forbids a style block in a track, so the page holds the colours.
const colours = new CSSStyleSheet();
const known = new Set();
document.adoptedStyleSheets = [colours];

export async function fetchVTT(file, signal) {
  const response = await request(videoURL(file.name), { signal });
  const text = decodeText(new Uint8Array(await response.arrayBuffer()), file.language);
  if (/^\s*WEBVTT/.test(text)) return text.trimStart();
  const converted = writeVTT(readCues(text));
  for (const [, colour] of converted.matchAll(/<c\.rgb([\da-f]{6})>/g)) {
    if (!known.has(colour)) colours.insertRule(`::cue(.rgb${colour}) { color: #${colour}; }`);
    known.add(colour);
  }
  return converted;
}

function decodeText(bytes, language) {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder("utf-16le").decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder("utf-16be").decode(bytes);
  // A few damaged bytes among many good accents are still UTF-8.
  const text = new TextDecoder().decode(bytes);
  const howMany = (pattern) => text.match(pattern)?.length ?? 0;
  if (4 * howMany(/\ufffd/g) <= howMany(/[^\0-\x7f]/g)) return text;
  const page = Object.keys(codePages).find((name) => codePages[name].split(" ").includes(language));
  return new TextDecoder(page ?? "windows-1252").decode(bytes);
}
