// Says whether the page is live. A pulse shows that the collector runs, however busy it is. The time
// since the last refresh shows whether the values on the page are current.

const TICK_MS = 100;
const PULSE_MS = 500;
const SILENT_MS = 2500;
const MOST_SILENT_MS = 10000;
const DELAYED_MS = 5000;
export const OUTDATED_MS = 30000;

const root = document.documentElement;
const roundTrips = []; // Of the latest pulses, in milliseconds.
let silentMs = 0;
let refreshedAt = Date.now();
let hasRefreshed = false;
let state = "live";

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const isSignedOut = () => state === "signed-out";

export async function get(path, timeoutMs) {
  // Relative to the origin, because fetch refuses an address that contains a password.
  const signal = AbortSignal.timeout(timeoutMs);
  const response = await fetch(new URL(path, location.origin), { signal });
  if (response.status === 401 && !isSignedOut()) {
    show("signed-out");
    // Loading the page asks for the sign-in. If that has just not helped, leave it to the user.
    const wasReloaded = performance.getEntriesByType("navigation")[0]?.type === "reload";
    if (hasRefreshed || !wasReloaded) location.reload();
  }
  return response;
}

// Only a refresh makes a page live again.
export function noteRefresh() {
  [refreshedAt, silentMs, hasRefreshed] = [Date.now(), 0, true];
  show("live");
}

function show(next) {
  const isLost = next === "lost" || next === "signed-out";
  if (isLost && next !== state) {
    document.querySelector("#lost time").textContent = document.getElementById("clock").dataset.full;
  }
  state = next;
  document.getElementById("lost").hidden = next !== "lost";
  document.getElementById("signed-out").hidden = next !== "signed-out";
  root.classList.toggle("lost", isLost);
  root.classList.toggle("delayed", next === "delayed");
  const prefix = { lost: "No contact · ", "signed-out": "Sign in · " }[next] ?? "";
  document.title = prefix + document.title.replace(/^(No contact|Sign in) · /, "");
}

// A network that is often slow gets more time. Single slow answers do not count.
function allowedSilenceMs() {
  const [, , thirdSlowest = 0] = [...roundTrips].sort((a, b) => b - a);
  return Math.min(Math.max(SILENT_MS, PULSE_MS + 2 * thirdSlowest), MOST_SILENT_MS);
}

async function pulseForever() {
  for (; !isSignedOut(); await pause(PULSE_MS)) {
    if (document.hidden) continue;
    const sentAt = performance.now();
    const response = await get("/ui/pulse", MOST_SILENT_MS).catch(() => null);
    if (!response?.ok) continue;
    silentMs = 0;
    if (roundTrips.push(performance.now() - sentAt) > 10) roundTrips.shift();
  }
}

async function watchForever() {
  for (let before = performance.now(); !isSignedOut(); await pause(TICK_MS)) {
    // While the browser itself is too busy to take an answer, the collector is not to blame.
    const now = performance.now();
    if (!document.hidden) silentMs += Math.min(now - before, 3 * TICK_MS);
    before = now;
    if (document.hidden || state === "lost") continue;
    const ageMs = Date.now() - refreshedAt;
    if (silentMs > allowedSilenceMs() || ageMs > OUTDATED_MS) show("lost");
    else if (ageMs > DELAYED_MS && state === "live") show("delayed");
  }
}

document.querySelector("#signed-out button").addEventListener("click", () => location.reload());
pulseForever();
watchForever();
