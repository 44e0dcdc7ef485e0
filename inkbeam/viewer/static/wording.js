// How pages and numbers are put into words. The tables count from 0, and people from 1.

export const percent = (share) => `${Math.round(100 * share)}%`;

export const counted = (count, noun, plural = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

export const fileName = (path) => path.slice(path.lastIndexOf("/") + 1);

export const folderName = (path) => path.split("/").slice(-3, -1).join("/");

export const lineName = (line) => `line ${line + 1}`;

export const TYPES = {
  PER: "person",
  LOC: "place",
  ORG: "organisation",
  DATE: "date",
  OCC: "occupation",
  MONEY: "sum",
};
