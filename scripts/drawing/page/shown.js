// What a panel displays, as plain data for the tests. tests/support/grafana.py describes it.
import { colorManipulator, formattedValueToString, getFieldDisplayName } from "@grafana/data";

import { theme } from "./fields.js";
import { tilesOf } from "./panels/stat.jsx";

const hex = (colour) => colorManipulator.asHexString(theme.visualization.getColorByName(colour));
const shades = theme.visualization.hues.flatMap((hue) => hue.shades.map(({ name }) => name));
const COLOUR_NAMES = new Map([...shades, "transparent", "text"].map((name) => [hex(name), name]));

export function shown(loaded) {
  const { title, hasData, errors } = loaded;
  if (errors.length) return { title, errors };
  const content = loaded.panel.type === "stat" ? tiles(loaded) : columns(loaded);
  return { title, errors, has_data: hasData, ...content };
}

function tiles(loaded) {
  const describe = ({ display, getLinks }) => ({
    title: display.title,
    text: formattedValueToString(display),
    number: display.numeric,
    colour: colourName(display.color),
    links: addresses(getLinks?.()),
  });
  return { tiles: tilesOf(loaded).map(describe) };
}

function columns({ panel, frames }) {
  const result = { fields: {}, settings: {}, times: {}, texts: {}, colours: {}, links: {} };
  for (const frame of frames) {
    const time = panel.type === "table" ? null : frame.fields.find(({ type }) => type === "time");
    for (const field of frame.fields.filter((each) => each !== time)) {
      const name = getFieldDisplayName(field, frame, frames);
      result.fields[name] = field.values;
      result.settings[name] = field.config;
      result.times[name] = time?.values;
      if (panel.type === "timeseries") continue;
      const displayed = field.values.map((value) => field.display(value));
      result.texts[name] = displayed.map(formattedValueToString);
      result.colours[name] = displayed.map(({ color }) => colourName(color));
      result.links[name] = displayed.map((_, row) =>
        addresses(field.getLinks({ valueRowIndex: row })),
      );
    }
  }
  return result;
}

function colourName(colour) {
  return colour && (COLOUR_NAMES.get(hex(colour)) ?? colour);
}

function addresses(links = []) {
  return links.map(({ href }) => href);
}
