// Turns the mouse, fingers and keys into positions of the cursor and into new windows.
// A vertical swipe and the plain mouse wheel are left to the browser, which scrolls the page.

const DRAG_PIXELS = 6;
const WHEEL_REST_MS = 250;

/** Return a window that is `factor` times as long, with the time `around` at the same place. */
export function zoomed({ start, end }, factor, around = (start + end) / 2) {
  return { start: around - (around - start) * factor, end: around + (end - around) * factor };
}

/** Return a window that is later by a share of its length. */
export function moved({ start, end }, share) {
  return { start: start + (end - start) * share, end: end + (end - start) * share };
}

/** `chart` gives the current `frame` and the `cursor`, and has `preview`, `show` and `zoom`. */
export function listen(element, chart) {
  const place = (event) => {
    const box = element.getBoundingClientRect();
    return { x: event.clientX - box.left - chart.frame.left, y: event.clientY - box.top };
  };
  listenToPointers(element, chart, place);
  listenToWheel(element, chart, place);
  listenToKeys(element, chart);
}

function listenToPointers(element, chart, place) {
  const selection = element.querySelector(".selection");
  const pointers = new Map(); // For each pointer that is down: where it is, and the time it holds.
  let drag = null;
  let isMouse = false; // Two taps read two values, and must not count as a double click.

  function select(from, to) {
    const { frame } = chart;
    const [left, right] = [from, to]
      .map((x) => Math.max(0, Math.min(x, frame.width)))
      .sort((a, b) => a - b);
    Object.assign(selection.style, { left: `${frame.left + left}px`, width: `${right - left}px` });
    selection.hidden = false;
    return right - left > DRAG_PIXELS ? { start: frame.time(left), end: frame.time(right) } : null;
  }

  /** Return the window that keeps under each pointer the time that it has touched. */
  function held() {
    const { frame } = chart;
    const [a, b] = pointers.values();
    const perPixel = b
      ? Math.abs(a.time - b.time) / Math.max(Math.abs(a.x - b.x), DRAG_PIXELS)
      : (frame.end - frame.start) / frame.width;
    const start = b ? (a.time + b.time - (a.x + b.x) * perPixel) / 2 : a.time - a.x * perPixel;
    return { start, end: start + frame.width * perPixel };
  }

  function finish(window) {
    pointers.clear();
    selection.hidden = true;
    const hadMoved = drag?.hasMoved;
    drag = null;
    if (window) chart.show(window);
    else if (hadMoved) chart.preview(null);
  }

  element.addEventListener("pointerdown", (event) => {
    if (event.button || !chart.frame || event.target.closest(".readout")) return;
    const at = place(event);
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, { ...at, time: chart.frame.time(at.x) });
    isMouse = event.pointerType === "mouse";
    const selects = isMouse && !event.shiftKey && at.y < chart.frame.bottom;
    drag ??= { from: at.x, selects, hasMoved: false, window: null };
    chart.cursor.moveTo(at);
  });
  element.addEventListener("pointermove", (event) => {
    if (!chart.frame) return;
    const at = place(event);
    const pointer = pointers.get(event.pointerId);
    if (!pointer) return event.pointerType === "touch" || chart.cursor.moveTo(at);
    pointer.x = at.x;
    drag.hasMoved ||= pointers.size > 1 || Math.abs(at.x - drag.from) > DRAG_PIXELS;
    if (!drag.hasMoved) return;
    chart.cursor.moveTo(drag.selects ? at : null);
    drag.window = drag.selects ? select(drag.from, at.x) : held();
    chart.preview(drag.selects ? chart.frame : drag.window);
  });
  element.addEventListener("pointerup", () => finish(drag?.window));
  element.addEventListener("pointercancel", () => {
    if (!drag) return; // The finger scrolls the read-out.
    chart.cursor.moveTo(null);
    finish(null);
  });
  // A finger also leaves when it is lifted, and its read-out must stay.
  element.addEventListener(
    "pointerleave",
    (event) => event.pointerType === "touch" || chart.cursor.moveTo(null),
  );
  element.addEventListener("dblclick", () => isMouse && chart.frame && chart.zoom(2));
  element.addEventListener("keydown", (event) => event.key === "Escape" && finish(null));
  document.addEventListener(
    "pointerdown",
    (event) => element.contains(event.target) || chart.cursor.moveTo(null),
  );
}

/** A pinch on a touchpad arrives as a wheel with Ctrl. */
function listenToWheel(element, chart, place) {
  let timer;
  const turn = (event) => {
    const { frame } = chart;
    const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (!frame || !(event.ctrlKey || sideways)) return;
    event.preventDefault();
    const factor = Math.exp(Math.max(-40, Math.min(event.deltaY, 40)) / 100);
    chart.preview(
      sideways
        ? moved(frame, event.deltaX / frame.width)
        : zoomed(frame, factor, frame.time(place(event).x)),
    );
    clearTimeout(timer);
    timer = setTimeout(() => chart.show(chart.frame), WHEEL_REST_MS);
  };
  element.addEventListener("wheel", turn, { passive: false });
}

function listenToKeys(element, chart) {
  element.addEventListener("blur", () => element.matches(":hover") || chart.cursor.moveTo(null));
  element.addEventListener("keydown", (event) => {
    const { cursor, frame } = chart;
    const stride = event.shiftKey ? 10 : 1;
    const action = {
      ArrowLeft: () => cursor.step(-stride),
      ArrowRight: () => cursor.step(stride),
      Home: () => cursor.step(-Infinity),
      End: () => cursor.step(Infinity),
      Escape: () => cursor.moveTo(null),
      "+": () => chart.zoom(1 / 2, cursor.time),
      "=": () => chart.zoom(1 / 2, cursor.time),
      "-": () => chart.zoom(2, cursor.time),
      PageUp: () => chart.show(moved(frame, -1 / 2)),
      PageDown: () => chart.show(moved(frame, 1 / 2)),
      Backspace: () => chart.back(),
    }[event.key];
    if (!action || !frame || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  });
}
