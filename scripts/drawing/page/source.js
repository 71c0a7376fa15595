// The InfluxDB data source. `window.askInflux` is given by browser.py, which sends the request.
import { sceneGraph } from "@grafana/scenes";

import { formatFor } from "./escaping.js";
import { toFrames } from "./frames.js";

const UNITS_MS = { y: 31_536_000_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };

const SERVER_MACROS = ["$timeFilter", "$interval", "$__interval", "$__interval_ms"];

// In the browser these are replaced by their own names, which are escaped like any other value.
const FOR_THE_SERVER = {
  __interval: { value: "$__interval" },
  __interval_ms: { value: "$__interval_ms" },
};

/** The server writes an interval in its largest whole unit, so 90 s becomes 1m. */
export function intervalText(intervalMs) {
  const [unit, ms] = Object.entries(UNITS_MS).find(([, ms]) => intervalMs >= ms);
  return `${Math.floor(intervalMs / ms)}${unit}`;
}

export class Source {
  /** `nowMs`, if given, replaces the clock of InfluxDB. */
  constructor({ server, rule, nowMs }) {
    Object.assign(this, { server, rule, nowMs });
  }

  /** Returns the query as it is sent to InfluxDB. */
  expand(scene, query, intervalMs = 1) {
    const { from, to } = sceneGraph.getTimeRange(scene).state.value;
    const uses = [];
    const format = formatFor(query, this.rule);
    const filled = sceneGraph.interpolate(scene, query, FOR_THE_SERVER, format, uses);
    // In a regular expression Grafana would send it as it is, and the panel would only be empty.
    const unknown = uses.find(({ found, match }) => !found && !SERVER_MACROS.includes(match));
    if (unknown) throw new Error(`there is no variable ${unknown.match}`);
    return filled
      .replaceAll("$timeFilter", `time >= ${+from}ms and time <= ${+to}ms`)
      .replaceAll("$__interval_ms", intervalMs)
      .replace(/\$(__)?interval/g, intervalText(intervalMs))
      .replaceAll("now()", this.nowMs ? `${this.nowMs}ms` : "now()");
  }

  /** Returns InfluxDB's answer to the first statement. Grafana ignores the others. */
  async series(scene, query, intervalMs) {
    const sent = this.expand(scene, query, intervalMs);
    const answer = JSON.parse(await window.askInflux(this.server, sent));
    const result = answer.results?.[0] ?? { error: answer.error ?? answer.message ?? "no result" };
    if (result.error) throw new Error(`${result.error}, in: ${sent}`);
    return result.series ?? [];
  }

  async frames(scene, target, intervalMs) {
    if (!target.rawQuery) throw new Error("only raw queries can be run here");
    const series = await this.series(scene, target.query, intervalMs);
    const alias = sceneGraph.interpolate(scene, target.alias, FOR_THE_SERVER);
    return toFrames(series, { ...target, alias });
  }

  /** The options of a query variable. */
  async options(scene, query) {
    const frames = await this.frames(scene, { query: query.query ?? query, rawQuery: true });
    const values = frames.flatMap((frame) => frame.fields.at(-1).values);
    return [...new Set(values.map((value) => value.toString()))].map((text) => ({ text }));
  }
}
