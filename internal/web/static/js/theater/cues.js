// Reads SubRip and SubStation Alpha into cues that look as they do in mpv and VLC:
// with their italics, bold, underline, colours and place on the screen.
// A cue is {start, end, text, align, at}. Its text is WebVTT, align is a digit as on a
// numeric keypad, and at is [x, y] in percent, if the file says.

const escape = (text) => text.replace(/&(?!#?\w+;)|[<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);

const palette = document.createElement("canvas").getContext("2d");

// colourOf returns RRGGBB for a colour as HTML writes it, or "".
function colourOf(text) {
  palette.fillStyle = "transparent";
  palette.fillStyle = /^[\da-f]{6}$/i.test(text) ? `#${text}` : text;
  return /^#([\da-f]{6})$/.exec(palette.fillStyle)?.[1] ?? "";
}

// SubStation writes blue first.
function reversedColour(text = "") {
  const hex = /^-?\d+$/.test(text) ? (Number(text) >>> 0).toString(16) : /h([\da-f]+)/i.exec(text)?.[1];
  return hex ? hex.padStart(6, "0").slice(-6).match(/../g).reverse().join("").toLowerCase() : "";
}

// The old \a counts 1 to 3 at the bottom, 5 to 7 at the top, and 9 to 11 in the middle.
const fromOldAlign = (n) => (n > 8 ? n - 5 : n > 4 ? n + 2 : n);

function override(look, code, base, screen) {
  let found;
  if ((found = /^([ibu])(\d+)$/.exec(code))) look[found[1]] = found[2] !== "0";
  else if ((found = /^an([1-9])/.exec(code))) look.align = Number(found[1]);
  else if ((found = /^a(\d+)/.exec(code))) look.align = fromOldAlign(Number(found[1]));
  else if ((found = /^1?c(&.*)?$/.exec(code))) look.colours = [reversedColour(found[1]) || base.colours[0]];
  else if ((found = /^p(\d+)$/.exec(code))) look.drawing = found[1] !== "0";
  else if ((found = /^(?:pos|move)\(\s*([\d.]+)\s*,\s*([\d.]+)/.exec(code))) look.at = screen.map((size, i) => Math.min(100, (100 * found[i + 1]) / size) || 0);
  else if (code.startsWith("r")) Object.assign(look, base, { align: look.align });
}

function tag(look, text) {
  const [, closing, kind] = /^<\s*(\/?)(\w+)/.exec(text.toLowerCase());
  if (kind !== "font") look[kind] = !closing;
  else if (closing) look.colours = look.colours.slice(0, Math.max(1, look.colours.length - 1));
  else look.colours = [...look.colours, colourOf(/color\s*=\s*["']?(#?\w+)/i.exec(text)?.[1] ?? "") || look.colours.at(-1)];
}

const plainLook = { i: false, b: false, u: false, colours: [""], align: 2 };

// styled turns marked-up text into a cue's. marks finds the markup, in one group.
function styled(source, marks, base = plainLook, screen = [384, 288]) {
  const look = { ...base };
  const runs = source.replace(/\\N|\\n|<br\s*\/?>/g, "\n").replaceAll("\\h", "\u00a0").split(marks).map((piece, i) => {
    if (i % 2 === 0) {
      const colour = look.colours.at(-1);
      const tags = [colour && colour !== "ffffff" && `c.rgb${colour}`, ...["i", "b", "u"].filter((kind) => look[kind])].filter(Boolean);
      return piece && !look.drawing ? tags.reduce((inner, each) => `<${each}>${inner}</${each[0]}>`, escape(piece)) : "";
    }
    if (piece.startsWith("<")) tag(look, piece);
    else piece.slice(1, -1).split("\\").slice(1).forEach((code) => override(look, code.trim(), base, screen));
    return "";
  });
  return { text: runs.join("").trim(), align: look.align, at: look.at };
}

const time = String.raw`(?:(\d+):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,3}))?`;
const timing = new RegExp(String.raw`^\s*${time}\s*-+>\s*${time}`);
const seconds = ([hours = 0, minutes, whole, part = 0]) => hours * 3600 + minutes * 60 + Number(`${whole}.${part}`);

// It goes by the timing lines, since real files lack or double the blank lines and the numbers.
function readSubRip(lines) {
  const cues = [];
  lines.forEach((line, i) => {
    const found = timing.exec(line);
    if (found) cues.push({ start: seconds(found.slice(1, 5)), end: seconds(found.slice(5, 9)), lines: [] });
    else if (line && !(/^\d+$/.test(line) && timing.test(lines[i + 1] ?? ""))) cues.at(-1)?.lines.push(line);
  });
  return cues.map(({ start, end, lines: own }) => ({ start, end, ...styled(own.join("\n"), /(\{\\[^}]*\}|<\s*\/?(?:[ibus]|font\b[^>]*)>)/i) }));
}

function readSubStation(lines) {
  const cues = [], styles = new Map(), screen = [384, 288];
  let format = [], old = false;
  const moment = (text) => seconds(new RegExp(time).exec(text)?.slice(1) ?? []);
  for (const line of lines) {
    if (line.startsWith("[")) old = /^\[v4 styles/i.test(line);
    const [, key = "", value = ""] = /^(\w+):\s*(.*)$/.exec(line) ?? [];
    const parts = value.split(",");
    // The last field is the text, which may have commas of its own.
    const row = Object.fromEntries(format.map((field, i) => [field, i === format.length - 1 ? parts.slice(i).join() : parts[i]?.trim()]));
    if (key === "Format") format = parts.map((field) => field.trim().toLowerCase());
    if (/^PlayRes[XY]$/.test(key) && value > 0) screen[key.endsWith("X") ? 0 : 1] = Number(value);
    if (key === "Style") {
      const on = (field) => Boolean(Number(row[field]));
      const align = Number(row.alignment) || 2;
      styles.set(row.name, { i: on("italic"), b: on("bold"), u: on("underline"), colours: [reversedColour(row.primarycolour)], align: old ? fromOldAlign(align) : align });
    }
    if (key === "Dialogue") cues.push({ start: moment(row.start), end: moment(row.end), ...styled(row.text ?? "", /(\{[^}]*\})/, styles.get(row.style), screen) });
  }
  return cues;
}

export function readCues(text) {
  const lines = text.split(/\r*\n|\r/).map((line) => line.trim());
  const cues = (/^\[Events\]/im.test(text) ? readSubStation : readSubRip)(lines).filter((cue) => cue.text && cue.end > cue.start);
  if (!cues.length) throw new Error("it is not SubRip, SubStation Alpha or WebVTT");
  return cues;
}

function stamp(moment) {
  const ms = Math.round(moment * 1000);
  const part = (value, digits) => String(Math.floor(value)).padStart(digits, "0");
  return `${part(ms / 3_600_000, 2)}:${part((ms / 60_000) % 60, 2)}:${part((ms / 1000) % 60, 2)}.${part(ms % 1000, 3)}`;
}

function settings({ align, at }) {
  const side = ["left", "center", "right"][(align + 2) % 3];
  const level = Math.floor((align - 1) / 3);
  if (at) return `align:${side} position:${at[0].toFixed(1)}% line:${at[1].toFixed(1)}%,${["end", "center", "start"][level] ?? "end"}`;
  return `align:${side}${["", " line:50%,center", " line:0"][level] ?? ""}`;
}

// writeVTT returns a WebVTT file. Its colours are classes such as rgbff0000.
export const writeVTT = (cues) => `WEBVTT\n\n${cues.toSorted((a, b) => a.start - b.start)
  .map((cue) => `${stamp(cue.start)} --> ${stamp(cue.end)} ${settings(cue)}\n${cue.text.replace(/\n\s*\n/g, "\n")}\n`).join("\n")}`;
