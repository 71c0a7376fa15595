// Shows a chart's values at the pointer, or at a position that is chosen with the arrow keys.
// A chart's data-readings holds [percent from the left, time, value] for each of its steps.
"use strict";

const readout = document.getElementById("readout");
let cursor = null;

function readOut(chart, choose) {
  const readings = JSON.parse(chart.dataset.readings);
  if (!readings.length) return;
  cursor = Math.max(0, Math.min(choose(readings), readings.length - 1));
  const [percent, time, value] = readings[cursor];
  const box = chart.getBoundingClientRect();
  readout.querySelector("time").textContent = time;
  readout.querySelector("b").textContent = value;
  readout.hidden = false;
  const left = box.left + (box.width * percent) / 100;
  const label = readout.firstElementChild;
  const room = document.documentElement.clientWidth - left - label.offsetWidth - 8;
  readout.style.left = `${left + scrollX}px`;
  readout.style.top = `${box.top + scrollY}px`;
  readout.style.height = `${box.height}px`;
  label.style.left = `${room > 8 ? 8 : Math.max(-label.offsetWidth - 8, 4 - left)}px`;
}

function hideReadout() {
  readout.hidden = true;
  cursor = null;
}

function point(event) {
  const chart = event.target.closest("[data-readings]");
  if (!chart) return hideReadout();
  const box = chart.getBoundingClientRect();
  const percent = (100 * (event.clientX - box.left)) / box.width;
  readOut(chart, (readings) => {
    const distances = readings.map(([at]) => Math.abs(at - percent));
    return distances.indexOf(Math.min(...distances));
  });
}

document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
document.addEventListener("focusout", hideReadout);
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") return hideReadout();
  const steps = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!steps || event.altKey || !event.target.dataset.readings) return;
  event.preventDefault();
  readOut(event.target, ({ length }) => (cursor ?? length) + steps * (event.shiftKey ? 10 : 1));
});
