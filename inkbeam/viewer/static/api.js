// Requests to the viewer's server.

import { encode } from "./address.js";

export const scanUrl = (fields) => `scan?${encode(fields)}`;

async function request(url, options) {
  let reply, content;
  try {
    reply = await fetch(url, options);
    content = await reply.json();
  } catch (error) {
    throw options.signal?.aborted ? error : new Error("No answer. Is `inkbeam view` still running?");
  }
  if (!reply.ok) throw new Error(content.error);
  return content;
}

export const ask = (what, fields = {}, signal = undefined) =>
  request(`api/${what}?${encode(fields)}`, { signal });

// The token is asked for each time, so that a save goes through after the viewer was restarted.
export async function send(what, content) {
  const { token } = await ask("token");
  if (!token) throw new Error("This viewer only reads. Start it as `inkbeam view --edit`.");
  const headers = { "Content-Type": "application/json", "X-Inkbeam-Token": token };
  const body = JSON.stringify(content);
  // Under the page's own policy, `no-referrer`, a browser may withhold the Origin.
  return request(`api/${what}`, { method: "POST", headers, body, referrerPolicy: "same-origin" });
}
