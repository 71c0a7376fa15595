// Refreshes the page, and shows a banner when that fails. The server draws everything. This script
// fetches the page again and changes only what differs, which keeps focus, selection and scrolling.
// An element with `data-own` and an id belongs to another script, and the refresh leaves it alone.
"use strict";

const REFRESH_MS = 2000;
const LOST_MS = 10000;
const HISTORY_MS = 40000;
const RETRY_MS = 3000;

const root = document.documentElement;
const parts = new WeakMap(); // For each [data-src]: the time of its next refresh.
let refreshedAt = Date.now();

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const parse = (html) => new DOMParser().parseFromString(html, "text/html");

function get(path, timeoutMs) {
  // Relative to the origin, because fetch refuses an address that contains a password.
  return fetch(new URL(path, location.origin), { signal: AbortSignal.timeout(timeoutMs) });
}

function morphChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, at) => {
    // An element with an id is kept when elements before it appear or disappear.
    const kept = node.id && [...old.children].find((child) => child.id === node.id);
    const here = old.childNodes[at];
    if (kept && [...old.childNodes].indexOf(kept) >= at) {
      while (old.childNodes[at] !== kept) old.childNodes[at].remove();
    } else if (here?.id && wanted.some((later) => later.id === here.id)) {
      return here.before(node);
    }
    if (old.childNodes[at]) morph(old.childNodes[at], node);
    else old.append(node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.id && old.hasAttribute("data-own")) return;
  const samePart = old.dataset.src && old.dataset.src === fresh.dataset.src;
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (samePart) return;
  parts.delete(old);
  morphChildren(old, fresh);
}

function showLost(lost) {
  const banner = document.getElementById("lost");
  if (lost === !banner.hidden) return;
  banner.querySelector("time").textContent = document.getElementById("clock").dataset.full;
  banner.hidden = !lost;
  root.classList.toggle("lost", lost);
  document.title = (lost ? "No contact · " : "") + document.title.replace(/^No contact · /, "");
}

export async function refresh() {
  const here = () => location.pathname + location.search;
  const asked = here();
  try {
    const page = parse(await (await get(asked, LOST_MS)).text());
    if (asked !== here()) return;
    morphChildren(document.getElementById("page"), page.getElementById("page"));
    refreshedAt = Date.now();
    showLost(false);
    document.title = page.title;
  } catch {
    showLost(true); // Also when the answer is an error from a proxy, or a refusal.
  }
}

async function loadPart(element) {
  const src = element.dataset.src;
  let due = Date.now() + RETRY_MS;
  try {
    const response = await get(src, HISTORY_MS);
    const body = parse(await response.text()).body;
    if (src !== element.dataset.src) return;
    if (response.status !== 503) {
      morphChildren(element, body);
      due = Date.now() + 1000 * (response.headers.get("X-Refresh-Seconds") ?? 60);
    }
  } catch {
    // The page's own refresh reports a lost collector.
  }
  parts.set(element, due);
}

async function refreshPageForever() {
  for (;;) {
    await pause(REFRESH_MS);
    if (!document.hidden) await refresh();
  }
}

async function refreshPartsForever() {
  for (;;) {
    const dueAt = (element) => parts.get(element) ?? 0;
    const [next] = [...document.querySelectorAll("[data-src]")].sort((a, b) => dueAt(a) - dueAt(b));
    if (next && dueAt(next) <= Date.now() && !document.hidden) await loadPart(next);
    else await pause(100);
  }
}

document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (Date.now() - refreshedAt > LOST_MS) showLost(true);
  refresh();
});

// A link that only changes a chart keeps the scroll position.
document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[data-stay]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  history.pushState(null, "", link.href);
  await refresh();
  document.getElementById(link.dataset.stay)?.scrollIntoView({ block: "nearest" });
});
window.addEventListener("popstate", refresh);

refreshPageForever();
refreshPartsForever();
