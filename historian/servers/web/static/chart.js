// Shows the values of a chart that the server has drawn: at the pointer, at a tap, or at a position
// that is chosen with the arrow keys. Its data-readings holds [percent from the left, time, value]
// for each bar. The read-out stays until it is dismissed, and follows when the chart is renewed.

const readout = document.getElementById("readout");
const renewals = new MutationObserver(draw);
let shown = null; // The chart, and the index of its reading.

const readingsOf = (chart) => JSON.parse(chart.dataset.readings ?? "[]");

function draw() {
  const reading = shown?.chart.isConnected && readingsOf(shown.chart)[shown.at];
  readout.hidden = !reading;
  if (!reading) return;
  const [percent, time, value] = reading;
  const box = shown.chart.getBoundingClientRect();
  readout.querySelector("time").textContent = time;
  readout.querySelector("b").textContent = value;
  const left = box.left + (box.width * percent) / 100;
  const label = readout.firstElementChild;
  const room = document.documentElement.clientWidth - left - label.offsetWidth - 8;
  readout.style.left = `${left + scrollX}px`;
  readout.style.top = `${box.top + scrollY}px`;
  readout.style.height = `${box.height}px`;
  label.style.left = `${room > 8 ? 8 : Math.max(-label.offsetWidth - 8, 4 - left)}px`;
}

function show(chart, at) {
  shown = chart && { chart, at: Math.max(0, Math.min(at, readingsOf(chart).length - 1)) };
  renewals.disconnect();
  if (chart)
    renewals.observe(document.getElementById("page"), {
      subtree: true,
      childList: true,
      attributeFilter: ["data-readings"],
    });
  draw();
}

function point(event) {
  const chart = event.target.closest("[data-readings]");
  if (!chart) return show(null);
  const box = chart.getBoundingClientRect();
  const percent = (100 * (event.clientX - box.left)) / box.width;
  const distances = readingsOf(chart).map(([at]) => Math.abs(at - percent));
  show(chart, distances.indexOf(Math.min(...distances)));
}

document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
// A tap on the chart takes the focus from another element, and that must not hide the read-out.
document.addEventListener("focusout", (event) => event.target === shown?.chart && show(null));
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") return show(null);
  const steps = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!steps || event.altKey || !event.target.dataset.readings) return;
  event.preventDefault();
  const at = shown?.chart === event.target ? shown.at : readingsOf(event.target).length;
  show(event.target, at + steps * (event.shiftKey ? 10 : 1));
});
