// An open dashboard: its time range, its variables and its panels' data.
import {
  rangeUtil,
  standardTransformers,
  standardTransformersRegistry,
  transformDataFrame,
} from "@grafana/data";
import { EmbeddedScene, SceneTimeRange, SceneVariableSet, sceneGraph } from "@grafana/scenes";
import moment from "moment";
import { lastValueFrom } from "rxjs";

import { applyFieldConfig, completeFieldConfig } from "./fields.js";
import { panelWidth } from "./grid.js";
import { KINDS } from "./panels/index.js";
import { Source } from "./source.js";
import { createVariable } from "./variables.js";

standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(standardTransformers))].map((transformation) => ({
    id: transformation.id,
    name: transformation.name,
    transformation,
  })),
);

export class View {
  /** `opening` is described by the class Opening in browser.py. */
  constructor(opening) {
    const { board, since, chosen, nowMs } = opening;
    this.board = board;
    this.width = opening.width;
    this.nowMs = nowMs ?? Date.now();
    this.timeZone = board.timezone === "UTC" ? "utc" : board.timezone || "utc";
    this.source = new Source(opening);
    const findOptions = (query) => this.source.options(this.scene, query);
    this.variables = (board.templating?.list ?? []).map((model) =>
      createVariable(model, chosen[model.name], findOptions),
    );
    this.scene = new EmbeddedScene({
      $timeRange: this.#timeRange(since ? { from: `now-${since}`, to: "now" } : board.time),
      $variables: new SceneVariableSet({ variables: this.variables }),
    });
  }

  get range() {
    return this.scene.state.$timeRange.state.value;
  }

  /** For texts such as "3 minutes ago". */
  setClock() {
    moment.now = () => this.nowMs;
  }

  /** Gives each variable its options and value, in their order. Returns the errors. */
  async resolveVariables() {
    const errors = [];
    for (const variable of this.variables.filter((each) => each.validateAndUpdate)) {
      await lastValueFrom(variable.validateAndUpdate()).catch(({ message }) =>
        errors.push({ place: `variable ${variable.state.name}`, cause: `query error: ${message}` }),
      );
    }
    return errors;
  }

  /** The scene in which a panel's queries run, and their `$__interval`. */
  timing(panel) {
    let scene = this.scene;
    if (panel.timeFrom) {
      const own = rangeUtil.describeTextRange(sceneGraph.interpolate(scene, panel.timeFrom));
      if (own.invalid) throw new Error(`timeFrom is not valid: ${panel.timeFrom}`);
      scene = scene.clone({ $timeRange: this.#timeRange(own) });
    }
    const range = scene.state.$timeRange.state.value;
    const points = panel.maxDataPoints ?? panelWidth(panel, this.width);
    const least = sceneGraph.interpolate(scene, panel.interval);
    return { scene, range, ...rangeUtil.calculateInterval(range, points, least) };
  }

  /** Returns the data to draw a panel. It does not throw: failures are listed in `errors`. */
  async load(panel) {
    const title = sceneGraph.interpolate(this.scene, panel.title, undefined, "text");
    const loaded = { panel, title, timeZone: this.timeZone, frames: [], errors: [] };
    try {
      await this.#fill(loaded);
    } catch (error) {
      loaded.errors.push(`drawing error: ${error.message}`);
    }
    return loaded;
  }

  /** The times and colours of the marks of each annotation, or its error. */
  annotations() {
    const queried = (this.board.annotations?.list ?? []).filter((each) => each.target?.query);
    const run = async (annotation) => {
      const series = await this.source.series(this.scene, annotation.target.query);
      const rows = series.flatMap((each) => each.values).filter((row) => !row.includes(null));
      return { ...annotation, times: rows.map(([time]) => time) };
    };
    const failed = (annotation) => (error) => ({ ...annotation, times: [], error: error.message });
    return Promise.all(queried.map((each) => run(each).catch(failed(each))));
  }

  async #fill(loaded) {
    const { panel } = loaded;
    const kind = KINDS[panel.type];
    if (!kind) throw new Error(`panels of the type ${panel.type} are not covered`);
    const { scene, range, intervalMs } = this.timing(panel);
    const interpolate = (...text) => sceneGraph.interpolate(scene, ...text);
    const run = (target) =>
      this.source.frames(scene, target, intervalMs).catch(({ message }) => {
        loaded.errors.push(`query error in ${target.refId}: ${message}`);
        return [];
      });
    const answers = await Promise.all((panel.targets ?? []).filter(({ hide }) => !hide).map(run));
    const changed = await transform(panel.transformations ?? [], answers.flat(), interpolate);
    const fieldConfig = completeFieldConfig(panel.fieldConfig, kind.fieldDefaults);
    const frames = applyFieldConfig(changed, fieldConfig, interpolate, this.timeZone);
    const options = { ...kind.options, ...panel.options };
    Object.assign(loaded, { range, interpolate, fieldConfig, frames, options });
    loaded.hasData = kind.hasData(loaded);
  }

  #timeRange({ from, to }) {
    // Scenes reads this clock. It must run again afterwards, since timers depend on it.
    const running = Date.now;
    Date.now = () => this.nowMs;
    try {
      return new SceneTimeRange({ from, to, timeZone: this.timeZone });
    } finally {
      Date.now = running;
    }
  }
}

function transform(transformations, frames, interpolate) {
  const unknown = transformations.find(({ id }) => !standardTransformersRegistry.getIfExists(id));
  if (unknown) throw new Error(`@grafana/data does not have the transformation ${unknown.id}`);
  return lastValueFrom(transformDataFrame(transformations, frames, { interpolate }));
}
