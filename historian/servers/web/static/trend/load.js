// Reads the data of a view. The collector first turns the view's times into a window and gives its
// events (trends.py). Then it gives the steps of each point (trend_data.py).

import { number } from "./numbers.js";
import { DAY } from "./times.js";
import { query } from "./view.js";

const COLOURS = 6;
const MOST_STEPS = 2000;
const TIMEOUT_MS = 60000;

/** A failure has `isPassing` if the same request may succeed later. */
export async function getJson(path, signal = new AbortController().signal) {
  let response, answer;
  try {
    // Relative to the origin, because fetch refuses an address that contains a password.
    response = await fetch(new URL(path, location.origin), {
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    });
    answer = await response.json();
    if (response.ok) return answer;
  } catch {
    // There is no answer, or it is not from the collector.
  }
  const isPassing = !answer?.error || ![400, 404, 422].includes(response.status);
  throw Object.assign(new Error(answer?.error ?? "The collector does not answer."), { isPassing });
}

export async function load(addresses, view, width, signal) {
  const window = await getJson(
    addresses.window + query({ point: view.points, from: view.from, to: view.to }),
    signal,
  );
  const asked = { start: window.from, end: window.to };
  const steps = Math.max(100, Math.min(width, MOST_STEPS));
  const point = window.points.filter((each) => !each.error).map((each) => each.name);
  const search = query({ point, from: `${asked.start}`, to: `${asked.end}`, steps });
  const { points } = point.length
    ? await getJson(addresses.steps + search, signal)
    : { points: [] };
  const series = window.points.map((named, at) => ({
    ...{ unit: "", steps: [], samples: [], limits: [], hasValues: false },
    ...named,
    ...(named.error ? {} : toSeries(points.find(({ id }) => id === named.name))),
    pen: `pen-${at % COLOURS} round-${Math.floor(at / COLOURS)}`,
  }));
  const expired = series.filter((each) => each.hasExpired);
  // An hour cannot be divided, so a short window grows to the hours that it touches.
  const hours = asked.end - asked.start < DAY ? expired.flatMap((each) => each.steps) : [];
  return {
    start: Math.min(asked.start, ...hours.map((step) => step.start)),
    end: Math.max(asked.end, ...hours.map((step) => step.end)),
    now: window.now,
    asked,
    steps,
    series,
    events: window.events,
    hasMoreEvents: window.has_more_events,
    simulated: window.simulated,
    hasExpired: expired.length > 0,
  };
}

function toSeries({
  unit,
  decimals,
  counter,
  limits,
  expired,
  steps,
  lowest,
  highest,
  samples,
  codes,
}) {
  const step = (start, at) => ({
    start,
    end: steps.to[at],
    mean: steps.mean[at],
    min: steps.lowest[at],
    max: steps.highest[at],
    uncertain: Boolean(steps.uncertain[at]),
    gap: Boolean(steps.gap[at]),
    names: codes ? [...new Set(codes.seen[at].flatMap((code) => codes.names[code]))] : [],
    complete: !codes || Boolean(codes.complete[at]),
  });
  const limit = ([key, value]) => ({
    value,
    text: `${key[0].toUpperCase()}${key.slice(1).replace("_", "-")} limit ${number(value, 6, 0)}`,
  });
  const sample = (time, at) => ({ time, value: samples.value[at] });
  return {
    ...{ unit, decimals, counter, lowest, highest },
    isCode: Boolean(codes),
    names: codes?.rows,
    hasValues: codes ? codes.rows.length > 0 : steps.mean.some((mean) => mean !== null),
    hasExpired: expired,
    steps: steps.from.map(step),
    samples:
      samples && !codes ? samples.time.map(sample).filter(({ value }) => value !== null) : [],
    limits: codes ? [] : Object.entries(limits).map(limit),
  };
}
