// What a page's metadata says of it: its name, its shelf mark and its address in a portal.

import { fileName } from "./wording.js";

// Names of columns, without case, accents and punctuation. The surer ones come first.
const SHELF_MARKS = [
  /shelf|call ?n(o|um)|class ?mark|press ?mark|\bcote\b|signatu|segnatura|sygnatura|collocazione/,
  /\bref(erence|erenz|erencia)?\b|inventa|identif|\bfonds?\b|bestand|\bmark\b/,
];
const HOLDER = /^(repository|archives?|archiv|archief|institution|library|holding)\b/;
const FOR_MACHINES = /^(iiif_|portal_url$)/;
const SHORT = 40; // characters

const pairs = ({ metadata }) => (Array.isArray(metadata) ? metadata : Object.entries(metadata ?? {}));
const valueOf = (page, key) => pairs(page).find(([name]) => name === key)?.[1];
const plain = (name) =>
  name.normalize("NFD").replace(/\p{M}/gu, "").replace(/[^\p{L}]+/gu, " ").toLowerCase();

// Every IIIF image is called `default.jpg`, so a canvas goes by its labels. A long title is cut
// to `room` characters, lest it push the folio out of sight.
export function pageName(page, room = SHORT) {
  if (valueOf(page, "iiif_canvas")) {
    const label = valueOf(page, "label") || `image ${valueOf(page, "iiif_position") ?? 1}`;
    const title = [...valueOf(page, "title") ?? ""];
    const short = title.slice(0, room).join("") + (title.length > room ? "…" : "");
    return [short, label].filter(Boolean).join(", ");
  }
  const frame = page.frame || page.frame_count > 1 ? `, page ${page.frame + 1}` : "";
  const label = valueOf(page, "label");
  return fileName(page.source) + frame + (label ? ` (${label})` : "");
}

function rank([name, text]) {
  const known = isWeb(text) ? -1 : SHELF_MARKS.findIndex((pattern) => pattern.test(plain(name)));
  return known >= 0 ? known : SHELF_MARKS.length + (text.length > SHORT ? 2 : !/\d/.test(text));
}

// The filled columns that the page's name leaves out, as pairs of name and value. The shelf mark
// comes first; where no column is called so, those that look like one.
export function marks(page) {
  const inName = valueOf(page, "iiif_canvas") ? ["label", "title"] : ["label"];
  return pairs(page)
    .filter(([name, text]) => text && !FOR_MACHINES.test(name) && !inName.includes(name))
    .sort((a, b) => rank(a) - rank(b));
}

const isKnown = (all) => all.length && rank(all[0]) === 0;
const joined = (some) => some.map(([, text]) => text).join(", ");

// In doubt, all the columns.
export function shelfMark(page) {
  const all = marks(page);
  return joined(isKnown(all) ? all.slice(0, 1) : all);
}

export function holder(page) {
  const all = marks(page);
  return isKnown(all) ? joined(all.slice(1).filter(([name]) => HOLDER.test(plain(name)))) : "";
}

const isWeb = (text) => /^https?:\/\/[^\s\p{C}]+$/iu.test(text);

function webAddress(page, key) {
  const text = valueOf(page, key)?.trim().replaceAll(" ", "%20") ?? "";
  return isWeb(text) ? text : null;
}

export const portalUrl = (page) => webAddress(page, "portal_url");

export const lastingUrl = (page) => portalUrl(page) ?? webAddress(page, "iiif_canvas");
