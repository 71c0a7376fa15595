// Connects the buttons and fields around the chart, and keeps them in agreement with the view.

import { moved } from "./gestures.js";
import { typed, DAY } from "./times.js";
import { change, hasBack, live, pinned, query } from "./view.js";

export function startControls(root, chart) {
  const form = root.querySelector("form");
  const actions = {
    back: () => chart.back(),
    earlier: () => chart.show(moved(chart.frame, -1 / 2)),
    later: () => chart.view.to && chart.show(moved(chart.frame, 1 / 2)),
    out: () => chart.zoom(2),
    in: () => chart.zoom(1 / 2),
    pin: () => change((chart.view.to ? live : pinned)(chart.frame)),
  };
  root.addEventListener("click", ({ target }) => {
    const { from, to = "", action } = target.dataset;
    if (from) change({ from, to });
    else if (action === "back" || chart.frame) actions[action]?.();
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const [from, to] = [form.from, form.to].map((field) => field.value.trim());
    form.parentElement.open = false;
    chart.area.focus({ preventScroll: true });
    change({ from, to: to.toLowerCase() === "now" ? "" : to });
  });
  document.addEventListener(
    "pointerdown",
    ({ target }) => (form.parentElement.open &&= form.parentElement.contains(target)),
  );
  form.parentElement.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    form.parentElement.open = false;
    form.previousElementSibling.focus();
  });
  form.day.addEventListener("change", () => {
    if (!form.day.value || !form.day.validity.valid) return;
    const next = new Date(form.day.valueAsNumber + DAY).toISOString().slice(0, 10);
    change({ from: form.day.value, to: next });
  });
  for (const box of root.querySelectorAll("[type=checkbox]")) {
    box.addEventListener("change", () => change({ [box.name]: box.checked && box.value }));
  }
}

/** Show a new view. A time with an offset is shown as the site's clocks show it. */
export function showView(root, view) {
  const form = root.querySelector("form");
  const friendly = (text) =>
    /^\d{4}-\d\d-\d\dT[\d:.]+([+-]\d\d:\d\d|Z)$/.test(text) && Date.parse(text)
      ? typed(Date.parse(text))
      : text;
  form.from.value = friendly(view.from);
  form.to.value = friendly(view.to) || "now";
  if (document.activeElement !== form.day) {
    form.day.value =
      Date.parse(view.to) - Date.parse(view.from) === DAY && /^\d{4}-\d\d-\d\d$/.test(view.from)
        ? view.from
        : "";
  }
  for (const button of root.querySelectorAll("[data-from]")) {
    button.setAttribute(
      "aria-pressed",
      button.dataset.from === view.from && (button.dataset.to ?? "") === view.to,
    );
  }
  const button = (action) => root.querySelector(`[data-action=${action}]`);
  button("back").setAttribute("aria-disabled", !hasBack());
  button("later").setAttribute("aria-disabled", !view.to);
  button("pin").textContent = view.to ? "Go live" : "Pin";
  for (const box of root.querySelectorAll("[type=checkbox]")) box.checked = Boolean(view[box.name]);
  const compare = root.querySelector(".compare");
  if (compare)
    compare.search = query({
      point: view.points,
      from: view.from,
      to: view.to,
      limits: view.limits,
    });
}

/** The downloads name the window of the data that is drawn, also in a live view. */
export function showData(root, data) {
  const point = data.series.filter((each) => !each.error).map((each) => each.name);
  const shown = { point, ...pinned(data.asked) };
  const link = (element, more) =>
    (element.href = element.dataset.path + query({ ...shown, ...more }));
  link(root.querySelector(".steps"), { steps: data.steps });
  link(root.querySelector(".samples"), { format: "csv" });
  root.querySelector("[name=limits]").parentElement.hidden = !data.series.some(
    (each) => each.limits.length,
  );
  const units = data.series.filter((each) => !each.error && !each.isCode).map((each) => each.unit);
  root.querySelector("[name=axes]").parentElement.hidden = new Set(units).size === units.length;
}
