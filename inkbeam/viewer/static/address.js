// What is shown stands after the `#`, so every view can be linked to and Back works.

function encode(fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  return new URLSearchParams(given).toString();
}

export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const only = (fields) => `#${encode(fields)}`;

export const changed = (fields) => only({ ...current(), ...fields });

// The fields that say where in the output a reader is. The others choose the list.
export const place = (page, line, words) => ({ page, line, words });

export function go(fields, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", changed(fields));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const scanUrl = (fields) => `scan?${encode(fields)}`;

export async function ask(what, fields = {}, signal = undefined) {
  let reply;
  try {
    reply = await fetch(`api/${what}?${encode(fields)}`, { signal });
  } catch (error) {
    throw signal?.aborted ? error : new Error("No answer. Is `inkbeam view` still running?");
  }
  const content = await reply.json();
  if (!reply.ok) throw new Error(content.error);
  return content;
}

// A browser does not say why a picture failed, so the server is asked.
export async function whyNot(url) {
  try {
    return (await (await fetch(url)).json()).error;
  } catch {
    return "It did not load. Is `inkbeam view` still running?";
  }
}
