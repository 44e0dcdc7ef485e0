// Draws one line's ink, level and at a legible height, to stand over the field where it is typed.

import { scanUrl } from "./api.js";
import { around, corners, mapped, overlap, wholePixels } from "./boxes.js";
import { fill, shape } from "./dom.js";

const HEIGHT = 72; // on the screen
const LEAST_HEIGHT = 46; // a longer line scrolls
const MARGIN = 0.15; // in heights of the line, for flourishes that its outline cuts

export function draw(page, line, stretch, room) {
  const shapeOfLine = line.polygon?.length ? line.polygon : line.words.flatMap(corners);
  if (!shapeOfLine.length) return null;
  const [first, last] = [line.baseline?.[0], line.baseline?.at(-1)];
  const slope = first && Math.atan2((last.y - first.y) * stretch, last.x - first.x);
  const turn = first ? (-slope * 180) / Math.PI : page.rotation ?? 0;
  const level = new DOMMatrix().rotate(turn).scale(1, stretch);
  const own = around(shapeOfLine.map((point) => level.transformPoint(point)));
  const margin = MARGIN * Math.max(own.height, 1);
  const [width, height] = [own.width + 2 * margin, own.height + 2 * margin];
  const frame = { x: own.x - margin, y: own.y - margin, width, height };
  const paper = { x: 0, y: 0, width: page.width, height: page.height };
  const box = overlap(wholePixels(mapped(frame, level.inverse())), paper);
  if (!box) return null;
  const scale = Math.min(HEIGHT / height, Math.max(LEAST_HEIGHT / height, room / width));
  const href = scanUrl({ page: page.page_id, ...box });
  const strip = shape("svg", {
    viewBox: `${frame.x} ${frame.y} ${width} ${height}`,
    width: Math.floor(width * scale),
    height: Math.floor(height * scale),
    role: "img",
    "aria-label": "The line in the scan",
  });
  const transform = level.toString();
  const picture = shape("image", { ...box, href, transform, preserveAspectRatio: "none" });
  picture.addEventListener("error", () => strip.remove());
  const ring = (points) => `M${points.map(({ x, y }) => `${x},${y}`).join(" ")}Z`;
  const outline = line.polygon?.length ? ring(line.polygon) : ring(corners(around(shapeOfLine)));
  const veil = shape("path", { d: ring(corners(box)) + outline, transform });
  return fill(strip, picture, veil);
}
