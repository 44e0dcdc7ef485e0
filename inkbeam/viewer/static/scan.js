// The scan with its lines: zoomed, moved and turned. Shapes are in the tables' pixels.

import { ask, scanUrl } from "./api.js";
import { around, boxOf, corners, mapped, middle, overlap, wholePixels } from "./boxes.js";
import { byId, element, fill, setAttributes, shape, showNotice, single } from "./dom.js";
import * as gestures from "./gestures.js";

const OVERVIEW_SIDE = 2400; // a closer look fetches only what is in view
const SETTLE_MS = 200;
const MARGIN = 12;
const MOST_SCALE = 8;
// The height of writing on the screen: the least that can be read, and the most that is needed.
const LEGIBLE = 26;
const AMPLE = 60;

const canvas = byId("canvas");
const outlines = byId("outlines");
const pictures = byId("pictures");
let page = null;
let turn = 0;
let stretch = 1; // a pixel's height by its width
let view = new DOMMatrix(); // from the page to the screen
let framing = null; // what made the view, until the reader moves it; it is repeated on a resize
let selected = { words: [] };
let settling;

const scale = () => Math.hypot(view.a, view.b);
const whole = () => ({ x: 0, y: 0, width: page.width, height: page.height });
const screen = () => ({ x: 0, y: 0, width: canvas.clientWidth, height: canvas.clientHeight });
const upright = () => new DOMMatrix().rotate(turn).scale(1, stretch);
const outline = (line) => outlines.querySelector(`[data-line="${line}"]`);
const points = (list) => (list ?? []).map(({ x, y }) => `${x},${y}`).join(" ");
const joined = (boxes) => around(boxes.flatMap(corners));

export const pixelStretch = () => stretch;

function setView(matrix) {
  view = matrix;
  framing = null;
  byId("sheet").setAttribute("transform", view.toString());
  clearTimeout(settling);
  settling = setTimeout(sharpen, SETTLE_MS);
}

function scaleToHold(box) {
  const { width, height } = mapped(box, upright());
  const room = (side) => Math.max(side - 2 * MARGIN, 1);
  return Math.min(room(canvas.clientWidth) / width, room(canvas.clientHeight) / height);
}

function centre(box, factor) {
  const [to, from] = [middle(screen()), middle(box)];
  const matrix = new DOMMatrix().translate(to.x, to.y).scale(factor).multiply(upright());
  setView(matrix.translate(-from.x, -from.y));
}

// Lays the part in view over the overview, at the screen's resolution.
function sharpen() {
  if (!page || !byId("scan-notice").hidden) return;
  const wanted = Math.min(1, scale() * devicePixelRatio * Math.max(1, stretch));
  if (wanted <= OVERVIEW_SIDE / Math.max(page.width, page.height)) return;
  const seen = overlap(wholePixels(mapped(screen(), view.inverse())), whole());
  if (!seen) return;
  const detail = picture(seen, Math.ceil(wanted * Math.max(seen.width, seen.height)));
  detail.addEventListener("load", () => {
    while (detail.previousSibling?.previousSibling) detail.previousSibling.remove();
  });
  detail.addEventListener("error", () => detail.remove());
  pictures.append(detail);
}

function picture(box, side) {
  const href = scanUrl({ page: page.page_id, ...box, side });
  return shape("image", { ...box, href, preserveAspectRatio: "none" });
}

// A browser does not say why a picture failed, but the question about its pixels does.
async function load() {
  const overview = picture(whole(), OVERVIEW_SIDE);
  const arrival = new Promise((resolve) => {
    for (const name of ["load", "error"]) overview.addEventListener(name, () => resolve(name));
  });
  fill(pictures, overview);
  showNotice(byId("scan-notice"));
  byId("scan").dataset.state = "loading";
  const about = await ask("stretch", { page: page.page_id }).catch((error) => error);
  if (overview.isConnected && about.stretch && about.stretch !== stretch) {
    stretch = about.stretch;
    (framing ?? fit)();
  }
  const isMissing = (await arrival) === "error";
  if (!overview.isConnected) return;
  byId("scan").dataset.state = isMissing ? "missing" : "shown";
  if (!isMissing) return;
  const reason = about.message ?? "It did not load; open the page again.";
  showNotice(byId("scan-notice"), element("b", {}, "The scan cannot be shown. "), reason);
}

// The same page, after a correction, keeps its picture and its view.
export function show(shown) {
  const isNew = shown.page_id !== page?.page_id || shown.sha256 !== page.sha256;
  page = shown;
  fill(outlines, page.lines.map((line) => {
    const group = shape("g", { "data-line": line.line });
    const polygon = shape("polygon", { points: points(line.polygon) });
    return fill(group, polygon, shape("polyline", { points: points(line.baseline) }));
  }));
  if (isNew || byId("scan").dataset.state === "missing") load();
  if (!isNew) return;
  [turn, stretch, selected] = [page.rotation ?? 0, 1, { words: [] }];
  setAttributes(byId("paper"), whole());
  fit();
}

export function fit() {
  centre(whole(), scaleToHold(whole()));
  framing = fit;
}

function lineBox(line) {
  const box = outline(line)?.getBBox();
  return box?.width || box?.height ? boxOf(box) : null;
}

// What the reader is looking at: the marked words, unless another line has been chosen since.
function attended() {
  const { line, words } = selected;
  const isOnWords = words.length && (line === undefined || words.some((own) => own.line === line));
  return isOnWords ? words : [lineBox(line)].filter(Boolean);
}

export const zoomToSelected = () => zoomTo(attended());

export const zoomToLine = () => zoomTo([lineBox(selected.line)].filter(Boolean));

// Shows all the boxes, and the rest of the chosen line if that leaves them legible.
function zoomTo(boxes) {
  if (!boxes.length) return;
  const heights = boxes.map((box) => mapped(box, upright()));
  const isLevel = heights.length > 1 || heights[0].height < 3 * heights[0].width;
  const height = Math.max(1, Math.min(...heights.map((own) => (isLevel ? own.height : own.width))));
  const [core, wider] = [joined(boxes), joined([...boxes, lineBox(selected.line) ?? boxes[0]])];
  const most = Math.min(AMPLE / height, MOST_SCALE);
  if (scaleToHold(wider) * height >= LEGIBLE) centre(wider, Math.min(scaleToHold(wider), most));
  else centre(core, Math.min(scaleToHold(core), LEGIBLE / height, most));
  framing = () => zoomTo(boxes);
}

function zoomAt(factor, { x, y }) {
  const least = Math.min(scaleToHold(whole()) / 2, MOST_SCALE);
  const by = Math.min(Math.max(scale() * factor, least), MOST_SCALE) / scale();
  setView(new DOMMatrix().scale(by, by, 1, x, y).multiply(view));
}

// Zooms about what the reader is looking at, if it is in sight.
export function zoom(factor) {
  const seen = attended().filter((box) => overlap(mapped(box, view), screen()));
  const anchor = seen.length ? overlap(mapped(joined(seen), view), screen()) : screen();
  zoomAt(factor, middle(anchor));
  if (seen.length) keepInSight(seen);
}

export const pan = (x, y) => setView(new DOMMatrix().translate(x, y).multiply(view));

// Moves the scan no more than it must. Of words that do not fit together, the first stays.
function keepInSight(boxes) {
  const fits = scaleToHold(joined(boxes)) >= scale() - 1e-6;
  const { x, y, width, height } = mapped(fits ? joined(boxes) : boxes[0], view);
  const shift = (start, length, side) => {
    const margin = Math.min(side / 4, (side - length) / 2);
    if (length > side) return Math.min(-start, 0) + Math.max(side - start - length, 0);
    if (start < 0) return margin - start;
    return start + length > side ? side - margin - start - length : 0;
  };
  const [across, down] = [shift(x, width, canvas.clientWidth), shift(y, height, canvas.clientHeight)];
  if (across || down) pan(across, down);
}

export function rotate() {
  turn = (turn + 90) % 360;
  (framing === fit || !attended().length ? fit : zoomToSelected)();
}

export function hover(line, word) {
  single(outlines, "hovered", outline(line));
  setAttributes(byId("word-box"), word ? boxOf(word) : { width: 0, height: 0 });
}

export function select(line, words) {
  const isOther = line !== selected.line;
  selected = { line, words };
  single(outlines, "selected", outline(line));
  fill(byId("marks"), words.map((word) => shape("rect", boxOf(word))));
  if (!isOther || framing === fit) return;
  framing = null;
  if (attended().length) keepInSight(attended());
}

// `onHover` is told the line and word under the pointer, and `onChoose` the line clicked.
export function listen(onHover, onChoose) {
  const lineAt = (event) => page.lines.find(
    ({ line }) => `${line}` === event.target.closest("[data-line]")?.dataset.line,
  );
  gestures.listen(canvas, {
    pan,
    zoom: zoomAt,
    tap: (event) => lineAt(event) && onChoose(lineAt(event).line),
    hover(event, spot) {
      const [line, at] = [lineAt(event), view.inverse().transformPoint(spot)];
      const pixel = { x: at.x, y: at.y, width: 1, height: 1 };
      onHover(line?.line, line?.words.find((word) => overlap(word, pixel)));
    },
  });
  canvas.addEventListener("pointerleave", () => onHover());
  let before = screen();
  new ResizeObserver(() => {
    if (!page || !canvas.clientWidth) return;
    const [from, to] = [middle(before), middle(before = screen())];
    if (framing) framing();
    else pan(to.x - from.x, to.y - from.y);
  }).observe(byId("scan"));
}
