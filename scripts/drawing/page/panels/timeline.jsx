// Grafana does not publish the state timeline. The axes, texts and colours are Grafana's.
import { colorManipulator, formattedValueToString, getFieldDisplayName } from "@grafana/data";
import {
  UPlotChart,
  UPlotConfigBuilder,
  VizLayout,
  VizLegend,
  preparePlotFrame,
} from "@grafana/ui";

import { theme } from "../fields.js";
import { NoData, hasValues } from "./empty.jsx";
import { drawMarks } from "./marks.js";

const isTime = ({ type }) => type === "time";
const isState = (field) => !isTime(field) && !field.config.custom?.hideFrom?.viz;

export const timeline = {
  Panel,
  options: { mergeValues: true, rowHeight: 0.9, showValue: "auto" },
  fieldDefaults: { color: { mode: "continuous-GrYlRd" }, custom: { fillOpacity: 70 } },
  hasData: ({ frames }) => hasValues(frames, isState),
  drawnAs: "canvas",
};

function Panel(loaded) {
  const { frames, fieldConfig, options, range, width, height } = loaded;
  if (!frames.some(({ length }) => length)) return <NoData fieldConfig={fieldConfig} />;
  const [time, ...fields] = preparePlotFrame(frames, { x: isTime, y: isState }, range).fields;
  const lanes = fields.map((field) => {
    const frame = frames[field.state.origin.frameIndex];
    return {
      name: getFieldDisplayName(frame.fields[field.state.origin.fieldIndex], frame, frames),
      opacity: field.config.custom.fillOpacity / 100,
      states: statesOf(field, time.values, +range.to, options.mergeValues),
    };
  });
  const config = configure(lanes, loaded);
  const data = [time.values, time.values.map(() => null)];
  return (
    <VizLayout width={width} height={height} legend={legendOf(lanes, options.legend)}>
      {(width, height) => <UPlotChart {...{ config, data, width, height }} />}
    </VizLayout>
  );
}

/** A state lasts until the next value. A null is a gap, unless a mapping gives it a text. */
function statesOf(field, times, endMs, merge) {
  const mapsNull = field.config.mappings?.some(({ options }) => options.match?.includes("null"));
  const states = [];
  field.values.forEach((value, at) => {
    const last = states.at(-1);
    if (value === undefined || (merge && last?.value === value)) return;
    if (last) last.to = times[at];
    const display = field.display(value);
    const text = formattedValueToString(display);
    states.push({ value, text, colour: display.color, from: times[at], to: endMs });
  });
  return states.filter(({ value }) => value !== null || mapsNull);
}

function configure(lanes, { options, range, timeZone, marks }) {
  const config = new UPlotConfigBuilder(timeZone);
  const [from, to] = [+range.from, +range.to];
  config.addScale({
    scaleKey: "x",
    isTime: true,
    orientation: 0,
    direction: 1,
    range: () => [from, to],
  });
  config.addScale({ scaleKey: "y", orientation: 1, direction: -1, range: () => [0, lanes.length] });
  config.addAxis({ scaleKey: "x", isTime: true, placement: "bottom", timeZone, theme });
  config.addAxis({
    scaleKey: "y",
    placement: "left",
    splits: () => lanes.map((_, at) => at + 0.5),
    values: () => lanes.map(({ name }) => name),
    grid: { show: false },
    ticks: { show: false },
    gap: 16,
    theme,
  });
  config.addSeries({ scaleKey: "y", pathBuilder: () => null, showPoints: "never", theme });
  config.addHook("draw", (plot) => {
    lanes.forEach((lane, at) => drawLane(plot, lane, at, lanes.length, options));
    drawMarks(plot, marks);
  });
  return config;
}

function drawLane(plot, { states, opacity }, at, count, { rowHeight, showValue }) {
  const { ctx, bbox } = plot;
  const position = (time) =>
    Math.round(
      Math.min(Math.max(plot.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width),
    );
  const middle = bbox.top + (bbox.height * (at + 0.5)) / count;
  const height = (bbox.height * rowHeight) / count;
  ctx.save();
  Object.assign(ctx, { font: "500 12px Inter", textAlign: "left", textBaseline: "middle" });
  for (const { from, to, text, colour } of states) {
    const [left, right] = [position(from), position(to)];
    const fill = colorManipulator.alpha(colour, opacity);
    ctx.fillStyle = colour === "#00000000" ? colour : fill;
    ctx.fillRect(left, middle - height / 2, right - left, height);
    if (showValue !== "never" && ctx.measureText(text).width + 4 < right - left) {
      ctx.fillStyle = theme.colors.getContrastText(fill, 3);
      ctx.fillText(text, left + 2, middle);
    }
  }
  ctx.restore();
}

function legendOf(lanes, { showLegend = true, placement = "bottom" } = {}) {
  const colours = new Map(lanes.flatMap(({ states }) => states.map((s) => [s.text, s.colour])));
  const items = [...colours].map(([label, color]) => ({ label, color, yAxis: 1 }));
  return showLegend ? (
    <VizLayout.Legend placement={placement}>
      <VizLegend items={items} placement={placement} displayMode="list" readonly />
    </VizLayout.Legend>
  ) : null;
}
