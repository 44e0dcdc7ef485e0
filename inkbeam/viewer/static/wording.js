// How pages and numbers are put into words. The tables count from 0, and people from 1.

export const percent = (share) => `${Math.round(100 * share)}%`;

export const counted = (count, noun, plural = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

export const fileName = (path) => path.slice(path.lastIndexOf("/") + 1);

export const folderName = (path) => path.split("/").slice(-3, -1).join("/");

export const pageName = (page) =>
  fileName(page.source) + (page.frame || page.frame_count > 1 ? `, page ${page.frame + 1}` : "");

export const lineName = (line) => `line ${line + 1}`;

// The manifest's filled columns, such as a shelf mark, as pairs of name and value.
export const marks = ({ metadata }) =>
  (Array.isArray(metadata) ? metadata : Object.entries(metadata ?? {})).filter(([, text]) => text);

export const shelfMark = (page) => marks(page).map(([, text]) => text).join(", ");

export const TYPES = {
  PER: "person",
  LOC: "place",
  ORG: "organisation",
  DATE: "date",
  OCC: "occupation",
  MONEY: "sum",
};
