import { applyNullInsertThreshold, nullToValue } from "@grafana/data";
import { TimeSeries } from "@grafana/ui";
import { useLayoutEffect } from "react";

import { NoData, hasValues } from "./empty.jsx";
import { drawMarks } from "./marks.js";

const isNumber = ({ type }) => type === "number";
const hasTime = ({ fields }) => fields.some(({ type }) => type === "time");

export const timeseries = {
  Panel,
  fieldDefaults: {
    color: { mode: "palette-classic" },
    custom: {
      drawStyle: "line",
      lineInterpolation: "linear",
      lineWidth: 1,
      fillOpacity: 0,
      gradientMode: "none",
      showPoints: "auto",
      pointSize: 5,
      barAlignment: 0,
      barWidthFactor: 0.6,
    },
  },
  hasData: ({ frames }) => hasValues(frames.filter(hasTime), isNumber),
  drawnAs: "canvas",
};

function Panel({ frames, fieldConfig, options, range, timeZone, marks, width, height }) {
  const drawable = frames
    .filter((frame) => hasTime(frame) && frame.fields.some(isNumber))
    .map((frame) => withGaps(frame, range));
  if (!drawable.length) return <NoData fieldConfig={fieldConfig} />;
  // Only the series that are drawn use up the colours of the palette.
  const series = drawable.flatMap(({ fields }) => fields.filter(isNumber));
  series.forEach((field, at) => (field.state.seriesIndex = at));
  const legend = { showLegend: true, displayMode: "list", placement: "bottom", calcs: [] };
  return (
    <TimeSeries
      frames={drawable}
      structureRev={1}
      timeRange={range}
      timeZone={timeZone}
      legend={{ ...legend, ...options.legend }}
      options={options}
      width={width}
      height={height}
    >
      {(config) => <Marks config={config} marks={marks} />}
    </TimeSeries>
  );
}

function withGaps(frame, { from, to }) {
  const limits = { refFieldPseudoMin: +from, refFieldPseudoMax: +to };
  return nullToValue(applyNullInsertThreshold({ frame, ...limits }));
}

function Marks({ config, marks }) {
  useLayoutEffect(() => void config.addHook("draw", (plot) => drawMarks(plot, marks)), [config]);
  return null;
}
