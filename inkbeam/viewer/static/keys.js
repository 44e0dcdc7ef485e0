// Binds actions to their keys and buttons.

import { byId } from "./dom.js";

// An action is its keys, the id of its button or null, and a function. Those in `onAPage` wait
// for `hasPage()`.
export function bind(anywhere, onAPage, hasPage) {
  for (const [, button, act] of [...anywhere, ...onAPage]) {
    byId(button)?.addEventListener("click", () => act());
  }
  addEventListener("keydown", (event) => {
    const isAltGraph = event.getModifierState("AltGraph"); // many keyboards need it for `[`
    if (event.metaKey || ((event.ctrlKey || event.altKey) && !isAltGraph)) return;
    if (document.querySelector("dialog[open]") || event.target.closest("#editor")) return;
    if (event.target.matches("input, select")) {
      if (event.key !== "Escape") return;
      event.target.blur();
      event.preventDefault();
      return;
    }
    if (event.key === "Enter" && !event.target.matches(".line")) return;
    const key = (event.shiftKey && event.key.startsWith("Arrow") ? "Shift+" : "") + event.key;
    const action = [...anywhere, ...(hasPage() ? onAPage : [])].find(([keys]) => keys.includes(key));
    if (!action) return;
    event.preventDefault();
    action[2]();
  });
}
