// Shows what the address names, and turns keys and buttons into changes of the address.

import { ask, current, go, only, place } from "./address.js";
import { byId, element, fill, printable, showNotice } from "./dom.js";
import * as lists from "./lists.js";
import * as scan from "./scan.js";
import * as text from "./text.js";
import { counted, fileName, lineName, marks, pageName, shelfMark } from "./wording.js";

const ZOOM_STEP = 1.4;
const PAN_PIXELS = 120;
const TOAST_MS = 2500;

let page = null;
let wanted = null; // the page that is shown or on its way
let opening = null;
let faults = [];
let toasting;

function selectedLine() {
  return page?.lines.find(({ line }) => `${line}` === current().line);
}

// `words` is such as "3.0_3.4" or "3.5-4.1": places as line and word, or ranges of them.
function markedWords() {
  return (current().words ?? "").split("_").flatMap((range) => {
    const [first, last = first] = range.split("-").map((own) => own.split(".").map(Number));
    return text.wordsBetween(first[0], first[1], last[0], last[1]);
  });
}

function showPage(shown, message) {
  page = shown;
  showNotice(byId("notice"), [message, ...faults].filter(Boolean).join("\n"));
  for (const id of ["page-head", "scan", "reading"]) byId(id).hidden = !page;
  document.title = page ? `${printable(pageName(page))} · inkbeam` : "inkbeam";
  if (!page) return;
  fill(byId("title"), element("bdi", {}, pageName(page)), lists.confidenceBadge(page));
  fill(
    byId("about"),
    marks(page).map(([name, value]) => element("span", {}, `${name} `, element("b", {}, value))),
    element("span", { class: "path", title: page.source }, page.source),
  );
  byId("previous").disabled = !page.previous;
  byId("next").disabled = !page.next;
  text.show(page);
  scan.show(page);
}

async function openPage(id) {
  opening?.abort();
  const { signal } = (opening = new AbortController());
  wanted = id;
  try {
    if (id) {
      showPage(await ask("page", { page: id }, signal));
      return;
    }
    const { rows } = await ask("pages", {}, signal);
    if (rows.length) go(place(rows[0].page_id), { replace: true });
    else showPage(null, "This output has no pages yet.");
  } catch (error) {
    if (signal.aborted) return;
    wanted = null;
    showPage(null, error.message);
  }
}

async function follow() {
  const address = current();
  if (document.activeElement !== byId("query")) byId("query").value = address.q ?? "";
  lists.show(address);
  lists.update(address);
  const before = page;
  if (address.page !== wanted) await openPage(address.page);
  if (!page || page.page_id !== current().page) return;
  const [line, words] = [selectedLine()?.line, markedWords()];
  if (words.length || page !== before) scan.zoomToLine(line);
  scan.select(line, words);
  text.select(line, words);
}

async function summarise() {
  const summary = await ask("summary");
  fill(byId("output"), `${fileName(summary.output)}, ${counted(summary.pages, "page")}`);
  byId("output").title = summary.output;
  showNotice(byId("failed-count"), summary.failed && summary.failed.toLocaleString("en"));
  faults = summary.faults;
}

function chooseLine(line) {
  go(place(page.page_id, line), { replace: true });
  text.focus(line);
}

function stepLine(by, suits = () => true) {
  const lines = by > 0 ? text.lines() : text.lines().reverse();
  const next = lines.slice(lines.indexOf(selectedLine()) + 1).find(suits);
  if (next) chooseLine(next.line);
  return next;
}

function toast(message) {
  fill(byId("toast"), message);
  clearTimeout(toasting);
  toasting = setTimeout(() => fill(byId("toast")), TOAST_MS);
}

function copy(content, what) {
  navigator.clipboard.writeText(content).then(
    () => toast(`${what} copied`),
    () => toast("The browser did not allow copying"),
  );
}

function cite() {
  const line = selectedLine();
  const where = [shelfMark(page), pageName(page), line && lineName(line.line)].filter(Boolean);
  const link = new URL(only(place(page.page_id, line?.line, current().words)), location.href);
  copy(`${where.join(", ")}${line ? `: “${line.text}”` : ""}\n${link}`, "Citation");
}

function toggleLines() {
  byId("toggle-lines").ariaPressed = !byId("scan").classList.toggle("no-lines");
}

const toggleList = () => document.body.classList.toggle("no-list");
const turnTo = (id) => id && go(place(id));

// Each action has its keys, and perhaps a button.
const ANYWHERE = [
  [["/"], null, () => byId("query").select()],
  [["f"], null, () => byId("narrow").querySelector(":scope > :not([hidden])")?.focus()],
  [["?"], "show-help", () => byId("help").showModal()],
  [["b"], "toggle-list", toggleList],
  [["n"], null, () => lists.step(1)],
  [["p"], null, () => lists.step(-1)],
  ...[...byId("tabs").children].map(
    (tab, n) => [[`${n + 1}`], null, () => lists.choose(tab.dataset.list)],
  ),
];
const ON_A_PAGE = [
  [["ArrowRight"], "next", () => turnTo(page.next)],
  [["ArrowLeft"], "previous", () => turnTo(page.previous)],
  [["ArrowDown", "j"], null, () => stepLine(1)],
  [["ArrowUp", "k"], null, () => stepLine(-1)],
  [["d"], null, () => stepLine(1, text.isDoubtful) ?? toast("No further doubtful word here")],
  [["+", "="], "zoom-in", () => scan.zoom(ZOOM_STEP)],
  [["-"], "zoom-out", () => scan.zoom(1 / ZOOM_STEP)],
  [["0"], "fit", scan.fit],
  [["z"], null, () => scan.zoomToLine(selectedLine()?.line)],
  [["r"], "turn", scan.rotate],
  [["l"], "toggle-lines", toggleLines],
  [["c"], "cite", cite],
  [[], "copy", () => copy(text.plain(), "Text")],
  [["Shift+ArrowLeft"], null, () => scan.pan(PAN_PIXELS, 0)],
  [["Shift+ArrowRight"], null, () => scan.pan(-PAN_PIXELS, 0)],
  [["Shift+ArrowUp"], null, () => scan.pan(0, PAN_PIXELS)],
  [["Shift+ArrowDown"], null, () => scan.pan(0, -PAN_PIXELS)],
];

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("help").open) return;
  if (event.target.matches("input, select")) {
    if (event.key !== "Escape") return;
    event.target.blur();
    event.preventDefault();
    return;
  }
  const key = (event.shiftKey && event.key.startsWith("Arrow") ? "Shift+" : "") + event.key;
  const action = [...ANYWHERE, ...(page ? ON_A_PAGE : [])].find(([keys]) => keys.includes(key));
  if (!action) return;
  event.preventDefault();
  action[2]();
}

const hoverFrom = (side) => (line, word) => {
  scan.hover(line, word);
  text.hover(line, word, side === scan);
};

for (const side of [scan, text]) side.listen(hoverFrom(side), chooseLine);
for (const [, button, act] of [...ANYWHERE, ...ON_A_PAGE]) {
  byId(button)?.addEventListener("click", () => act());
}
lists.listen();
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  byId("query").blur();
  lists.search(byId("query").value.trim());
});
addEventListener("keydown", onKey);
addEventListener("hashchange", follow);
// A run may have added pages meanwhile. If the viewer is gone, the next request says so.
const refresh = () => summarise().catch(() => {});
addEventListener("focus", refresh);
byId("tabs").addEventListener("click", refresh);
await refresh();
follow();
