// InfluxDB's series as data frames, shaped as by Grafana's server (pkg/tsdb/influxdb/influxql).
import { createDataFrame } from "@grafana/data";

const ALIAS_PART = /\[\[([@/\w.-]+)\]\]|\$([@\w-]*)/g;

export function toFrames(series, { refId, resultFormat, alias }) {
  if (series.length === 0) return [];
  const frames =
    resultFormat === "table" ? [table(series)] : series.flatMap((each) => columns(each, alias));
  return frames.map((frame) => createDataFrame({ ...frame, refId }));
}

/** One frame for all series: the first column, the tags, and then the other columns. */
function table(series) {
  const [first] = series;
  const rows = series.flatMap(({ tags, values = [] }) => values.map((cells) => ({ tags, cells })));
  const named = (name, read) => valueField(name, rows.map(read), name);
  const [leading, ...others] = first.columns.map((name, at) => named(name, (row) => row.cells[at]));
  const tags = Object.keys(first.tags ?? {}).map((key) => named(key, (row) => row.tags[key]));
  const start = leading.name === "time" ? timeField(leading.values) : leading;
  return { name: first.name, fields: [start, ...tags, ...others] };
}

/** One frame for each column of a series. */
function columns(series, alias) {
  const cells = (at) => (series.values ?? []).map((row) => row[at]);
  if (series.columns[0] !== "time") {
    // The answer to a SHOW statement. For SHOW TAG VALUES it has the columns key and value.
    const values = cells(Math.max(series.columns.indexOf("value"), 0)).map(String);
    return [{ name: series.name, fields: [valueField("Value", values)] }];
  }
  return series.columns.slice(1).map((column, at) => {
    const name = alias ? expandAlias(alias, series, column) : defaultName(series, column);
    const value = { ...valueField("Value", cells(at + 1), name), labels: series.tags };
    return { name, fields: [timeField(cells(0)), value] };
  });
}

function expandAlias(alias, { name, tags = {} }, column) {
  const known = new Map([
    ["m", name],
    ["measurement", name],
    ["col", column],
    ...Object.entries(name.split(".")),
    ...Object.entries(tags).map(([key, value]) => [`tag_${key}`, value]),
  ]);
  return alias.replace(ALIAS_PART, (all, bracketed, plain) => known.get(bracketed ?? plain) ?? all);
}

function defaultName({ name, tags = {} }, column) {
  const pairs = Object.entries(tags).map((pair) => pair.join(": "));
  return `${name}.${column}${pairs.length ? ` { ${pairs.join(", ")} }` : ""}`;
}

function timeField(values) {
  return { name: "Time", type: "time", values, config: {} };
}

/** A column that has only nulls is treated as numeric. */
function valueField(name, values, displayNameFromDS) {
  const type = typeof (values.find((value) => value !== null) ?? 0);
  return { name, type, values, config: { displayNameFromDS } };
}
