// The tasks that Python can run in the page. Arguments and results are JSON text, for speed.
import { formattedValueToString, getValueFormat, getValueFormatterIndex } from "@grafana/data";

import { draw } from "./draw.jsx";
import { shown } from "./shown.js";
import { intervalText } from "./source.js";
import { View } from "./view.js";

const views = [];

function opened(number) {
  views[number].setClock();
  return views[number];
}

const TASKS = {
  async open(opening) {
    const view = new View(opening);
    const errors = await view.resolveVariables();
    const each = (read) =>
      Object.fromEntries(view.variables.map(({ state }) => [state.name, read(state)]));
    return {
      number: views.push(view) - 1,
      errors,
      from_ms: +view.range.from,
      to_ms: +view.range.to,
      values: each((state) => state.value),
      options: each((state) => state.options?.map(({ value }) => value) ?? [state.value]),
    };
  },

  series(number, query, panel) {
    const view = opened(number);
    const { scene, intervalMs } = view.timing(panel);
    return view.source.series(scene, query, intervalMs);
  },

  step: (number, panel) => intervalText(opened(number).timing(panel).intervalMs),

  show: async (number, panel) => shown(await opened(number).load(panel)),

  draw: (number, unfold) => draw(opened(number), unfold),

  /** Formats 1500 in each unit. Gives null for an id that Grafana does not know. */
  units(ids) {
    const known = (id) => id.startsWith("suffix:") || id in getValueFormatterIndex();
    const format = (id) => formattedValueToString(getValueFormat(id)(1500));
    return Object.fromEntries(ids.map((id) => [id, known(id) ? format(id) : null]));
  },
};

window.run = async (request) => {
  const [task, ...parameters] = JSON.parse(request);
  return JSON.stringify(await TASKS[task](...parameters));
};
