// Turns mouse, wheel and fingers on an element into moves, zooms, taps and hovering.

const DRAG_PIXELS = { mouse: 4, other: 10 };

function spread(spots) {
  const [a, b = a] = spots.values();
  return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, distance: Math.hypot(a.x - b.x, a.y - b.y) };
}

// `tap` and `hover` are given the event and its spot on the element.
export function listen(node, { pan, zoom, tap, hover }) {
  const down = new Map();
  let moved = false;
  const spot = (event) => {
    const { left, top } = node.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };
  node.addEventListener("pointerdown", (event) => {
    if (event.isPrimary) down.clear();
    if (event.button) return;
    moved = down.set(event.pointerId, spot(event)).size > 1;
  });
  node.addEventListener("pointermove", (event) => {
    const [at, from] = [spot(event), down.get(event.pointerId)];
    if (!from || !event.buttons) {
      hover(event, at);
      return;
    }
    const slack = DRAG_PIXELS[event.pointerType] ?? DRAG_PIXELS.other;
    moved ||= Math.hypot(at.x - from.x, at.y - from.y) > slack;
    if (!moved) return;
    node.setPointerCapture(event.pointerId);
    const [before, after] = [spread(down), spread(down.set(event.pointerId, at))];
    pan(after.x - before.x, after.y - before.y);
    if (before.distance && after.distance) zoom(after.distance / before.distance, after);
  });
  node.addEventListener("pointerup", (event) => {
    if (down.delete(event.pointerId) && !moved) tap(event, spot(event));
  });
  node.addEventListener("pointercancel", (event) => down.delete(event.pointerId));
  node.addEventListener("dblclick", (event) => zoom(2, spot(event)));
  node.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(2 ** (-pixels / (event.ctrlKey ? 100 : 400)), spot(event));
  }, { passive: false });
}
