// The stretch of a long list that is on the screen, and the reader's place in it.

import { byId, element, fill, setAttributes } from "./dom.js";

const ROWS_BEFORE = 20;
const MAX_ROWS = 2000; // that the server gives at once

const list = byId("list");
const scroller = byId("list-scroll");

// Indices count from the start of the whole list.
export class ListWindow {
  #fetch;
  #controller = new AbortController();
  #queue = Promise.resolve();
  #start = 0;
  #hasMore = false;
  cursor = -1; // a row, or halfway between two if the reader's row has gone

  // `fetch(offset, count, signal)` gives `{ rows, total }`, with the rows drawn; or nothing.
  constructor(fetch) {
    this.#fetch = fetch;
    this.#put([]);
  }

  close = () => this.#controller.abort();

  row = (index) => list.children[index - this.#start]?.firstChild;

  rows = () => [...list.children].map((item) => item.firstChild);

  indexOf(suits) {
    const found = this.rows().findIndex(suits);
    return found < 0 ? -1 : this.#start + found;
  }

  get end() {
    return this.#start + list.childElementCount;
  }

  // Runs tasks one after another, so that keys pressed while rows load are not lost.
  inTurn(task) {
    const turn = this.#queue.then(() => this.#controller.signal.aborted || task());
    this.#queue = turn.catch(() => {});
    return turn.catch((error) => {
      if (!this.#controller.signal.aborted) throw error;
    });
  }

  state() {
    const { cursor } = this;
    return { start: this.#start, count: list.childElementCount, cursor, top: scroller.scrollTop };
  }

  async restore({ start = 0, count = 0, cursor = -1, top = 0 } = {}) {
    const isTooLong = count > MAX_ROWS;
    if (isTooLong) await this.around(Math.floor(cursor));
    else await this.#load(start, count, true);
    if (!list.childElementCount && this.#start) await this.#load(0, 0, true);
    this.cursor = cursor;
    scroller.scrollTop = top;
    if (isTooLong) this.reveal();
  }

  async around(index) {
    await this.#load(Math.max(0, index - ROWS_BEFORE), 2 * ROWS_BEFORE, true);
  }

  async later() {
    if (this.#hasMore) await this.#load(this.end, 0, false);
  }

  async earlier() {
    if (!this.#start) return;
    const [start, below] = [this.#start, scroller.scrollHeight - scroller.scrollTop];
    const offset = Math.max(0, start - ROWS_BEFORE);
    const found = await this.#asked(offset, start - offset);
    if (!found) return;
    this.#start = offset;
    list.prepend(...found.rows.slice(0, start - offset).map((row) => element("li", {}, row)));
    byId("earlier").hidden = !offset;
    scroller.scrollTop = scroller.scrollHeight - below;
  }

  // Gives the row at an index beside those that are loaded, or among them.
  async reach(index) {
    if (index >= this.end) await this.later();
    else if (index >= 0 && index < this.#start) await this.earlier();
    return this.row(index);
  }

  // `isCurrent` is given each row, and whether the cursor is on it.
  highlight(isCurrent) {
    const chosen = this.row(this.cursor);
    for (const row of this.rows()) {
      setAttributes(row, { "aria-current": isCurrent(row, row === chosen) ? "true" : null });
    }
  }

  reveal() {
    this.row(this.cursor)?.scrollIntoView({ block: "nearest" });
  }

  async #asked(offset, count) {
    const { signal } = this.#controller;
    list.ariaBusy = true;
    const found = await this.#fetch(offset, count, signal);
    signal.throwIfAborted();
    list.ariaBusy = false;
    return found;
  }

  async #load(offset, count, anew) {
    const found = await this.#asked(offset, count);
    if (!found) return;
    this.#hasMore = found.rows.length > 0 && offset + found.rows.length < (found.total ?? Infinity);
    if (anew) this.#start = offset;
    this.#put(found.rows, !anew);
  }

  #put(rows, atEnd = false) {
    if (!atEnd) fill(list);
    list.append(...rows.map((row) => element("li", {}, row)));
    byId("earlier").hidden = !this.#start;
    byId("more").hidden = !this.#hasMore;
  }
}
