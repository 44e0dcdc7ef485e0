// The scan with its lines: zoomed, moved and turned. Shapes are in the tables' pixels.

import { scanUrl, whyNot } from "./address.js";
import { byId, element, fill, setAttributes, shape, showNotice, single } from "./dom.js";

const OVERVIEW_SIDE = 2400; // a closer look fetches only what is in view
const SETTLE_MS = 200;
const MARGIN = 16;
const MOST_SCALE = 8;
const DRAG_PIXELS = 4;

const canvas = byId("canvas");
const outlines = byId("outlines");
const pictures = byId("pictures");
let page = null;
let turn = 0;
let view = new DOMMatrix(); // from the page to the screen
let fitted = true;
let settling;

const scale = () => Math.hypot(view.a, view.b);
const whole = () => ({ x: 0, y: 0, width: page.width, height: page.height });
const outline = (line) => outlines.querySelector(`[data-line="${line}"]`);
const points = (list) => (list ?? []).map(({ x, y }) => `${x},${y}`).join(" ");
const boxOf = ({ x, y, width, height }) => ({ x, y, width, height });

function mapped({ x, y, width, height }, matrix) {
  const a = matrix.transformPoint({ x, y });
  const b = matrix.transformPoint({ x: x + width, y: y + height });
  return new DOMRect(
    Math.min(a.x, b.x), Math.min(a.y, b.y), Math.abs(a.x - b.x), Math.abs(a.y - b.y),
  );
}

function setView(matrix) {
  view = matrix;
  fitted = false;
  byId("sheet").setAttribute("transform", view.toString());
  clearTimeout(settling);
  settling = setTimeout(sharpen, SETTLE_MS);
}

function scaleToHold(box) {
  const { width, height } = mapped(box, new DOMMatrix().rotate(turn));
  const room = (side) => Math.max(side - 2 * MARGIN, 1);
  return Math.min(room(canvas.clientWidth) / width, room(canvas.clientHeight) / height);
}

function centre(box, factor) {
  setView(
    new DOMMatrix()
      .translate(canvas.clientWidth / 2, canvas.clientHeight / 2)
      .scale(factor)
      .rotate(turn)
      .translate(-box.x - box.width / 2, -box.y - box.height / 2),
  );
}

// Lays the part in view over the overview, at the screen's resolution.
function sharpen() {
  if (!page || !byId("scan-notice").hidden) return;
  const wanted = Math.min(1, scale() * devicePixelRatio);
  if (wanted <= OVERVIEW_SIDE / Math.max(page.width, page.height)) return;
  const seen = mapped(new DOMRect(0, 0, canvas.clientWidth, canvas.clientHeight), view.inverse());
  const x = Math.max(0, Math.floor(seen.x));
  const y = Math.max(0, Math.floor(seen.y));
  const width = Math.min(page.width, Math.ceil(seen.right)) - x;
  const height = Math.min(page.height, Math.ceil(seen.bottom)) - y;
  if (width < 1 || height < 1) return;
  const detail = picture({ x, y, width, height }, Math.ceil(wanted * Math.max(width, height)));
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

export function show(shown) {
  page = shown;
  turn = page.rotation ?? 0;
  const overview = picture(whole(), OVERVIEW_SIDE);
  overview.addEventListener("error", async () => {
    const reason = await whyNot(overview.getAttribute("href"));
    if (!overview.isConnected) return;
    showNotice(byId("scan-notice"), element("b", {}, "The scan cannot be shown. "), reason);
  });
  showNotice(byId("scan-notice"));
  setAttributes(byId("paper"), whole());
  fill(pictures, overview);
  fill(outlines, page.lines.map((line) => {
    const group = shape("g", { "data-line": line.line });
    const polygon = shape("polygon", { points: points(line.polygon) });
    return fill(group, polygon, shape("polyline", { points: points(line.baseline) }));
  }));
  fit();
}

export function fit() {
  centre(whole(), scaleToHold(whole()));
  fitted = true;
}

export function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const least = Math.min(scaleToHold(whole()) / 2, MOST_SCALE);
  const by = Math.min(Math.max(scale() * factor, least), MOST_SCALE) / scale();
  setView(new DOMMatrix().scale(by, by, 1, x, y).multiply(view));
}

export const pan = (x, y) => setView(new DOMMatrix().translate(x, y).multiply(view));

export function rotate() {
  turn = (turn + 90) % 360;
  fit();
}

export function zoomToLine(line) {
  const box = outline(line)?.getBBox();
  if (!box?.width && !box?.height) return;
  // A short line is shown with what stands around it.
  const context = Math.min(canvas.clientHeight, canvas.clientWidth) / 8;
  centre(box, Math.min(scaleToHold(box), context / Math.min(box.width, box.height), MOST_SCALE));
}

export function hover(line, word) {
  single(outlines, "hovered", outline(line));
  setAttributes(byId("word-box"), word ? boxOf(word) : { width: 0, height: 0 });
}

export function select(line, words) {
  single(outlines, "selected", outline(line));
  fill(byId("marks"), words.map((word) => shape("rect", boxOf(word))));
  if (!outline(line)) return;
  const box = outline(line).getBBox();
  const { left, top, right, bottom } = mapped(box, view);
  const shift = (low, high, side) =>
    (low < 0 && high < side) || (high > side && low > 0) ? (side - low - high) / 2 : 0;
  const [x, y] = [shift(left, right, canvas.clientWidth), shift(top, bottom, canvas.clientHeight)];
  if (!fitted && (x || y)) pan(x, y);
}

// `onHover` is told the line and word under the pointer, and `onChoose` the line clicked.
export function listen(onHover, onChoose) {
  let drag = null;
  const lineAt = (event) => page.lines.find(
    ({ line }) => `${line}` === event.target.closest("[data-line]")?.dataset.line,
  );
  const spot = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };
  canvas.addEventListener("pointerdown", (event) => {
    drag = event.button ? null : { ...spot(event), moved: false };
  });
  canvas.addEventListener("pointermove", (event) => {
    const { x, y } = spot(event);
    if (drag && event.buttons && (drag.moved || Math.hypot(x - drag.x, y - drag.y) > DRAG_PIXELS)) {
      canvas.setPointerCapture(event.pointerId);
      pan(x - drag.x, y - drag.y);
      drag = { x, y, moved: true };
      return;
    }
    const [line, at] = [lineAt(event), view.inverse().transformPoint({ x, y })];
    const within = (value, start, length) => value >= start && value <= start + length;
    const holds = (word) => within(at.x, word.x, word.width) && within(at.y, word.y, word.height);
    onHover(line?.line, line?.words.find(holds));
  });
  canvas.addEventListener("pointerup", (event) => {
    if (drag && !drag.moved && lineAt(event)) onChoose(lineAt(event).line);
    drag = null;
  });
  canvas.addEventListener("pointerleave", () => onHover());
  canvas.addEventListener("dblclick", (event) => zoom(2, spot(event).x, spot(event).y));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(2 ** (-pixels / (event.ctrlKey ? 100 : 400)), spot(event).x, spot(event).y);
  }, { passive: false });
  new ResizeObserver(() => page && fitted && fit()).observe(byId("scan"));
}
