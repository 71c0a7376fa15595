// Tasks for tests/support/grafana.py, done with Grafana's published packages. JSON in, JSON out.
const fs = require("fs");
const path = require("path");

console.log = console.info = console.error; // Standard output is for the result.

function loadData() {
  // The package wants a window while it loads, and react-use must not see one without a document.
  require("react-use");
  const ignore = () => {};
  globalThis.window = { addEventListener: ignore, localStorage: {}, location: {} };
  globalThis.navigator ??= { languages: ["en"] };
  const data = require("@grafana/data");
  const transformers = Object.values(data.standardTransformers);
  data.standardTransformersRegistry.setInit(() =>
    [...new Set(transformers)].map((each) => ({ id: each.id, name: each.name, transformation: each })),
  );
  return data;
}

// Grafana's server registers these; the package has only the machinery.
function fieldOptions(data) {
  const names = ["unit", "decimals", "noValue", "mappings", "thresholds", "color"];
  const option = (id) => ({ id, name: id, path: id, process: (value) => value, shouldApply: () => true });
  return new data.FieldConfigOptionsRegistry(() => names.map(option));
}

async function show(cases) {
  const data = loadData();
  const { lastValueFrom } = require("rxjs");
  const shared = { theme: data.createTheme(), replaceVariables: (text) => text, timeZone: "utc" };
  const fieldConfigRegistry = fieldOptions(data);
  const results = [];
  for (const { panel, frames } of cases) {
    const { fieldConfig, transformations = [] } = panel;
    fieldConfig.overrides ??= [];
    const changed = data.transformDataFrame(transformations, frames.map(data.toDataFrame));
    const input = { ...shared, fieldConfig, fieldConfigRegistry, data: await lastValueFrom(changed) };
    const series = data.applyFieldOverrides(input);
    if (panel.type === "stat") {
      const reduceOptions = panel.options.reduceOptions;
      const values = data.getFieldDisplayValues({ ...input, data: series, reduceOptions });
      results.push({ tiles: values.map(({ display }) => tile(data, shared.theme, display)) });
      continue;
    }
    const result = { fields: {}, settings: {} };
    for (const frame of series) {
      for (const field of frame.fields.filter((each) => panel.type === "table" || each.type !== "time")) {
        const name = data.getFieldDisplayName(field, frame, series);
        result.fields[name] = field.values;
        result.settings[name] = field.config;
      }
    }
    results.push(result);
  }
  return results;
}

function tile(data, theme, display) {
  const names = ["text", "orange", "red"];
  const rgb = (colour) => data.colorManipulator.asRgbString(theme.visualization.getColorByName(colour));
  const colour = names.find((name) => rgb(name).replaceAll(" ", "") === rgb(display.color).replaceAll(" ", ""));
  const text = data.formattedValueToString(display);
  return { title: display.title, text, number: display.numeric, colour: colour ?? display.color };
}

// How 1500 reads in each unit; null for an id that Grafana does not know.
function units(ids) {
  const data = loadData();
  const known = (id) => id.startsWith("suffix:") || id in data.getValueFormatterIndex();
  const format = (id) => data.formattedValueToString(data.getValueFormat(id)(1500));
  return Object.fromEntries(ids.map((id) => [id, known(id) ? format(id) : null]));
}

// The compiler's complaints about the dashboards, as literals of Grafana's types.
function types(boards) {
  const ts = require("typescript");
  const schema = path.resolve(process.env.NODE_PATH, "@grafana/schema/dist/types");
  const plugin = (name) => `import("${schema}/raw/composable/${name}/panelcfg/x/types.gen")`;
  const plugins = { timeseries: "timeseries", stat: "stat", table: "table", "state-timeline": "statetimeline" };
  const lines = [
    // JSON holds an enum's text, and Grafana fills in what is left out.
    "type Json<T> = T extends string ? `${T}` : T extends (infer E)[] ? Json<E>[] :",
    "  T extends object ? { [K in keyof T]?: Json<T[K]> } : T;",
  ];
  const check = (type, value) => lines.push(`(${JSON.stringify(value)}) satisfies Json<${type}>;`);
  for (const board of boards) {
    // An annotation's target is the data source's business.
    const list = board.annotations.list.map(({ target, ...rest }) => rest);
    check(`import("${schema}/raw/dashboard/x/types.gen").Dashboard`, { ...board, annotations: { list } });
    for (const { type, options = {}, fieldConfig } of board.panels.filter((each) => each.type !== "row")) {
      const overridden = (fieldConfig.overrides ?? []).flatMap((each) => each.properties);
      const custom = overridden.filter(({ id }) => id.startsWith("custom."));
      // The timeline has spanNulls too, but its schema does not list it.
      const more = type === "state-timeline" ? "& { spanNulls: boolean | number }" : "";
      check(`${plugin(plugins[type])}.Options`, options);
      for (const value of [fieldConfig.defaults.custom, ...custom.map((e) => ({ [e.id.slice(7)]: e.value }))]) {
        if (value) check(`${plugin(plugins[type])}.FieldConfig ${more}`, value);
      }
    }
  }
  const settings = { noEmit: true, skipLibCheck: true, types: [], lib: ["lib.es2020.d.ts"] };
  const host = ts.createCompilerHost(settings);
  const read = host.readFile;
  host.readFile = (name) => (name === "boards.ts" ? [...new Set(lines)].join("\n") : read(name));
  const found = ts.getPreEmitDiagnostics(ts.createProgram(["boards.ts"], settings, host));
  return found.map((each) => ts.flattenDiagnosticMessageText(each.messageText, " ").slice(-400));
}

const task = { show, units, types }[process.argv[2]];
Promise.resolve(task(JSON.parse(fs.readFileSync(0, "utf8")))).then((result) =>
  process.stdout.write(JSON.stringify(result), () => process.exit(0)),
);
