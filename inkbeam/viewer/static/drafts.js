// What was typed and not yet saved. It lasts while the tab is open, through a reload too.

const keyOf = (page, line) => `draft ${page} ${line}`;

// A draft has the `text`, and the text that the line was `expected` to have.
export const get = (page, line) => JSON.parse(sessionStorage.getItem(keyOf(page, line)));

export const keep = (page, line, draft) =>
  sessionStorage.setItem(keyOf(page, line), JSON.stringify(draft));

export const drop = (page, line) => sessionStorage.removeItem(keyOf(page, line));

export const exist = () => Object.keys(sessionStorage).some((key) => key.startsWith("draft "));
