// Refreshes the page. The server draws everything. This script fetches the page again and changes
// only what differs, which keeps focus, selection and scrolling.
// An element with `data-own` and an id belongs to another script, and the refresh leaves it alone.

import { OUTDATED_MS, get, isSignedOut, noteRefresh, pause } from "./contact.js";

const REFRESH_MS = 2000;
const HISTORY_MS = 40000;
const RETRY_MS = 3000;

const parts = new WeakMap(); // For each [data-src]: the time of its next refresh.

const parse = (html) => new DOMParser().parseFromString(html, "text/html");
const isActive = () => !document.hidden && !isSignedOut();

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
  if (old.nodeName === "DETAILS") fresh.open = old.open;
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

export async function refresh() {
  const here = () => location.pathname + location.search;
  const asked = here();
  try {
    const page = parse(await (await get(asked, OUTDATED_MS)).text());
    const fresh = page.getElementById("page"); // An error from a proxy, or a refusal, has none.
    if (asked !== here() || !fresh || isSignedOut()) return;
    morphChildren(document.getElementById("page"), fresh);
    document.title = page.title;
    noteRefresh();
  } catch {
    // contact.js reports a page that is not refreshed.
  }
}

// After Back, the browser restores what was typed last, which is not what the page shows.
function resetForms() {
  for (const form of document.querySelectorAll("#page form:not([method=post])")) {
    if (!form.closest("[data-own]")) form.reset();
  }
}

async function followAddress() {
  await refresh();
  resetForms();
}

async function loadPart(element) {
  const src = element.dataset.src;
  let due = Date.now() + RETRY_MS;
  try {
    const response = await get(src, HISTORY_MS);
    const body = parse(await response.text()).body;
    if (src !== element.dataset.src || isSignedOut()) return;
    if (response.status < 502) {
      morphChildren(element, body);
      due = Date.now() + 1000 * (response.headers.get("X-Refresh-Seconds") ?? 60);
    }
  } catch {
    // contact.js reports a lost collector.
  }
  parts.set(element, due);
}

async function refreshPageForever() {
  for (;;) {
    await pause(REFRESH_MS);
    if (isActive()) await refresh();
  }
}

async function refreshPartsForever() {
  for (;;) {
    const dueAt = (element) => parts.get(element) ?? 0;
    const [next] = [...document.querySelectorAll("[data-src]")].sort((a, b) => dueAt(a) - dueAt(b));
    if (next && dueAt(next) <= Date.now() && isActive()) await loadPart(next);
    else await pause(100);
  }
}

document.addEventListener("visibilitychange", () => isActive() && refresh());

// A link that only changes a chart keeps the scroll position.
document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[data-stay]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  history.pushState(null, "", link.href);
  await followAddress();
  document.getElementById(link.dataset.stay)?.scrollIntoView({ block: "nearest" });
});
window.addEventListener("popstate", followAddress);
window.addEventListener("pageshow", (event) => {
  const type = performance.getEntriesByType("navigation")[0]?.type;
  if (event.persisted || type !== "navigate") resetForms();
  if (event.persisted) refresh();
});

refreshPageForever();
refreshPartsForever();
