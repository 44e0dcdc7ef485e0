// The list at the side: pages, the least confident pages, entities, hits and failures.

import { ask, changed, current, go, place, scanUrl } from "./address.js";
import { byId, element, fill, setAttributes } from "./dom.js";
import {
  TYPES, counted, folderName, lineName, pageName, percent, shelfMark,
} from "./wording.js";

const TYPING_MS = 200;
const QUOTES = /["“”„«»]/g;
const SNIPPET_SIDE = 640;
// A snippet's least width and its margin, in heights of its line.
const SNIPPET_WIDTH = 8;
const SNIPPET_MARGIN = 0.2;
// Of a page's characters, the share expected to be right.
const GOOD = 0.92;
const FAIR = 0.82;

const list = byId("list");
const narrow = byId("narrow");
const targets = new WeakMap(); // for each link, the fields of the address that it changes

const LISTS = {
  pages: {
    fields: ["filter"],
    hint: "File name or shelf mark",
    draw: pageRow,
    say: (total) => counted(total, "page"),
  },
  review: {
    fields: ["filter"],
    hint: "File name or shelf mark",
    draw: pageRow,
    say: (total) => `${counted(total, "uncorrected page")}, least confident first`,
  },
  entities: {
    fields: ["filter", "type"],
    hint: "Name",
    draw: entityRow,
    say: (total) => `${counted(total, "entity", "entities")}, most frequent first`,
  },
  mentions: { tab: "entities", fields: ["name", "type"], draw: mentionRow, say: sayMentions },
  search: {
    fields: ["q", "type", "from", "to", "exact"],
    draw: hitRow,
    say: (total) => (total === 0 ? "No hits"
      : `${total ? counted(total, "hit") : "Hits"}, most probable first`),
  },
  failed: {
    fields: ["filter"],
    hint: "File name or reason",
    draw: failureRow,
    say: (total) => `${counted(total, "page")} could not be read`,
  },
};
const NO_CHOICE = { filter: null, type: null, name: null, from: null, to: null, exact: null };

let shown = {};
let loading = null;

function link(fields, attributes, ...children) {
  const node = element("a", { ...attributes, href: changed(fields) }, children);
  targets.set(node, fields);
  return node;
}

const heading = (name, figure) =>
  element("span", { class: "heading" }, element("bdi", { class: "name" }, name), figure);

const note = (text) => text && element("span", { class: "note" }, text);

export function confidenceBadge({ origin, confidence }) {
  if (origin === "human") return element("span", { class: "badge corrected" }, "corrected");
  if (confidence === null) return element("span", { class: "badge" }, "no text");
  if (confidence === 0) return element("span", { class: "badge poor" }, "ink, no text");
  const grade = confidence >= GOOD ? "good" : confidence >= FAIR ? "fair" : "poor";
  const title = "Expected share of right characters";
  return element("span", { class: `badge ${grade}`, title }, percent(confidence));
}

function pageRow(page) {
  return link(
    place(page.page_id),
    { title: page.source },
    heading(pageName(page), confidenceBadge(page)),
    note(shelfMark(page) || folderName(page.source)),
  );
}

function entityRow({ type, name, count }) {
  const label = element("span", { "data-type": type }, name);
  const figure = element("span", { class: "count" }, count.toLocaleString("en"));
  return link({ list: "mentions", type, name }, {}, heading([label, " ", note(TYPES[type])], figure));
}

function sayMentions(total, { name, type }) {
  // A person is listed as "Jean Bernard" also where "Bernard (par Jean)" is written: no phrase.
  const words = name.replace(QUOTES, " ");
  const search = { ...NO_CHOICE, list: "search", q: type === "PER" ? words : `"${words}"` };
  return [
    link({ list: "entities", name: null }, {}, "‹ Entities"),
    element("b", {}, ` ${name}`),
    `: ${counted(total, "mention")}. `,
    type !== "DATE" && link(search, {}, "Search for misread ones"),
  ];
}

function snippet({ page_id, boxes }) {
  if (!boxes?.length) return null;
  const { x, y, width, height } = boxes[0];
  const thickness = Math.min(width, height);
  const margin = SNIPPET_MARGIN * thickness;
  const along = (length) => Math.max(margin, (SNIPPET_WIDTH * thickness - length) / 2);
  const upended = height > 2 * width;
  const [across, down] = upended ? [margin, along(height)] : [along(width), margin];
  const box = { x: x - across, y: y - down, width: width + 2 * across, height: height + 2 * down };
  for (const name in box) box[name] = Math.round(box[name]);
  const src = scanUrl({ page: page_id, ...box, side: SNIPPET_SIDE, upright: 1 });
  const picture = element("img", { class: "snippet", loading: "lazy", alt: "", src });
  picture.addEventListener("error", () => picture.replaceWith(note("The scan cannot be shown.")));
  return picture;
}

function foundRow(found, words, quote, figure) {
  const where = [found.source && pageName(found), lineName(found.line)].filter(Boolean).join(", ");
  return link(
    place(found.page_id, found.line, words),
    { title: found.source },
    snippet(found),
    element("span", { class: "quote", dir: "auto" }, quote),
    element("span", { class: "heading" }, note(where), figure),
    note(shelfMark(found)),
  );
}

function mentionRow(mention) {
  const words = `${mention.line}.${mention.word}-${mention.end_line}.${mention.end_word}`;
  return foundRow(mention, words, mention.text);
}

function hitRow(hit) {
  const found = new Set(hit.words.map((own) => own.join(".")));
  const quote = hit.text.split(" ").map((word, n) => [
    found.has(`${hit.line}.${n}`) ? element("mark", {}, word) : word,
    " ",
  ]);
  const title = "Probability that the query is written here";
  const figure = hit.score < 0.01 ? "<1%" : percent(hit.score);
  const score = element("span", { class: "badge", title }, figure);
  return foundRow(hit, [...found].join("_"), quote, score);
}

function failureRow(failure) {
  return element(
    "div",
    { class: "failure", tabindex: 0 },
    heading(pageName(failure), element("span", { class: "badge poor" }, failure.stage)),
    element("span", {}, failure.reason),
    note(failure.source),
  );
}

async function load() {
  loading?.abort();
  const { signal } = (loading = new AbortController());
  const { name, fields } = shown;
  const offset = list.childElementCount;
  byId("more").hidden = true;
  list.setAttribute("aria-busy", "true");
  try {
    if (name === "search" && !fields.q) {
      fill(byId("list-status"), "Search above. Words that were misread are found too.");
      return;
    }
    if (!offset) fill(byId("list-status"), name === "search" ? "Searching…" : "Loading…");
    const { total, rows, faults = [] } = await ask(name, { ...fields, offset }, signal);
    list.append(...rows.map((row) => element("li", {}, LISTS[name].draw(row))));
    fill(byId("list-status"), LISTS[name].say(total, fields), faults.map((fault) => `. ${fault}`));
    byId("more").hidden = !rows.length || list.childElementCount >= (total ?? Infinity);
  } catch (error) {
    if (signal.aborted) return;
    fill(byId("list-status"), element("span", { class: "fault" }, error.message));
  } finally {
    if (!signal.aborted) list.setAttribute("aria-busy", "false");
  }
}

// Keeps every link true to the address, so that it can be copied or opened in a new tab.
export function update(address) {
  for (const node of byId("side").querySelectorAll("a")) {
    const fields = targets.get(node);
    node.href = changed(fields);
    if (!fields.page) continue;
    const same = (name) => fields[name] === undefined || `${fields[name]}` === address[name];
    setAttributes(node, { "aria-current": ["page", "words"].every(same) ? "true" : null });
  }
}

export async function show(address) {
  const name = Object.hasOwn(LISTS, address.list) ? address.list : "pages";
  const fields = Object.fromEntries(LISTS[name].fields.map((own) => [own, address[own] ?? ""]));
  if (JSON.stringify(shown) === JSON.stringify({ name, fields })) return;
  shown = { name, fields };
  for (const tab of byId("tabs").children) {
    const chosen = tab.dataset.list === (LISTS[name].tab ?? name);
    setAttributes(tab, { "aria-current": chosen ? "true" : null });
  }
  for (const control of narrow.children) control.hidden = !control.dataset.for.includes(name);
  for (const control of narrow.elements) {
    if (control.type === "checkbox") control.checked = Boolean(address.exact);
    else if (control !== document.activeElement) control.value = address[control.name] ?? "";
  }
  narrow.elements.filter.placeholder = LISTS[name].hint ?? "";
  fill(list);
  await load();
}

// Asks again even if it is the list that is shown, since the output may have changed.
function open(fields) {
  shown = {};
  document.body.classList.remove("no-list");
  go(fields);
}

export const choose = (name) => open({ ...NO_CHOICE, list: name });

export function search(q) {
  open({ ...(shown.name === "search" ? {} : NO_CHOICE), list: "search", q });
}

// Goes to the next or previous row, and opens it if it is a place on a page.
export async function step(by) {
  const rows = () => [...list.children].map((item) => item.firstChild);
  const here = rows().includes(document.activeElement)
    ? document.activeElement
    : list.querySelector("[aria-current]");
  const wanted = Math.max(0, rows().indexOf(here) + by);
  if (wanted >= list.childElementCount && !byId("more").hidden) await load();
  const row = rows()[wanted];
  row?.focus();
  if (targets.get(row)?.page) go(targets.get(row));
}

export function listen() {
  let typing;
  const apply = () => {
    const given = new FormData(narrow);
    const fields = LISTS[shown.name].fields.filter((name) => narrow.elements[name]);
    go(Object.fromEntries(fields.map((name) => [name, given.get(name)])), { replace: true });
  };
  for (const tab of byId("tabs").children) {
    targets.set(tab, { ...NO_CHOICE, list: tab.dataset.list });
    tab.addEventListener("click", (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      choose(tab.dataset.list);
    });
  }
  narrow.addEventListener("submit", (event) => event.preventDefault());
  narrow.addEventListener("change", apply);
  narrow.elements.filter.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(apply, TYPING_MS);
  });
  byId("more").addEventListener("click", load);
  new IntersectionObserver(([end]) => end.isIntersecting && !byId("more").hidden && load())
    .observe(byId("more"));
  // The links are brought up to date whenever rows arrive.
  new MutationObserver(() => update(current())).observe(list, { childList: true });
}
