// Each list's fields in the address, its rows, and what it says of itself.

import { element } from "./dom.js";
import { entityRow, failureRow, hitRow, link, mentionRow, pageRow } from "./rows.js";
import { counted } from "./wording.js";

const QUOTES = /["“”„«»]/g;

export const NO_FILTERS = { filter: null, type: null, from: null, to: null, exact: null };
export const NO_CHOICE = { ...NO_FILTERS, name: null };

function sayMentions(total, { name, type }, entities) {
  // A person is listed as "Jean Bernard" also where "Bernard (par Jean)" is written: no phrase.
  const words = name.replace(QUOTES, " ");
  const search = { ...NO_CHOICE, list: "search", q: type === "PER" ? words : `"${words}"` };
  return [
    link(entities, {}, "‹ Entities"),
    element("b", {}, ` ${name}`),
    `: ${counted(total, "mention")}. `,
    type !== "DATE" && link(search, {}, "Search for misread ones"),
  ];
}

// `holds` says what a row leads to, if it leads to a page. A list `inSteps` may first have to be
// counted, and tells how far that is.
export const LISTS = {
  pages: {
    fields: ["filter"],
    hint: "File name or shelf mark",
    holds: "pages",
    draw: pageRow,
    say: (total) => counted(total, "page"),
  },
  review: {
    fields: ["filter"],
    hint: "File name or shelf mark",
    holds: "pages",
    draw: pageRow,
    say: (total) => `${counted(total, "unchecked page")}, least confident first`,
  },
  entities: {
    fields: ["filter", "type"],
    hint: "Name",
    inSteps: 1,
    draw: entityRow,
    say: (total) => `${counted(total, "entity", "entities")}, most frequent first`,
  },
  mentions: {
    tab: "entities",
    fields: ["name", "type"],
    holds: "words",
    inSteps: 1,
    draw: mentionRow,
    say: sayMentions,
  },
  search: {
    fields: ["q", "type", "from", "to", "exact"],
    holds: "words",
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

export function sayHidden({ hidden, at_least: atLeast }, fields) {
  if (!hidden) return null;
  const filters = Object.keys(NO_FILTERS).filter((name) => fields[name]);
  const years = fields.from || fields.to ? ", counting those with no date" : "";
  return [
    `. The ${filters.length > 1 ? "filters hide" : "filter hides"} `,
    `${atLeast ? "at least " : ""}${hidden.toLocaleString("en")}${years}. `,
    link(NO_FILTERS, {}, "Show all"),
  ];
}
