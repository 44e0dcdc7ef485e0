// The page's heading: its name, its shelf mark and what else its metadata says.

import { byId, element, fill, setAttributes } from "./dom.js";
import { marks, pageName, portalUrl } from "./metadata.js";
import { percent } from "./wording.js";

// Of a page's characters, the share expected to be right.
const GOOD = 0.92;
const FAIR = 0.82;

export function confidenceBadge({ origin, confidence, checked }) {
  if (checked) return element("span", { class: "badge corrected" }, "checked");
  if (confidence === null) return element("span", { class: "badge" }, "no text");
  if (confidence === 0) return element("span", { class: "badge poor" }, "ink, no text");
  const grade = confidence >= GOOD ? "good" : confidence >= FAIR ? "fair" : "poor";
  const title = "Expected share of right characters";
  const note = origin === "human" ? ", edited" : "";
  return element("span", { class: `badge ${grade}`, title }, percent(confidence) + note);
}

function pair([name, value]) {
  const key = element("span", { class: "key" }, `${name.replaceAll("_", " ")} `);
  return element("span", {}, key, element("b", {}, value), " ");
}

export function show(page) {
  const [first, ...others] = marks(page);
  const name = element("bdi", { title: pageName(page, Infinity) }, pageName(page));
  fill(byId("title"), name, confidenceBadge(page));
  fill(byId("shelf-mark"), first && pair(first)).hidden = !first;
  fill(byId("other-marks"), others.map(pair), element("span", { class: "path" }, page.source));
  setAttributes(byId("portal"), { href: portalUrl(page) }).hidden = !portalUrl(page);
}

export function toggleDetails() {
  byId("details").ariaExpanded = byId("about").classList.toggle("open");
}
