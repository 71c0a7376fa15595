// Writes what stands below the chart: each point with its extremes, the notes, and the events.

import { html, renew, swatch } from "./elements.js";
import { reading } from "./numbers.js";
import { period, toSecond } from "./times.js";

/** `actions` has `near(time)`, `stress(name)` and, if points can be removed, `remove(name)`. */
export function writeLegend(root, data, actions) {
  renew(
    root.querySelector(".pens"),
    data.series.map((each, at) => entry(each, at, actions)),
  );
  renew(root.querySelector(".notes"), notes(data));
  const log = root.querySelector(".log");
  const count = data.events.length;
  log.hidden = !count;
  log.querySelector("summary").textContent =
    `${data.hasMoreEvents ? "The newest " : ""}${count} ${count === 1 ? "event" : "events"} in this window`;
  renew(
    log.querySelector("ol"),
    data.events.map((each) => event(each, actions)),
  );
}

const timeButton = (id, time, text, actions) =>
  html(
    "button",
    { id, class: "link", title: "Zoom to this time", onclick: () => actions.near(time) },
    text,
  );

function entry(series, at, actions) {
  const name = html(
    series.page ? "a" : "span",
    series.page ? { id: `pen-${at}`, href: series.page } : {},
    series.title,
  );
  const remove =
    actions.remove &&
    html(
      "button",
      {
        id: `remove-${at}`,
        class: "remove",
        "aria-label": `Remove ${series.title}`,
        onclick: () => actions.remove(series.name),
      },
      "×",
    );
  const hover = {
    onpointerenter: (event) => event.pointerType === "mouse" && actions.stress(series.name),
    onpointerleave: () => actions.stress(null),
  };
  return html(
    "li",
    { title: series.name, ...hover },
    html(
      "span",
      { class: "pen" },
      swatch(series),
      html("span", {}, name, " ", series.device && html("small", {}, series.device)),
    ),
    html("span", { class: "facts" }, facts(series, at, actions)),
    remove,
  );
}

function facts(series, at, actions) {
  const fact = (...parts) => html("span", {}, ...parts);
  if (series.error || !series.hasValues) return [fact(series.error || "No values in this window")];
  if (series.isCode) {
    const note =
      "Other codes may have occurred. For some hours, only the first, last, lowest and highest are shown.";
    return [
      fact("Occurred: ", html("b", {}, series.names.join(", "))),
      series.steps.some((step) => !step.complete) && fact(note),
    ];
  }
  const extreme = (word, found) =>
    found &&
    fact(
      `${word} `,
      html("b", {}, reading(series, found.value)),
      ` ${series.unit} `,
      found.exact ? "at " : "in the hour from ",
      timeButton(`${word}-${at}`, found.time, toSecond(found.time), actions),
    );
  return [
    extreme("Lowest", series.lowest),
    extreme("Highest", series.highest),
    ...series.limits.map(({ text }) => fact(text)),
  ];
}

function notes(data) {
  const isUncertain = data.series.some(({ steps }) => steps.some((step) => step.uncertain));
  const isSimulated = data.simulated.some(([start, end]) => end > data.start && start < data.end);
  return [
    isUncertain && html("span", { class: "key is-uncertain" }, "Uncertain"),
    isSimulated && html("span", { class: "key is-simulated" }, "Simulated history"),
    data.hasExpired &&
      html("span", {}, "Samples have expired. Only summaries of whole hours remain."),
    html("span", { class: "period" }, period(data.start, data.end)),
  ];
}

const event = (each, actions) =>
  html(
    "li",
    {},
    html("time", {}, timeButton(`event-${each.id}`, each.time, toSecond(each.time), actions)),
    html("span", { class: `tag ${each.level}` }, each.kind),
    html("p", {}, each.text),
  );
