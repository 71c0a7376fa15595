// The cursor and its read-out. The cursor keeps its place in the picture, so when a live chart
// moves under it, the read-out shows the step that is there now.

import { html, renew, swatch } from "./elements.js";
import { reading } from "./numbers.js";
import { moment, period, toSecond } from "./times.js";

const EVENT_PIXELS = 7;
const EVENTS = 4;
const MARGIN = 14;
const AXIS_PIXELS = 40;
const LEAST_PIXELS = 120;

const stepAt = (series, time) => series.steps.find(({ start, end }) => start <= time && time < end);

export class Cursor {
  #place = null;

  constructor(element, chart) {
    this.chart = chart;
    this.line = element.querySelector(".cursor");
    this.readout = element.querySelector(".readout");
    this.readout.addEventListener("click", () => this.moveTo(null));
  }

  /** The time under the cursor. It is undefined while there is no cursor. */
  get time() {
    if (!this.#place) return undefined;
    const { frame } = this.chart;
    return Math.max(frame.start, Math.min(frame.time(this.#place.x), frame.end - 1));
  }

  moveTo(place) {
    this.#place = place;
    this.draw();
  }

  /** Move by a number of steps. Without a cursor, begin after the last step. */
  step(count) {
    const { data, frame } = this.chart;
    const finest = data.series.reduce(
      (most, { steps }) => (steps.length > most.length ? steps : most),
      [],
    );
    const steps = finest.filter(({ start, end }) => end > frame.start && start < frame.end);
    if (!steps.length) return;
    const at = steps.findIndex(({ end }) => this.time < end);
    const { start, end } =
      steps[Math.max(0, Math.min((at < 0 ? steps.length : at) + count, steps.length - 1))];
    const share = ((start + end) / 2 - frame.start) / (frame.end - frame.start);
    this.moveTo({ x: share * frame.width, y: 0 });
  }

  draw() {
    const { line, readout, time } = this;
    line.hidden = readout.hidden = !this.#place;
    if (!this.#place) return;
    const { data, frame } = this.chart;
    renew(readout, [...tables(data.series, time), ...nearEvents(data.events, frame, time)]);
    const x = frame.left + frame.x(time);
    Object.assign(line.style, { left: `${x}px`, height: `${frame.bottom}px` });
    this.#position(x, frame.left + frame.width, frame.bottom);
  }

  /** Stand beside the cursor. Without room for that, leave the pane that is read uncovered. */
  #position(x, room, bottom) {
    const { readout } = this;
    const { offsetWidth: width, style } = readout;
    const height = readout.scrollHeight + 2 * readout.clientTop;
    const beside = [x + MARGIN, x - MARGIN - width].find(
      (left) => left >= 0 && left + width <= room,
    );
    const screenTop = -readout.parentElement.getBoundingClientRect().top;
    const level = Math.max(0, screenTop, Math.min(this.#place.y - height / 2, bottom - height));
    const [top, most] =
      beside === undefined ? this.#apart(height, screenTop, bottom) : [level, height];
    style.left = `${beside ?? Math.max(0, Math.min(x - width / 2, room - width))}px`;
    style.top = `${top}px`;
    style.maxHeight = most < height ? `${most}px` : "";
    readout.classList.toggle("apart", beside === undefined);
  }

  /** Return the top of a place below the chart, or below or above the pane, and its height. */
  #apart(height, screenTop, bottom) {
    const panes = [...this.readout.parentElement.querySelectorAll(".pane")];
    const boxes = panes.map((pane) => pane.getBoundingClientRect());
    const box = boxes.findLast(({ top }) => top + screenTop <= this.#place.y) ?? boxes[0];
    const [screenBottom, end] = [screenTop + innerHeight, bottom + AXIS_PIXELS];
    if (!box || end + height <= screenBottom) return [end, height];
    const from = box === boxes.at(-1) ? end : box.bottom + screenTop;
    const [above, below] = [box.top, screenBottom - from];
    if (below >= Math.min(height, above)) return [from, Math.max(below, LEAST_PIXELS)];
    return [screenTop + Math.max(above - height, 0), Math.max(above, LEAST_PIXELS)];
  }
}

/** Points whose steps differ, because some samples have expired, get separate tables. */
function tables(all, time) {
  const series = all.filter((each) => !each.error);
  const found = series.map((each) => [each, stepAt(each, time)]);
  const usual = found.find(([, step]) => step)?.[1];
  const groups = new Map();
  for (const [each, step] of found) {
    const { start, end } = step ?? usual ?? {};
    const when = usual ? period(start, end) : toSecond(Math.floor(time));
    groups.set(when, [...(groups.get(when) ?? []), [each, step]]);
  }
  return [...groups].map(([when, rows]) => {
    const hasNumbers = rows.some(([each, step]) => !each.isCode && step && step.mean !== null);
    const heads = ["", "Mean", "Lowest", "Highest"].map((text) => html("th", {}, text));
    return html(
      "table",
      {},
      html("caption", {}, when),
      hasNumbers && html("tr", {}, heads),
      rows.map(row),
      series.length === 1 && lastSample(...rows[0]),
    );
  });
}

/** Words share one cell with the point's name, so that they do not widen the columns of numbers. */
function row([series, step]) {
  const hasData = series.isCode ? step?.names.length : step && step.mean !== null;
  const notes = hasData
    ? [
        step.uncertain && "uncertain",
        step.gap && "with a gap",
        !step.complete && "possibly other codes",
      ]
    : [];
  const note = notes.some(Boolean) && html("em", {}, notes.filter(Boolean).join(", "));
  const name = [swatch(series), series.title, series.unit && html("span", {}, ` ${series.unit}`)];
  if (!hasData || series.isCode) {
    const words = html("b", {}, hasData ? step.names.join(", ") : "No data");
    return html("tr", {}, html("th", { colspan: 4 }, name, " ", words, note));
  }
  const figures = [step.mean, step.min, step.max].map((value) =>
    html("td", {}, reading(series, value)),
  );
  return html("tr", {}, html("th", {}, name, note), figures);
}

/** Where samples are rare, a step holds a value that was sampled before it. */
function lastSample({ samples }, step) {
  const sample = step && step.mean !== null && samples.findLast(({ time }) => time < step.end);
  return (
    sample &&
    html(
      "tr",
      {},
      html("th", { colspan: 4 }, html("small", {}, `Last sample ${moment(sample.time)}`)),
    )
  );
}

function nearEvents(events, frame, time) {
  const near = events.filter(
    (each) => Math.abs(frame.x(each.time) - frame.x(time)) <= EVENT_PIXELS,
  );
  const ranked = near.sort((a, b) => (a.level === "quiet") - (b.level === "quiet"));
  const lines = ranked
    .slice(0, EVENTS)
    .map((each) =>
      html("p", { class: each.level }, html("time", {}, toSecond(each.time)), " ", each.text),
    );
  return near.length > EVENTS
    ? [...lines, html("p", {}, `${near.length - EVENTS} more events`)]
    : lines;
}
