import { getDisplayValueAlignmentFactors, getFieldDisplayValues, reduceField } from "@grafana/data";
import { BigValue, VizRepeater } from "@grafana/ui";

import { theme } from "../fields.js";

export const stat = {
  Panel,
  options: {
    reduceOptions: { calcs: ["lastNotNull"] },
    orientation: "auto",
    colorMode: "value",
    graphMode: "area",
    justifyMode: "auto",
    textMode: "auto",
    wideLayout: true,
  },
  padding: "none",
  hasData: (loaded) => tilesOf(loaded).some((tile) => valueOf(tile, loaded.options) != null),
  drawnAs: "[data-tile] > *",
};

export function tilesOf({ frames, fieldConfig, options, interpolate, timeZone }) {
  return getFieldDisplayValues({
    data: frames,
    fieldConfig,
    reduceOptions: options.reduceOptions,
    replaceVariables: interpolate,
    sparkline: options.graphMode !== "none",
    percentChange: options.showPercentChange,
    theme,
    timeZone,
  });
}

/** The value before mappings and `noValue` have given it a text. */
function valueOf({ view, colIndex, rowIndex }, { reduceOptions }) {
  const field = view?.dataFrame.fields[colIndex];
  if (!field || rowIndex !== undefined) return field?.values[rowIndex];
  const [reducer = "last"] = reduceOptions.calcs;
  return reduceField({ field, reducers: [reducer] })[reducer];
}

function Panel(loaded) {
  const { options, fieldConfig, title, range, frames, width, height } = loaded;
  const named = options.textMode === "auto" && (fieldConfig.defaults.displayName || !title);
  const tile = ({ value, ...room }) => (
    <div data-tile>
      <BigValue
        value={value.display}
        sparkline={value.sparkline && { ...value.sparkline, timeRange: range }}
        count={room.count}
        width={room.width}
        height={room.height}
        alignmentFactors={room.alignmentFactors}
        colorMode={options.colorMode}
        graphMode={options.graphMode}
        justifyMode={options.justifyMode}
        textMode={named ? "value_and_name" : options.textMode}
        text={options.text}
        disableWideLayout={!options.wideLayout}
        percentChangeColorMode={options.percentChangeColorMode}
        theme={theme}
      />
    </div>
  );
  return (
    <VizRepeater
      source={frames}
      getValues={() => tilesOf(loaded)}
      getAlignmentFactors={getDisplayValueAlignmentFactors}
      renderValue={tile}
      renderCounter={0}
      orientation={options.orientation}
      itemSpacing={3}
      autoGrid
      width={width}
      height={height}
    />
  );
}
