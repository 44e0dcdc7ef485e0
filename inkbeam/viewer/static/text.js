// The page's text, record by record, with doubtful words shaded and entities coloured.

import { byId, element, fill, single } from "./dom.js";
import { TYPES, lineName, percent } from "./wording.js";

// Probabilities that a word is right. The legend in index.html names them too.
const UNSURE = 0.7;
const DOUBTFUL = 0.4;

const text = byId("text");
let records = [];
let shownId = null;

export const lineElement = (line) => text.querySelector(`[data-line="${line}"]`);
const wordElement = (line, word) => lineElement(line)?.querySelector(`[data-word="${word}"]`);

// As they are shown: a register row by row, though it is read column by column.
export const lines = () => records.flat();

export const isDoubtful = (line) => line.words.some((word) => shade(line, word) === "doubtful");

export const shownRecords = () => records;

export const isRow = (record) => record.some((line) => line.column !== null);

function shade(line, { confidence }) {
  if (line.origin === "human" || confidence === null || confidence >= UNSURE) return null;
  return confidence < DOUBTFUL ? "doubtful" : "unsure";
}

function byRecord(pageLines) {
  const groups = new Map();
  const last = pageLines.length;
  const order = (a, b) => (a.record ?? last) - (b.record ?? last) || a.column - b.column;
  for (const line of [...pageLines].sort(order)) {
    if (!groups.has(line.record)) groups.set(line.record, []);
    groups.get(line.record).push(line);
  }
  return [...groups.values()];
}

// The words from one place to another as they are shown, each with its line.
export function wordsBetween(firstLine, firstWord, lastLine, lastWord) {
  const record = records.find((own) => own.some(({ line }) => line === firstLine)) ?? [];
  const words = record.flatMap((own) => own.words.map((word) => ({ ...word, line: own.line })));
  const find = (line, word) => words.findIndex((own) => own.line === line && own.word === word);
  const first = find(firstLine, firstWord);
  return first < 0 ? [] : words.slice(first, Math.max(first, find(lastLine, lastWord)) + 1);
}

function describe(line, word, entity) {
  const trust = line.origin === "human" ? "checked by a person"
    : `${percent(word.confidence)} likely right`;
  const notes = [
    `${lineName(line.line)}: ${trust}`,
    entity && `${TYPES[entity.type] ?? entity.type}: ${entity.value ?? entity.text}`,
    entity?.authority_name && `In the list as ${entity.authority_name} ${entity.authority_id ?? ""}`,
  ];
  return notes.filter(Boolean).join("\n");
}

function drawLine(line, following, entities) {
  const words = line.words.map((word, place) => {
    const entity = entities.get(`${line.line} ${word.word}`);
    const attributes = {
      class: shade(line, word),
      "data-word": word.word,
      "data-type": entity?.type,
      title: describe(line, word, entity),
    };
    const goesOn = entity && entity === entities.get(`${line.line} ${word.word - 1}`);
    const space = goesOn ? element("span", { "data-type": entity.type }, " ") : " ";
    return [place ? space : "", element("span", attributes, word.text)];
  });
  const human = line.origin === "human";
  const about = human ? "corrected or confirmed by a person" : `confidence ${percent(line.confidence)}`;
  const endsCell = following && following.column !== line.column;
  const kinds = ["line", human && "human", endsCell && "ends-cell"].filter(Boolean);
  return element(
    "div",
    { class: kinds.join(" "), "data-line": line.line, tabindex: -1 },
    element("span", {
      class: "number",
      "data-number": line.line + 1,
      title: `${lineName(line.line)}, ${about}`,
    }),
    element("span", { class: "words", dir: "auto" }, words.length ? words : line.text),
  );
}

export function show(page) {
  records = byRecord(page.lines);
  const entities = new Map();
  for (const entity of page.entities) {
    for (const own of wordsBetween(entity.line, entity.word, entity.end_line, entity.end_word)) {
      entities.set(`${own.line} ${own.word}`, entity);
    }
  }
  const drawn = records.map((record) => element(
    "div",
    { class: isRow(record) ? "record row" : "record" },
    record.map((line, n) => drawLine(line, record[n + 1], entities)),
  ));
  const why = page.confidence === 0 ? "This page has ink, but none of it could be read."
    : "No writing was found on this page.";
  const none = element("p", { class: "empty" }, why);
  const top = page.page_id === shownId ? text.scrollTop : 0;
  fill(text, drawn.length ? drawn : none).scrollTop = top;
  shownId = page.page_id;
  text.lang = page.language ?? "";
}

export function hover(line, word, reveal) {
  single(text, "hovered", lineElement(line));
  single(text, "pointed", word && wordElement(line, word.word));
  if (reveal) lineElement(line)?.scrollIntoView({ block: "nearest" });
}

export function select(line, words, isNew) {
  single(text, "selected", lineElement(line));
  for (const old of text.querySelectorAll(".found")) old.classList.remove("found");
  for (const word of words) wordElement(word.line, word.word)?.classList.add("found");
  if (isNew && words.length) {
    lineElement(line)?.scrollIntoView({ block: "center" });
    lineElement(words.at(-1).line)?.scrollIntoView({ block: "nearest" });
  }
  lineElement(line)?.scrollIntoView({ block: "nearest" });
}

export const focus = (line) => lineElement(line)?.focus({ preventScroll: true });

function at({ target }) {
  const line = lines().find((own) => `${own.line}` === target.closest(".line")?.dataset.line);
  return [line?.line, line?.words.find(({ word }) => `${word}` === target.dataset.word)];
}

// Tells of a double click on a line, or of a second one later that is not the end of a drag.
export function onOpen(act) {
  text.addEventListener("click", (event) => {
    const isAgain = event.target.closest(".line.selected");
    if (isAgain && (event.detail === 2 || getSelection().isCollapsed)) act(...at(event));
  }, { capture: true });
}

export function listen(onHover, onChoose) {
  text.addEventListener("pointerover", (event) => onHover(...at(event)));
  text.addEventListener("pointerleave", () => onHover());
  text.addEventListener("click", (event) => {
    if (event.target.closest(".line:not(.selected)")) onChoose(at(event)[0]);
  });
}
