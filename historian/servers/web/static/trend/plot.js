// Draws the trends as SVG: a pane for each unit and for each point with codes, above one time axis.
// A line or a band never crosses a time without values.

import { svg } from "./elements.js";
import { valueAxis } from "./numbers.js";
import { timeTicks } from "./times.js";

const TITLE = 32;
const CODE_ROW = 28;
const CODE_BAND = 9;
const EVENT_LANE = 18;
const TIME_AXIS = 20;
const CHARACTER = 7;
const DOT_SPACE = 8;
const TICK_SPACE = 72;
const MAX_CODE_ROWS = 65; // Enough for every bit of a status word, and for "no flags".
const GAP_INSET = 0.3;
const MARKS = {
  warning: "m0,-5l5.5,10h-11z",
  critical: "m0,-6l6,6l-6,6l-6,-6z",
  quiet: "m-1,-4h2v9h-2z",
};

/**
 * Draw `data` for the window `shown`, which may differ from the window that it was read for.
 * Return the picture, and the frame that converts between its pixels and times.
 */
export function plot(data, shown, width, view) {
  const panes = arrange(
    data.series.filter((each) => each.hasValues),
    width,
    view,
  );
  const labels = panes.flatMap((pane) => pane.axis?.ticks ?? []).map((tick) => tick.label.length);
  const left = labels.length ? Math.max(4, ...labels) * CHARACTER + 10 : 0;
  const bottom = panes.reduce((sum, pane) => sum + TITLE + pane.height, 0) || 160;
  const scale = (width - left) / (shown.end - shown.start);
  const frame = {
    ...shown,
    left,
    width: width - left,
    bottom,
    x: (time) => Math.round((time - shown.start) * scale * 10) / 10,
    time: (x) => shown.start + x / scale,
  };
  const ticks = timeTicks(shown, frame.width / TICK_SPACE).map((tick) => ({
    ...tick,
    x: frame.x(tick.time),
  }));
  let top = 0;
  const drawn = panes.map((pane) => {
    const group = svg(
      "g",
      { class: "pane", transform: `translate(0,${top + TITLE})` },
      drawPane(pane, frame, ticks, data),
    );
    top += TITLE + pane.height;
    return group;
  });
  const nothing = svg(
    "text",
    { class: "middle", x: frame.width / 2, y: bottom / 2 },
    "No values in this window",
  );
  const content = [
    panes.length ? drawn : [nothing],
    events(data.events, frame),
    timeAxis(ticks, frame),
  ];
  const size = { width, height: bottom + EVENT_LANE + TIME_AXIS, "aria-hidden": true };
  return {
    frame,
    picture: svg("svg", size, svg("g", { transform: `translate(${left},0)` }, ...content)),
  };
}

function arrange(series, width, view) {
  const numbers = series.filter((each) => !each.isCode);
  const key = (each) => (view.axes ? each.name : each.unit);
  const keys = [...new Set(numbers.map(key))];
  const height = Math.max(100, (width < 600 ? 220 : 320) / keys.length ** 0.7);
  const lines = keys.map((shared) => {
    const members = numbers.filter((each) => key(each) === shared);
    const values = members.flatMap((each) => each.steps).filter((step) => step.mean !== null);
    const limits = members.flatMap((each) => each.limits);
    const axis = axisFor(
      values,
      limits,
      Boolean(view.limits),
      Math.max(3, Math.round(height / 60)),
    );
    const names =
      members.length > 2 || series.length === 1 ? "" : members.map((each) => each.title).join(", ");
    return {
      members,
      height: Math.round(height),
      limits,
      axis,
      unit: members[0].unit,
      title: names,
    };
  });
  const bands = series
    .filter((each) => each.isCode)
    .map((each) => {
      const height = Math.min(each.names.length, MAX_CODE_ROWS + 1) * CODE_ROW + 4;
      return { members: [each], height, title: series.length === 1 ? "" : each.title };
    });
  return [...lines, ...bands];
}

/** The axis includes a limit that is near the values, and with `fitsLimits` every limit. */
function axisFor(steps, limits, fitsLimits, intervals) {
  const low = steps.reduce((least, step) => Math.min(least, step.min), Infinity);
  const high = steps.reduce((most, step) => Math.max(most, step.max), -Infinity);
  const isNear = (value) => low - (high - low) <= value && value <= high + (high - low);
  const included = limits.map((each) => each.value).filter((value) => fitsLimits || isNear(value));
  return valueAxis(Math.min(low, ...included), Math.max(high, ...included), intervals);
}

function drawPane(pane, frame, ticks, data) {
  const { height, members, axis } = pane;
  const uncertain = members.flatMap((each) => spans(each.steps.filter((step) => step.uncertain)));
  const shade = (kind, list) => svg("path", { class: kind, d: boxes(list, frame, 0, height) });
  const y = (value) => {
    const share = (axis.high - value) / (axis.high - axis.low);
    return Math.round(Math.max(0, Math.min(share, 1)) * height * 10) / 10;
  };
  const clipped = (...parts) =>
    svg(
      "svg",
      { y: -4, width: frame.width, height: height + 8 },
      svg("g", { transform: "translate(0,4)" }, ...parts),
    );
  return [
    svg(
      "text",
      { class: "title", y: -9 },
      pane.unit && svg("tspan", {}, `${pane.unit}\u2003`),
      pane.title,
    ),
    svg("path", { class: "faint", d: ticks.map(({ x }) => `M${x},0V${height}`).join("") }),
    ...(axis ? valueTicks(axis, y, frame) : []),
    clipped(
      shade("simulated", data.simulated),
      shade("uncertain-range", uncertain),
      axis ? members.map((each) => range(each, frame, y)) : [],
      axis
        ? members.flatMap((each) => [line(each, frame, y), dots(each, frame, y)])
        : codeRows(members[0], frame),
    ),
    ...(axis ? members.flatMap((each) => rings(each, frame, y)) : []),
    ...(axis ? limitLines(pane, y, frame) : []),
  ];
}

const valueTicks = (axis, y, frame) =>
  axis.ticks.flatMap(({ value, label }) => [
    svg("line", { x2: frame.width, y1: y(value), y2: y(value) }),
    svg("text", { class: "end", x: -8, y: y(value) + 4 }, label),
  ]);

/** Limits with the same value share a line. A label is left out where it would cover another. */
function limitLines({ limits, axis }, y, frame) {
  const inside = limits.filter(({ value }) => axis.low <= value && value <= axis.high);
  let labelled = -Infinity;
  return inside
    .sort((a, b) => b.value - a.value)
    .map(({ value, text }) => {
      const hasRoom = y(value) - labelled > 12;
      if (hasRoom) labelled = y(value);
      const label = hasRoom && svg("text", { x: frame.width - 4, y: y(value) - 4 }, text);
      return svg(
        "g",
        { class: "limit" },
        svg("line", { x2: frame.width, y1: y(value), y2: y(value) }),
        label,
      );
    });
}

/** Return the steps of each unbroken line. A step with a gap is connected to no other. */
function runs(steps) {
  const found = [];
  steps.forEach((step, at) => {
    if (step.mean === null) return;
    const before = steps[at - 1];
    if (!before || before.mean === null || before.gap || step.gap) found.push([]);
    found.at(-1).push(step);
  });
  return found;
}

const inset = (step) => (step.gap ? (step.end - step.start) * GAP_INSET : 0);

/** A step that is several pixels wide is drawn level, because nothing is known within it. */
function trace(run, figure, frame, y) {
  return run.flatMap((step) => {
    const [left, right] = [frame.x(step.start + inset(step)), frame.x(step.end - inset(step))];
    const hasEdges = right - left > 4 || run.length === 1;
    return (hasEdges ? [left, right] : [frame.x((step.start + step.end) / 2)]).map(
      (x) => `${x},${y(step[figure])}`,
    );
  });
}

function line(series, frame, y) {
  const d = runs(series.steps).map((run) => `M${trace(run, "mean", frame, y).join(" ")}`);
  return svg("path", { class: `mean ${series.pen}`, "data-point": series.name, d: d.join("") });
}

/** Each sample gets a dot, if the samples are few enough to be told apart. */
function dots(series, frame, y) {
  const samples = series.samples.length * DOT_SPACE <= frame.width ? series.samples : [];
  const d = samples.map(({ time, value }) => `M${frame.x(time)},${y(value)}h0`);
  return svg("path", { class: `dots ${series.pen}`, "data-point": series.name, d: d.join("") });
}

/** A ring marks the lowest and the highest value, because a short peak is only a thin line. */
function rings(series, frame, y) {
  const isShown = (found) => found?.exact && frame.start <= found.time && found.time <= frame.end;
  const extremes =
    series.lowest?.value === series.highest?.value ? [] : [series.lowest, series.highest];
  return extremes
    .filter(isShown)
    .map(({ time, value }) =>
      svg("circle", {
        class: `extreme ${series.pen}`,
        "data-point": series.name,
        cx: frame.x(time),
        cy: y(value),
        r: 4,
      }),
    );
}

function range(series, frame, y) {
  const outline = (run) => [
    ...trace(run, "max", frame, y),
    ...trace(run, "min", frame, y).reverse(),
  ];
  const d = runs(series.steps).map((run) => `M${outline(run).join(" ")}Z`);
  return svg("path", { class: `band ${series.pen}`, "data-point": series.name, d: d.join("") });
}

/** A row for each state or flag that occurred, with a band for the time in which it did. */
function codeRows(series, frame) {
  const rows = series.names.slice(0, MAX_CODE_ROWS).map((name) => [name, new Set([name])]);
  const others = series.names.slice(MAX_CODE_ROWS);
  if (others.length) rows.push([`${others.length} more`, new Set(others)]);
  return rows.flatMap(([label, names], row) => {
    const steps = series.steps.filter((step) => step.names.some((name) => names.has(name)));
    const times = spans(
      steps.map((step) => ({ start: step.start + inset(step), end: step.end - inset(step) })),
    );
    const top = (row + 1) * CODE_ROW - CODE_BAND;
    return [
      svg("rect", { class: "track", y: top, width: frame.width, height: CODE_BAND }),
      svg("path", {
        class: `code ${series.pen}`,
        "data-point": series.name,
        d: boxes(times, frame, top, CODE_BAND),
      }),
      svg("text", { class: "code-name", y: top - 4 }, label),
    ];
  });
}

/** Join steps that touch each other into pairs of a start and an end. */
function spans(steps) {
  const joined = [];
  for (const { start, end } of steps) {
    if (joined.at(-1)?.[1] === start) joined.at(-1)[1] = end;
    else joined.push([start, end]);
  }
  return joined;
}

/** Each box is at least two pixels wide, so that a single sample can be seen. */
function boxes(times, frame, top, height) {
  const box = ([start, end]) => {
    const left = frame.x(Math.max(start, frame.start));
    const width = Math.max(frame.x(Math.min(end, frame.end)) - left, 2);
    return `M${Math.min(left, frame.width - 2)},${top}h${width}v${height}h${-width}Z`;
  };
  return times
    .filter(([start, end]) => end > frame.start && start < frame.end)
    .map(box)
    .join("");
}

function events(all, frame) {
  const inside = all.filter(({ time }) => frame.start <= time && time <= frame.end);
  return ["quiet", "warning", "critical"].flatMap((level) => {
    const places = [
      ...new Set(
        inside.filter((each) => each.level === level).map(({ time }) => Math.round(frame.x(time))),
      ),
    ];
    const path = (kind, piece) =>
      svg("path", { class: `${kind} ${level}`, d: places.map(piece).join("") });
    return [
      level !== "quiet" && path("event-line", (x) => `M${x},${TITLE}V${frame.bottom + 4}`),
      path("event", (x) => `M${x},${frame.bottom + EVENT_LANE / 2 + 1}${MARKS[level]}`),
    ];
  });
}

function timeAxis(ticks, frame) {
  const fits = ({ x, label }) => {
    const half = (label.length * CHARACTER) / 2;
    return x - half > -frame.left && x + half < frame.width + 8;
  };
  const y = frame.bottom + EVENT_LANE + TIME_AXIS - 6;
  return ticks
    .filter(fits)
    .map(({ x, label }) => svg("text", { class: "middle time", x, y }, label));
}
