// The view is what the address says: the points, the window, and how the axes are chosen.
// Every change of it is an entry in the browser's history.

import { iso, DAY, MINUTE, SECOND } from "./times.js";

const SHORTEST = 10 * SECOND;
const LONGEST = 20 * 366 * DAY;

/** On a device's page, the section names the point. `to` is empty in a live view. */
export function currentView() {
  const given = new URLSearchParams(location.search);
  const { point, from } = document.getElementById("trend").dataset;
  // In an address that was typed, the plus of an offset arrives as a space.
  const time = (key) =>
    (given.get(key) ?? "").trim().replace(/([T ]\d\d:[\d:.]+) +(\d\d:\d\d)$/, "$1+$2");
  return {
    points: point ? [point] : [...new Set(given.getAll("point"))].filter(Boolean),
    from: time("from") || from,
    to: time("to").replace(/^now$/i, ""),
    limits: given.get("limits") ?? "",
    axes: point ? "" : (given.get("axes") ?? ""),
  };
}

/** Return a query string. An argument may be a list, and an empty one is left out. */
export function query(values, given = new URLSearchParams()) {
  for (const [name, value] of Object.entries(values)) {
    given.delete(name);
    for (const each of [value].flat().filter(Boolean)) given.append(name, each);
  }
  return `?${given}`.replaceAll("%3A", ":");
}

export function change(values) {
  const search = query(values, new URLSearchParams(location.search));
  if (search !== location.search) history.pushState({ hasBack: true }, "", search);
  dispatchEvent(new PopStateEvent("popstate")); // The chart and the rest of the page both follow.
}

export const hasBack = () => Boolean(history.state?.hasBack);

/** Return the window in round times, within the limits of its length and not after `now`. */
export function tidy({ start, end }, now) {
  const span = Math.max(SHORTEST, Math.min(end - start, LONGEST));
  const grain = span >= DAY ? MINUTE : SECOND;
  const round = (time) => Math.round(time / grain) * grain;
  const last = Math.min(round((start + end + span) / 2), Math.floor(now / SECOND) * SECOND);
  return { start: Math.max(last - round(span), 0), end: Math.max(last, round(span)) };
}

export const pinned = ({ start, end }) => ({ from: iso(start), to: iso(end) });

export function live({ start, end }) {
  const seconds = Math.max(Math.round((end - start) / SECOND), 1);
  const [size, unit] = [
    [86400, "d"],
    [3600, "h"],
    [60, "m"],
    [1, "s"],
  ].find(([each]) => seconds % each === 0);
  return { from: `-${seconds / size}${unit}`, to: "" };
}
