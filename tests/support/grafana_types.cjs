// Prints the compiler's complaints about the dashboards on standard input, as literals of the
// types in @grafana/schema.
const fs = require("fs");
const path = require("path");
const ts = require("typescript");

// An override of "custom.a.b" as { a: { b: value } }.
const asObject = ({ id, value }) =>
  id
    .split(".")
    .slice(1)
    .reduceRight((inner, key) => ({ [key]: inner }), value);

function types(boards) {
  const schema = path.resolve(process.env.NODE_PATH, "@grafana/schema/dist/types");
  const plugin = (type) =>
    `import("${schema}/raw/composable/${type.replace("-", "")}/panelcfg/x/types.gen")`;
  const lines = [
    // JSON holds an enum's text, and Grafana fills in what is left out.
    "type Json<T> = T extends string ? `${T}` : T extends (infer E)[] ? Json<E>[] :",
    "  T extends object ? { [K in keyof T]?: Json<T[K]> } : T;",
  ];
  const check = (type, value) => lines.push(`(${JSON.stringify(value)}) satisfies Json<${type}>;`);
  for (const board of boards) {
    // An annotation's target is the data source's business.
    const list = board.annotations.list.map(({ target, ...rest }) => rest);
    check(`import("${schema}/raw/dashboard/x/types.gen").Dashboard`, {
      ...board,
      annotations: { list },
    });
    const panels = board.panels.flatMap((each) =>
      each.type === "row" ? (each.panels ?? []) : [each],
    );
    for (const { type, options = {}, fieldConfig = {} } of panels) {
      const overridden = (fieldConfig.overrides ?? []).flatMap((each) => each.properties);
      const custom = overridden.filter(({ id }) => id.startsWith("custom."));
      // The timeline has spanNulls too, but its schema does not list it.
      const more = type === "state-timeline" ? "& { spanNulls: boolean | number }" : "";
      check(`${plugin(type)}.Options`, options);
      for (const value of [fieldConfig.defaults?.custom, ...custom.map(asObject)]) {
        if (value) check(`${plugin(type)}.FieldConfig ${more}`, value);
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

console.log(JSON.stringify(types(JSON.parse(fs.readFileSync(0, "utf8")))));
