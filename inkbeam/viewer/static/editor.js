// Corrects a line in place, and declares a page checked.

import { send } from "./api.js";
import { byId, element, fill, showNotice, toast } from "./dom.js";
import * as drafts from "./drafts.js";
import * as ink from "./ink.js";
import * as scan from "./scan.js";
import * as text from "./text.js";
import { counted, lineName } from "./wording.js";

// They are taken out of the document whenever the text is drawn again.
const [form, field, strip, fault, saveButton] =
  ["editor", "typed", "ink", "save-fault", "save"].map(byId);
let app;
let page = null;
let editing = null; // the page's id, the line, the text that it is `expected` to have, `isSaving`

export const isOpen = () => Boolean(editing);

const lineOf = (number) => page.lines.find(({ line }) => line === number);
const typed = () => field.value.normalize("NFC").trim().replace(/\s+/g, " ");
const unsaved = () => page.lines.filter(({ line }) => drafts.get(page.page_id, line));

function showState() {
  for (const { line } of page.lines) {
    text.lineElement(line).classList.toggle("draft", Boolean(drafts.get(page.page_id, line)));
  }
  document.body.classList.toggle("editing", isOpen());
  byId("check").disabled = page.checked;
  if (!editing) return;
  field.readOnly = Boolean(editing.isSaving);
  for (const button of form.querySelectorAll("button")) button.disabled = field.readOnly;
  fill(saveButton, editing.isSaving ? "Saving…" : typed() === editing.expected ? "Confirm" : "Save");
}

// A long line's ink moves along with the caret.
function followCaret() {
  const share = field.selectionStart / Math.max(field.value.length, 1);
  strip.scrollLeft = share * strip.scrollWidth - strip.clientWidth / 2;
}

function attach() {
  const line = lineOf(editing.line);
  const { selectionStart, selectionEnd } = field;
  text.lineElement(line.line).after(form);
  form.hidden = false;
  field.ariaLabel = `Text of ${lineName(line.line)}`;
  showState();
  fill(strip, ink.draw(page, line, scan.pixelStretch(), form.clientWidth - 24));
  field.focus({ preventScroll: true });
  field.setSelectionRange(selectionStart, selectionEnd);
  followCaret();
  form.scrollIntoView({ block: "nearest" });
}

// The caret stands after the `word` that was tapped, or else at the start.
export function open(number, word) {
  if (!document.body.classList.contains("editable")) return;
  const line = lineOf(number ?? text.lines()[0]?.line);
  if (!line) return;
  const draft = drafts.get(page.page_id, line.line) ?? { text: line.text, expected: line.text };
  editing = { page: page.page_id, line: line.line, expected: draft.expected };
  field.value = draft.text;
  const before = draft.text.split(" ").slice(0, word ? word.word + 1 : 0).join(" ");
  field.setSelectionRange(before.length, before.length);
  showNotice(fault);
  app.chooseLine(line.line);
  attach();
  scan.zoomToLine();
}

function close() {
  const hadFocus = form.contains(document.activeElement);
  const { line } = editing;
  editing = null;
  form.remove();
  showState();
  if (hadFocus) text.focus(line);
}

export function show(shown) {
  page = shown;
  if (editing?.page === page.page_id && lineOf(editing.line)) attach();
  else if (editing) close();
  else showState();
}

// The field goes along to another line. What was typed in it stays as a draft.
export function select(line) {
  fill(byId("edit"), line === undefined ? "Edit" : `Edit ${lineName(line)}`);
  if (!editing || editing.line === line) return;
  if (line === undefined) close();
  else open(line);
}

function keepDraft() {
  const { line, expected } = editing;
  if (typed() === expected) drafts.drop(editing.page, line);
  else drafts.keep(editing.page, line, { text: field.value, expected });
  showState();
}

function cancel() {
  if (editing.isSaving) return;
  drafts.drop(editing.page, editing.line);
  close();
}

async function failed(own, reason) {
  await app.reloadPage().catch(() => {});
  own.isSaving = false;
  if (editing !== own) {
    toast(`Your text for ${lineName(own.line)} was not saved, and is kept. ${reason}`);
    return;
  }
  const now = lineOf(own.line).text;
  const why = now === own.expected ? reason
    : `Meanwhile this line was changed to “${now}”. Save again to replace that.`;
  own.expected = now;
  showNotice(fault, element("b", {}, "Not saved. "), why);
  keepDraft();
  field.focus({ preventScroll: true });
  form.scrollIntoView({ block: "nearest" });
}

async function save(andNext) {
  const own = editing;
  if (own.isSaving) return;
  const correction = { page: own.page, line: own.line, text: typed(), expected: own.expected };
  own.isSaving = true;
  showNotice(fault);
  showState();
  try {
    await send("correct", correction);
  } catch (error) {
    await failed(own, error.message);
    return;
  }
  drafts.drop(own.page, own.line);
  await app.reloadPage().catch((error) => toast(error.message));
  app.reloadList();
  toast(correction.text === own.expected ? "Confirmed" : "Saved");
  if (editing !== own) return;
  const next = text.lines()[text.lines().indexOf(lineOf(own.line)) + 1];
  if (andNext && next) open(next.line);
  else close();
}

export function askToCheck() {
  const [first] = unsaved();
  if (first) {
    open(first.line);
    showNotice(fault, "Save or cancel this line before you mark the page as checked.");
    return;
  }
  const others = page.lines.filter(({ origin }) => origin !== "human").length;
  fill(byId("check-count"), counted(others, "line"));
  showNotice(byId("check-fault"));
  byId("checking").showModal();
}

async function check() {
  const button = byId("check-yes");
  button.disabled = true;
  try {
    const expected = page.lines.map((line) => line.text).join("\n");
    await send("check", { page: page.page_id, expected });
    byId("checking").close();
    toast("Page checked");
  } catch (error) {
    showNotice(byId("check-fault"), element("b", {}, "Not saved. "), error.message);
    if (!byId("checking").open) toast(`Not saved. ${error.message}`);
  }
  await app.reloadPage().then(app.reloadList, () => {});
  button.disabled = false;
}

// `given` has `chooseLine`, `reloadPage` and `reloadList`.
export function listen(given) {
  app = given;
  text.onOpen(open);
  byId("check-yes").addEventListener("click", check);
  byId("cancel").addEventListener("click", cancel);
  byId("save-next").addEventListener("click", () => save(true));
  saveButton.addEventListener("click", () => save(false));
  field.addEventListener("input", keepDraft);
  for (const name of ["input", "keyup", "pointerup", "selectionchange"]) {
    field.addEventListener(name, followCaret);
  }
  // A phone's keyboard does not name its Enter key; it only asks for a new line.
  field.addEventListener("beforeinput", (event) => {
    if (!["insertLineBreak", "insertParagraph"].includes(event.inputType)) return;
    event.preventDefault();
    save(false);
  });
  form.addEventListener("keydown", (event) => {
    const isEnter = event.key === "Enter" && event.target === field;
    if (event.isComposing || !(isEnter || event.key === "Escape")) return;
    event.preventDefault();
    event.stopPropagation();
    if (!isEnter) cancel();
    else if (!event.repeat) save(event.shiftKey);
  });
  // A phone's keyboard comes up after the field has the focus.
  visualViewport.addEventListener("resize", () => editing && form.scrollIntoView({ block: "nearest" }));
  addEventListener("beforeunload", (event) => drafts.exist() && event.preventDefault());
}
