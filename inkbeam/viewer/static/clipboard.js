// Copies a page's text for a spreadsheet, and citations.

import { only, place } from "./address.js";
import { toast } from "./dom.js";
import { holder, lastingUrl, pageName, shelfMark } from "./metadata.js";
import { isRow } from "./text.js";
import { lineName } from "./wording.js";

const FORMULA = /^\s*[=+\-@]/; // as in the CSV export

function copy(content, what) {
  navigator.clipboard.writeText(content).then(
    () => toast(`${what} copied`),
    () => toast("The browser did not allow copying"),
  );
}

// A spreadsheet takes a ditto mark for the start of a quoted cell, and reads on to the next one.
function cell(text, quotes = /["\t\r\n]/) {
  const inert = FORMULA.test(text) ? `'${text}` : text;
  return quotes.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

// Empty cells are kept, so that the columns stay.
function cells(row) {
  const textOf = (column) =>
    row.filter((line) => (line.column ?? 0) === column).map((line) => line.text).join(" ");
  const length = 1 + Math.max(...row.map((line) => line.column));
  return Array.from({ length }, (_, column) => cell(textOf(column))).join("\t");
}

export function copyText(records) {
  // Running text is pasted into letters too, so quotes within a line, which are harmless, stay.
  const prose = (record) => record.map(({ text }) => cell(text, /^\s*"|[\t\r\n]/));
  copy(records.flatMap((own) => (isRow(own) ? cells(own) : prose(own))).join("\n"), "Text");
}

export function cite(page, line, words) {
  const name = pageName(page, Infinity);
  const where = [holder(page), shelfMark(page), name, line && lineName(line.line)];
  const here = new URL(only(place(page.page_id, line?.line, words)), location.href);
  const quote = line ? `: “${line.text}”` : "";
  copy(`${where.filter(Boolean).join(", ")}${quote}\n${lastingUrl(page) ?? here}`, "Citation");
}
