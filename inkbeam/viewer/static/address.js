// What is shown stands after the `#`, so every view can be linked to and Back works.

export function encode(fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  return new URLSearchParams(given).toString();
}

export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const only = (fields) => `#${encode(fields)}`;

export const changed = (fields) => only({ ...current(), ...fields });

// The fields that say where in the output a reader is. The others choose the list.
export const place = (page, line, words) => ({ page, line, words });

// `reveal` brings the place into view even if the address named it already. `listing` tells
// whether a phone shows the list or the page; it is kept with the history, for Back's sake.
export function go(fields, { replace = false, reveal = false, listing = isListing() } = {}) {
  history[replace ? "replaceState" : "pushState"]({ listing }, "", changed(fields));
  dispatchEvent(new CustomEvent("hashchange", { detail: { reveal } }));
}

export const isListing = () => history.state?.listing ?? Boolean(current().list && !current().page);
