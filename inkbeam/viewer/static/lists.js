// Keeps the list at the side in step with the address, and steps through it.

import { changed, current, go, only } from "./address.js";
import { ask } from "./api.js";
import { byId, element, fill, setAttributes } from "./dom.js";
import { LISTS, NO_CHOICE, sayHidden } from "./list_kinds.js";
import { ListWindow } from "./list_window.js";
import { targets } from "./rows.js";

const left = new Map(); // for each list, its fields and the reader's place when it was left
let shown = null;
let followed = null; // the page and words that the cursor was last moved to

export const shownName = () => shown.name;
export const nameIn = (address) => (Object.hasOwn(LISTS, address.list) ? address.list : "pages");

const say = (...words) => fill(byId("list-status"), words);
const keyOf = (row) => row && only(targets.get(row) ?? {});
const isSame = (a, b) => only(a) === only(b);

// The fields that open a list as it was left.
export function wayTo(name) {
  const fields = shown?.name === name ? shown.fields : left.get(name)?.fields;
  // The mentions' address still has the entities' filter, even after a reload.
  const filter = name === "entities" && shown?.name === "mentions" ? current().filter : null;
  return { ...NO_CHOICE, filter, ...fields, list: name };
}

async function fetchRows(name, fields, offset, count, signal) {
  if (name === "search" && !fields.q) {
    say("Search above. Words that were misread are found too.");
    return null;
  }
  try {
    const asked = { ...fields, offset, count: count || null, steps: LISTS[name].inSteps };
    let found;
    while ("counted" in (found = await ask(name, asked, signal))) {
      say(`Counting the entities of all pages: ${Math.floor(100 * found.counted)}%`);
    }
    const faults = (found.faults ?? []).map((fault) => `. ${fault}`);
    say(LISTS[name].say(found.total, fields, wayTo("entities")), sayHidden(found, fields), faults);
    return { total: found.total, rows: found.rows.map(LISTS[name].draw) };
  } catch (error) {
    if (!signal.aborted) say(element("span", { class: "fault" }, error.message));
    return null;
  }
}

// Keeps every link true to the address, so that it can be copied or opened in a new tab.
function updateLinks() {
  for (const tab of byId("tabs").children) targets.set(tab, wayTo(tab.dataset.list));
  for (const node of byId("side").querySelectorAll("a")) node.href = changed(targets.get(node));
  const [{ holds }, { page }] = [LISTS[shown.name], current()];
  shown.window.highlight(
    (row, hasCursor) => (hasCursor || holds === "pages") && (!holds || targets.get(row).page === page),
  );
}

function open(name, fields) {
  const isFirst = !shown;
  if (shown) left.set(shown.name, { fields: shown.fields, state: shown.window.state() });
  shown?.window.close();
  const window = new ListWindow((...stretch) => fetchRows(name, fields, ...stretch));
  shown = { name, fields, window };
  for (const tab of byId("tabs").children) {
    const chosen = tab.dataset.list === (LISTS[name].tab ?? name);
    setAttributes(tab, { "aria-current": chosen ? "true" : null });
  }
  say(name === "search" ? "Searching…" : fields.filter ? "Filtering…" : "Loading…");
  const before = left.get(name);
  const state = before && isSame(before.fields, fields) ? before.state : undefined;
  inTurn(async () => {
    await window.restore(state);
    // Review is worked from the top, wherever the page on show may stand in it.
    await moveCursor(isFirst || name === "pages");
  });
}

function inTurn(task) {
  return shown.window.inTurn(async () => {
    const result = await task();
    updateLinks();
    return result;
  });
}

// Moves the cursor to the row that the address names. With `far`, loads that part of the list.
async function moveCursor(far) {
  const { name, fields, window } = shown;
  const [{ page, words, line }, { holds }] = [current(), LISTS[name]];
  if (!page || !holds) return;
  const isHere = (row) => {
    const target = targets.get(row) ?? {};
    if (target.page !== page) return false;
    if (holds === "pages") return true;
    return words ? target.words === words : !target.words && `${target.line}` === line;
  };
  if (!isHere(window.row(window.cursor))) {
    if (far && holds === "pages" && window.indexOf(isHere) < 0) {
      const { index } = await ask("position", { ...fields, list: name, page }).catch(() => ({}));
      if (index >= 0 && shown.window === window) await window.around(index);
    }
    if (shown.window !== window || window.indexOf(isHere) < 0) return;
    window.cursor = window.indexOf(isHere);
  }
  window.reveal();
}

export function follow(address) {
  const name = nameIn(address);
  const fields = Object.fromEntries(LISTS[name].fields.map((own) => [own, address[own] ?? ""]));
  const place = only({ page: address.page, words: address.words });
  if (shown?.name !== name || !isSame(shown.fields, fields)) open(name, fields);
  else if (place !== followed) inTurn(() => moveCursor(true));
  followed = place;
  updateLinks();
}

// Asks again, since the output may have changed. A correction may move the reader's row far
// away, so the cursor stays before the row that was to come next.
export function reload() {
  const { window } = shown;
  return inTurn(async () => {
    const following = Math.floor(window.cursor) + 1;
    const [here, next] = [window.row(window.cursor), await window.reach(following)].map(keyOf);
    await window.restore(window.state());
    if (window.cursor < 0) return;
    const found = window.indexOf((row) => keyOf(row) === next);
    const index = found < 0 ? Math.min(following, window.end) : found;
    window.cursor = here && keyOf(window.row(index - 1)) === here ? index - 1 : index - 0.5;
  });
}

// Moves the cursor to the nearest row that suits, opens it if it is on a page, and tells of it.
export function step(by, suits = () => true) {
  const { window } = shown;
  return inTurn(async () => {
    let index = by > 0 ? Math.floor(window.cursor) : Math.ceil(window.cursor);
    let row;
    do row = await window.reach(index += by);
    while (row && !suits(targets.get(row)));
    if (!row) return false;
    window.cursor = index;
    row.focus({ preventScroll: true });
    window.reveal();
    if (targets.get(row)?.page) go(targets.get(row), { reveal: true, listing: false });
    return true;
  });
}

// Whether the list has pages to turn to. It waits for the rows.
export const leadsToPages = () =>
  inTurn(() => Boolean(LISTS[shown.name].holds) && shown.window.rows().length > 0);

export function choose(fields) {
  const before = shown;
  document.body.classList.remove("no-list");
  go(fields, { listing: true });
  if (shown === before) reload();
}

function onClick(event) {
  const node = event.target.closest("a");
  if (!node || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const [fields, index] = [targets.get(node), shown.window.indexOf((row) => row === node)];
  if (index >= 0) shown.window.cursor = index;
  if (fields.page) go(fields, { reveal: true, listing: false });
  else choose(fields);
}

export function listen() {
  const [more, earlier] = [byId("more"), byId("earlier")];
  const later = () => inTurn(() => shown.window.later());
  byId("side").addEventListener("click", onClick);
  more.addEventListener("click", later);
  earlier.addEventListener("click", () => inTurn(() => shown.window.earlier()));
  new IntersectionObserver(([end]) => end.isIntersecting && !more.hidden && later()).observe(more);
}
