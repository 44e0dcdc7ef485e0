// Shows what the address names, and turns keys and buttons into changes of the address.

import { current, go, isListing, place } from "./address.js";
import { ask } from "./api.js";
import { cite, copyText } from "./clipboard.js";
import { byId, fill, printable, showNotice, toast } from "./dom.js";
import * as editor from "./editor.js";
import * as forms from "./forms.js";
import * as head from "./head.js";
import { bind } from "./keys.js";
import * as lists from "./lists.js";
import { pageName } from "./metadata.js";
import * as scan from "./scan.js";
import * as text from "./text.js";
import { counted, fileName } from "./wording.js";

const ZOOM_STEP = 1.4;
const PAN_PIXELS = 120;

let page = null;
let wanted = null; // the page that is shown or on its way
let opening = null;
let revealed = null; // the page and words that the scan was last zoomed to
let faults = [];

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
  if (!page) {
    editor.select();
    return;
  }
  byId("leaf-back").disabled = !page.previous;
  byId("leaf-on").disabled = !page.next;
  for (const part of [head, text, scan, editor]) part.show(page);
}

async function openPage(id) {
  opening?.abort();
  const { signal } = (opening = new AbortController());
  wanted = id;
  try {
    if (id) {
      const [found] = await Promise.all([ask("page", { page: id }, signal), summarised]);
      if (!signal.aborted) showPage(found);
      return;
    }
    const [{ rows }] = await Promise.all([ask("pages", {}, signal), summarised]);
    if (signal.aborted) return;
    if (rows.length) go(place(rows[0].page_id), { replace: true });
    else showPage(null, "This output has no pages yet.");
  } catch (error) {
    if (signal.aborted) return;
    wanted = null;
    showPage(null, error.message);
  }
}

function showSelection(reveal) {
  const [line, words] = [selectedLine()?.line, markedWords()];
  const target = `${page.page_id} ${current().words}`;
  const isNew = !revealed?.startsWith(page.page_id) || (words.length && target !== revealed);
  revealed = target;
  scan.select(line, words);
  if (reveal || isNew) scan.zoomToSelected();
  text.select(line, words, reveal || isNew);
  editor.select(line);
}

async function follow(event) {
  const address = current();
  document.body.classList.toggle("listing", isListing());
  forms.follow(address);
  lists.follow(address);
  if (address.page !== wanted) await openPage(address.page);
  if (page && page.page_id === current().page) showSelection(event?.detail?.reveal);
}

// Shows the page as it now is, and tells whether it had changed.
async function reloadPage() {
  const before = page;
  const now = before && await ask("page", { page: before.page_id });
  if (page !== before || wanted !== now?.page_id) return false;
  if (JSON.stringify(now) === JSON.stringify(before)) return false;
  showPage(now);
  showSelection();
  return true;
}

async function summarise() {
  const [summary, { token }] = await Promise.all([ask("summary"), ask("token")]);
  fill(byId("output"), `${fileName(summary.output)}, ${counted(summary.pages, "page")}`);
  byId("output").title = summary.output;
  showNotice(byId("failed-count"), summary.failed && summary.failed.toLocaleString("en"));
  if (token) document.body.classList.add("editable");
  faults = summary.faults;
}

function chooseLine(line) {
  text.focus(line);
  go(place(page.page_id, line, current().words), { replace: true });
}

function stepLine(by, suits = () => true) {
  const lines = by > 0 ? text.lines() : text.lines().reverse();
  const next = lines.slice(lines.indexOf(selectedLine()) + 1).find(suits);
  if (next) chooseLine(next.line);
  return next;
}

const turnTo = (id) => id && go(place(id), { listing: false });

// Goes along the open list; or, if that has no pages, along the shelf.
async function turn(by, suits) {
  const neighbour = () => turnTo(by > 0 ? page.next : page.previous);
  if (!(await lists.leadsToPages())) neighbour();
  else if (!(await lists.step(by, suits))) toast(`This is the ${by > 0 ? "end" : "start"} of the list`);
}

const isOtherPage = (target) => target.page !== current().page;

function citeSelection() {
  const line = selectedLine();
  const isMarked = markedWords().some((word) => word.line === line?.line);
  cite(page, line, isMarked ? current().words : null);
}

function toggleLines() {
  byId("toggle-lines").ariaPressed = !byId("scan").classList.toggle("no-lines");
}

// On a phone the list covers the page; elsewhere it stands beside it.
function toggleList() {
  const covers = getComputedStyle(byId("side")).zIndex !== "auto";
  if (covers) go({}, { replace: true, listing: !isListing() });
  else document.body.classList.toggle("no-list");
}

const ANYWHERE = [
  [["/"], null, () => byId("query").select()],
  [["f"], null, () => byId("narrow").querySelector(":scope > :not([hidden])")?.focus()],
  [["?"], "show-help", () => byId("help").showModal()],
  [["b"], "toggle-list", toggleList],
  [["n"], null, () => lists.step(1)],
  [["p"], null, () => lists.step(-1)],
  ...[...byId("tabs").children].map((tab, n) => [[`${n + 1}`], null, () => tab.click()]),
];
const ON_A_PAGE = [
  [["ArrowRight"], null, () => turn(1, isOtherPage)],
  [["ArrowLeft"], null, () => turn(-1, isOtherPage)],
  [[], "next", () => turn(1)],
  [[], "previous", () => turn(-1)],
  [["]"], "leaf-on", () => turnTo(page.next)],
  [["["], "leaf-back", () => turnTo(page.previous)],
  [["ArrowDown", "j"], null, () => stepLine(1)],
  [["ArrowUp", "k"], null, () => stepLine(-1)],
  [["d"], null, () => stepLine(1, text.isDoubtful) ?? toast("No further doubtful word here")],
  [["+", "="], "zoom-in", () => scan.zoom(ZOOM_STEP)],
  [["-"], "zoom-out", () => scan.zoom(1 / ZOOM_STEP)],
  [["0"], "fit", scan.fit],
  [["z"], null, scan.zoomToSelected],
  [["r"], "turn", scan.rotate],
  [["l"], "toggle-lines", toggleLines],
  [["c"], "cite", citeSelection],
  [["i"], "details", head.toggleDetails],
  [[], "copy", () => copyText(text.shownRecords())],
  [["e", "Enter"], "edit", () => editor.open(selectedLine()?.line)],
  [[], "check", editor.askToCheck],
  [["Shift+ArrowLeft"], null, () => scan.pan(PAN_PIXELS, 0)],
  [["Shift+ArrowRight"], null, () => scan.pan(-PAN_PIXELS, 0)],
  [["Shift+ArrowUp"], null, () => scan.pan(0, PAN_PIXELS)],
  [["Shift+ArrowDown"], null, () => scan.pan(0, -PAN_PIXELS)],
];

const hoverFrom = (side) => (line, word) => {
  scan.hover(line, word);
  text.hover(line, word, side === scan && !editor.isOpen());
};

// A run or a colleague may have changed the output. If the viewer is gone, the next request says so.
const refresh = () => summarise().catch(() => {});
const catchUp = () => reloadPage().then((isChanged) => isChanged && lists.reload(), () => {});

for (const side of [scan, text]) side.listen(hoverFrom(side), chooseLine);
lists.listen();
forms.listen();
editor.listen({ chooseLine, reloadPage, reloadList: lists.reload });
byId("tabs").addEventListener("click", refresh);
const summarised = refresh();
bind(ANYWHERE, ON_A_PAGE, () => page);
addEventListener("hashchange", follow);
addEventListener("focus", () => refresh().then(catchUp));
follow();
