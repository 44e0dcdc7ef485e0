// The search box and the list's filters. What is typed stays until the address changes that field.

import { current, go } from "./address.js";
import { byId } from "./dom.js";
import { LISTS, NO_CHOICE } from "./list_kinds.js";
import * as lists from "./lists.js";

const TYPING_MS = 200;

const narrow = byId("narrow");
const query = byId("query");
let before = {};
let typing;

export function follow(address) {
  const name = lists.nameIn(address);
  const isNew = name !== before.list;
  if (isNew) clearTimeout(typing);
  for (const control of narrow.children) control.hidden = !control.dataset.for.includes(name);
  narrow.elements.filter.placeholder = LISTS[name].hint ?? "";
  for (const control of [query, ...narrow.elements]) {
    const value = address[control.name] ?? "";
    if (value === (before[control.name] ?? "") && (control === query || !isNew)) continue;
    if (control.type === "checkbox") control.checked = Boolean(value);
    else if (control.value.trim() !== value) control.value = value;
  }
  before = { ...address, list: name };
}

// The fields of the list that is shown, as they stand on the screen.
function typed() {
  const given = new FormData(narrow);
  given.set("q", query.value);
  const { fields } = LISTS[lists.shownName()];
  const onScreen = fields.filter((name) => name === "q" || narrow.elements[name]);
  return Object.fromEntries(onScreen.map((name) => [name, given.get(name)?.trim()]));
}

function apply() {
  clearTimeout(typing);
  if (lists.shownName() === "mentions") return; // it has no filters
  const fields = typed();
  go(fields, { replace: !fields.q || fields.q === current().q });
}

export function listen() {
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    query.blur();
    const filters = lists.shownName() === "search" ? typed() : NO_CHOICE;
    lists.choose({ ...filters, list: "search", q: query.value.trim() });
  });
  narrow.addEventListener("submit", (event) => event.preventDefault());
  narrow.addEventListener("change", apply);
  narrow.elements.filter.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(apply, TYPING_MS);
  });
}
