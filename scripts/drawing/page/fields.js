// The field options that Grafana's application registers. @grafana/data only applies them.
import {
  FieldConfigOptionsRegistry,
  applyFieldOverrides,
  createTheme,
  displayNameOverrideProcessor,
} from "@grafana/data";

export const theme = createTheme({ colors: { mode: "dark" } });

const FOR_NUMBERS = ["min", "max", "fieldMinMax", "decimals"];
const FOR_ALL = ["unit", "noValue", "links", "color", "mappings", "filterable"];
const DEFAULT_THRESHOLDS = {
  mode: "absolute",
  steps: [{ color: "green" }, { color: "red", value: 80 }],
};

const option = (id, more) => ({
  id,
  name: id,
  path: id,
  process: (value) => value,
  shouldApply: () => true,
  ...more,
});

const STANDARD = [
  ...FOR_ALL.map((id) => option(id)),
  ...FOR_NUMBERS.map((id) => option(id, { shouldApply: (field) => field.type === "number" })),
  option("displayName", {
    process: displayNameOverrideProcessor,
    settings: { expandTemplateVars: true },
  }),
  option("thresholds", { process: withLowestStep }),
];

/** JSON has no minus infinity, so the first step is saved with null. */
function withLowestStep({ steps: [first, ...others], mode }) {
  return { mode, steps: [{ ...first, value: -Infinity }, ...others] };
}

/** A panel's `fieldConfig`, completed with the defaults of its kind. */
export function completeFieldConfig({ defaults = {}, overrides = [] } = {}, ofKind = {}) {
  const custom = { ...ofKind.custom, ...defaults.custom };
  return {
    defaults: { thresholds: DEFAULT_THRESHOLDS, ...ofKind, ...defaults, custom },
    overrides,
  };
}

/** The frames with their units, colours, mappings and links. Any `custom` option is accepted. */
export function applyFieldConfig(data, fieldConfig, replaceVariables, timeZone) {
  const overridden = fieldConfig.overrides.flatMap((each) => each.properties.map(({ id }) => id));
  const paths = new Set([
    ...Object.keys(fieldConfig.defaults.custom),
    ...overridden.filter((id) => id.startsWith("custom.")).map((id) => id.replace("custom.", "")),
  ]);
  const custom = [...paths].map((path) => option(`custom.${path}`, { path, isCustom: true }));
  const fieldConfigRegistry = new FieldConfigOptionsRegistry(() => [...STANDARD, ...custom]);
  const settings = { fieldConfig, fieldConfigRegistry, replaceVariables, theme, timeZone };
  return applyFieldOverrides({ data, ...settings });
}
