// Builds elements. Whatever comes from an output goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

// Control characters, and those that turn the direction of writing, are shown and not obeyed.
const UNPRINTABLE = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

export function printable(text) {
  return text.replace(UNPRINTABLE, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function fill(node, ...children) {
  const present = children.flat(Infinity).filter(Boolean);
  node.replaceChildren();
  for (const child of present) node.append(typeof child === "string" ? printable(child) : child);
  return node;
}

export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  return node;
}

export function element(tag, attributes, ...children) {
  return fill(setAttributes(document.createElement(tag), attributes), children);
}

export function shape(tag, attributes) {
  return setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
}

export function showNotice(node, ...children) {
  node.hidden = !fill(node, children).hasChildNodes();
}

// Gives a class to one element of `container`, or to none.
export function single(container, name, node) {
  for (const other of container.querySelectorAll(`.${name}`)) other.classList.remove(name);
  node?.classList.add(name);
}

const TOAST_MS = 2500;
let toasting;

export function toast(message) {
  fill(byId("toast"), message);
  clearTimeout(toasting);
  toasting = setTimeout(() => fill(byId("toast")), TOAST_MS);
}
