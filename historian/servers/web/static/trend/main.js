// The trend chart of a device's page and of the page Trends. It follows the address, reads the
// data for it, and reads it again for as long as the window reaches the present.

import { showData, showView, startControls } from "./controls.js";
import { Cursor } from "./cursor.js";
import { listen, zoomed } from "./gestures.js";
import { writeLegend } from "./legend.js";
import { load } from "./load.js";
import { startPicker } from "./picker.js";
import { plot } from "./plot.js";
import { setZone, MINUTE, SECOND } from "./times.js";
import { change, currentView, hasBack, live, pinned, tidy } from "./view.js";

const RETRY_MS = 3 * SECOND;
const SLOWEST_LIVE_MS = 45 * SECOND; // The collector ends a reader process after an idle minute.

class Chart {
  view = null;
  data = null;
  frame = null;
  #previewed = null; // A window that is drawn from the old data, during a gesture and a load.
  #isHeld = false;
  #stressed = null;
  #loading = null;
  #timer = null;

  constructor(root) {
    setZone(root.parentElement.dataset.zone);
    this.root = root;
    this.area = root.querySelector(".area");
    this.cursor = new Cursor(this.area, this);
    listen(this.area, this);
    startControls(root, this);
    new ResizeObserver(
      () =>
        this.frame && this.frame.left + this.frame.width !== this.area.clientWidth && this.#draw(),
    ).observe(root);
  }

  /** Read the data, if the address holds another view than the one that is shown. */
  follow() {
    const view = currentView();
    const isSame = JSON.stringify(view) === JSON.stringify(this.view);
    this.view = view;
    if (isSame) return this.root.ariaBusy === "true" || this.preview(null);
    showView(this.root, view);
    this.root.ariaBusy = "true";
    this.#load();
  }

  /** Draw a window at once, and keep it there until `show` or `preview(null)`. */
  preview(window) {
    this.#isHeld = Boolean(window);
    if (window === this.frame) return;
    const span = window && window.end - window.start;
    const isPossible =
      !window || (span >= SECOND && window.start >= -span && window.end < 2 * this.data.now);
    if (isPossible) this.#previewed = window;
    this.#draw();
  }

  /** Go to a window. One that reaches the present is live. */
  show(window) {
    const { now } = this.data;
    const next = tidy(window, now);
    this.preview(next);
    this.#isHeld = false;
    const slack = (next.end - next.start) / this.frame.width + SECOND;
    change(next.end >= now - slack ? live(next) : pinned(next));
  }

  /** Without a time to zoom around, a live view stays live. */
  zoom(factor, around = this.view.to ? undefined : this.frame.end) {
    this.show(zoomed(this.frame, factor, around));
  }

  back() {
    if (hasBack()) history.back();
  }

  async #load() {
    clearTimeout(this.#timer);
    this.#loading?.abort();
    const { signal } = (this.#loading = new AbortController());
    const again = (ms) => (this.#timer = setTimeout(() => this.#load(), ms));
    const isRefresh = this.root.ariaBusy !== "true";
    if (document.hidden || this.#isHeld) return again(SECOND / 4);
    try {
      const data = this.view.points.length
        ? await load(this.root.dataset, this.view, this.root.clientWidth, signal)
        : null;
      if (signal.aborted) return;
      if (this.#isHeld) return again(SECOND / 4);
      this.#take(data, "");
      const step = data && (data.end - data.start) / data.steps;
      const liveMs = Math.max(2 * SECOND, Math.min(step, SLOWEST_LIVE_MS));
      if (data) again(data.end > data.now - MINUTE ? liveMs : 5 * MINUTE);
    } catch (error) {
      if (signal.aborted) return;
      if (!isRefresh || !error.isPassing) this.#take(null, error.message);
      else this.#say(`The chart is not up to date. ${error.message}`);
      if (error.isPassing) again(RETRY_MS);
    }
  }

  #say(problem) {
    Object.assign(this.root.querySelector(".problem"), { textContent: problem, hidden: !problem });
  }

  #take(data, problem) {
    const { root } = this;
    [this.data, this.frame, this.#previewed, root.ariaBusy] = [data, null, null, "false"];
    this.#say(problem);
    root.querySelector(".drawn").hidden = !data;
    root.querySelector(".waiting").hidden = true;
    root.querySelector(".choose").hidden = Boolean(data || problem);
    if (!data) return this.cursor.moveTo(null);
    showData(root, data);
    writeLegend(root, data, {
      near: (time) => {
        const half = Math.max((this.frame.end - this.frame.start) / 40, 5 * SECOND);
        this.show({ start: time - half, end: time + half });
        this.area.scrollIntoView({ block: "nearest" });
      },
      stress: (name) => {
        this.#stressed = name;
        this.#stress();
      },
      remove:
        picker && ((name) => change({ point: this.view.points.filter((each) => each !== name) })),
    });
    this.#draw();
  }

  #draw() {
    if (!this.data) return;
    const { start, end } = this.#previewed ?? this.data;
    const { frame, picture } = plot(this.data, { start, end }, this.area.clientWidth, this.view);
    this.frame = frame;
    this.area.querySelector(".picture").replaceChildren(picture);
    this.#stress();
    this.cursor.draw();
  }

  /** While the mouse is on a point's name, the other points are pale. */
  #stress() {
    const name = this.view.points.includes(this.#stressed) ? this.#stressed : null;
    for (const path of this.area.querySelectorAll("[data-point]")) {
      path.classList.toggle("pale", name !== null && path.dataset.point !== name);
    }
  }
}

const picker = document.getElementById("picker");
const charts = new WeakMap();

/** The page's refresh may name another point, and makes a new chart after an error page. */
function follow() {
  const root = document.getElementById("chart");
  if (!root) return;
  if (!charts.has(root)) charts.set(root, new Chart(root));
  if (JSON.stringify(currentView()) !== JSON.stringify(charts.get(root).view))
    charts.get(root).follow();
}

if (picker) startPicker(picker);
addEventListener("popstate", () => charts.get(document.getElementById("chart"))?.follow());
new MutationObserver(follow).observe(document.getElementById("page"), {
  subtree: true,
  childList: true,
  attributeFilter: ["data-point"],
});
follow();
