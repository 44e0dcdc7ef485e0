// Draws the rows of the lists: pages, entities, mentions, hits and failures.

import { changed, place } from "./address.js";
import { scanUrl } from "./api.js";
import { element } from "./dom.js";
import { confidenceBadge } from "./head.js";
import { pageName, shelfMark } from "./metadata.js";
import { TYPES, folderName, lineName, percent } from "./wording.js";

const SNIPPET_SIDE = 640;
const MAX_SNIPPETS = 4;
// A snippet's least width and its margin, in heights of its line.
const SNIPPET_WIDTH = 8;
const SNIPPET_MARGIN = 0.2;

export const targets = new WeakMap(); // for each link, the fields of the address that it changes

export function link(fields, attributes, ...children) {
  const node = element("a", { ...attributes, href: changed(fields) }, children);
  targets.set(node, fields);
  return node;
}

const heading = (name, figure) =>
  element("span", { class: "heading" }, element("bdi", { class: "name" }, name), figure);

const note = (text) => text && element("span", { class: "note" }, text);

export function pageRow(page) {
  return link(
    place(page.page_id),
    { title: page.source },
    heading(pageName(page), confidenceBadge(page)),
    note(shelfMark(page) || folderName(page.source)),
  );
}

export function entityRow({ type, name, count }) {
  const label = element("span", { "data-type": type }, name);
  const figure = element("span", { class: "count" }, count.toLocaleString("en"));
  return link({ list: "mentions", type, name }, {}, heading([label, " ", note(TYPES[type])], figure));
}

function snippet(page, { x, y, width, height }) {
  const thickness = Math.min(width, height);
  const margin = SNIPPET_MARGIN * thickness;
  const along = (length) => Math.max(margin, (SNIPPET_WIDTH * thickness - length) / 2);
  const upended = height > 2 * width;
  const [across, down] = upended ? [margin, along(height)] : [along(width), margin];
  const box = { x: x - across, y: y - down, width: width + 2 * across, height: height + 2 * down };
  for (const name in box) box[name] = Math.round(box[name]);
  const src = scanUrl({ page, ...box, side: SNIPPET_SIDE, upright: 1 });
  const picture = element("img", { loading: "lazy", alt: "", src });
  const frame = element("span", { class: "snippet loading" }, picture);
  picture.addEventListener("load", () => frame.classList.remove("loading"));
  picture.addEventListener("error", () => frame.replaceWith(note("The scan cannot be shown.")));
  return frame;
}

// There is a box for each line that the words touch.
function foundRow(found, words, quotes, figure) {
  const where = [found.source && pageName(found), lineName(found.line)].filter(Boolean).join(", ");
  return link(
    place(found.page_id, found.line, words),
    { title: found.source },
    (found.boxes ?? []).slice(0, MAX_SNIPPETS).map((box) => snippet(found.page_id, box)),
    quotes.map((quote) => element("span", { class: "quote", dir: "auto" }, quote)),
    element("span", { class: "heading" }, note(where), figure),
    note(shelfMark(found)),
  );
}

export function mentionRow(mention) {
  const words = `${mention.line}.${mention.word}-${mention.end_line}.${mention.end_word}`;
  return foundRow(mention, words, [mention.text]);
}

// A hit's context has its lines among their neighbours; each is known by its matched words.
function quotesOf(hit) {
  const matched = hit.matched.split(" ");
  const byLine = new Map([[hit.line, new Map()]]);
  hit.words.forEach(([line, word], n) => {
    byLine.set(line, (byLine.get(line) ?? new Map()).set(word, matched[n]));
  });
  const context = hit.context.split("\n").map((text) => text.split(" "));
  return [...byLine].map(([line, found]) => {
    const fits = (words) => [...found].every(([word, text]) => words[word] === text);
    const words = line === hit.line ? hit.text.split(" ") : context.find(fits) ?? [];
    return words.map((word, n) => [found.has(n) ? element("mark", {}, word) : word, " "]);
  });
}

export function hitRow(hit) {
  const title = "Probability that the query is written here";
  const figure = hit.score < 0.01 ? "<1%" : percent(hit.score);
  const score = element("span", { class: "badge", title }, figure);
  return foundRow(hit, hit.words.map((own) => own.join(".")).join("_"), quotesOf(hit), score);
}

export function failureRow(failure) {
  return element(
    "div",
    { class: "failure", tabindex: 0 },
    heading(pageName(failure), element("span", { class: "badge poor" }, failure.stage)),
    element("span", {}, failure.reason),
    note(failure.source),
  );
}
