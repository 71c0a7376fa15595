// Draws a dashboard, waits until it is complete, and says what is wrong with it.
import { ThemeContext } from "@grafana/data";
import { GlobalStyles } from "@grafana/ui";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";

import { Dashboard } from "./dashboard.jsx";
import { theme } from "./fields.js";
import { KINDS } from "./panels/index.js";

const LIMIT_MS = 30_000;
const root = createRoot(document.getElementById("dashboard"));
let drawings = 0;

// Icons are fetched when they are first drawn.
let requests = 0;
const plainFetch = window.fetch;
window.fetch = async (...request) => {
  requests += 1;
  try {
    const response = await plainFetch(...request);
    await response.clone().text();
    return response;
  } finally {
    requests -= 1;
  }
};

/** Returns the problems, each with its `place` and `cause`. Folded panels are only queried. */
export async function draw(view, unfold) {
  const panels = view.board.panels.flatMap((panel) =>
    panel.type === "row" ? (panel.panels ?? []) : [panel],
  );
  const [annotations, ...loaded] = await Promise.all([
    view.annotations(),
    ...panels.map((panel) => view.load(panel)),
  ]);
  const problems = annotations
    .filter(({ error }) => error)
    .map(({ name, error }) => ({ place: `annotation ${name}`, cause: `query error: ${error}` }));

  // A plot is painted outside React, where no error boundary can name the panel.
  const listening = new AbortController();
  const note = ({ message }) =>
    problems.push({ place: "page", cause: `drawing error: ${message}` });
  window.addEventListener("error", (event) => event.error && note(event), listening);
  await render({ view, loaded, annotations, unfold });
  await finish(loaded);
  listening.abort();

  for (const each of loaded) {
    const place = `panel ${each.panel.id} "${each.title}"`;
    problems.push(...causes(each).map((cause) => ({ place, cause })));
  }
  return problems;
}

function causes({ panel, errors, hasData }) {
  const mayBeEmpty = panel.fieldConfig?.defaults?.noValue?.startsWith("None");
  return errors.length || hasData || mayBeEmpty ? errors : ["no data"];
}

async function render(properties) {
  const show = (content) =>
    flushSync(() =>
      root.render(
        <ThemeContext.Provider value={theme}>
          <GlobalStyles />
          {content}
        </ThemeContext.Provider>,
      ),
    );
  if (drawings === 0) {
    // Panels measure their texts once, so the font must be there before them.
    show(null);
    await Promise.all([400, 500].map((weight) => document.fonts.load(`${weight} 14px Inter`)));
  }
  show(<Dashboard key={(drawings += 1)} {...properties} />);
}

/** Plots and tables appear only after the room for them has been measured. */
async function finish(loaded) {
  const isMissing = ({ panel, hasData, errors, element }) =>
    element && hasData && !errors.length && !element.querySelector(KINDS[panel.type].drawnAs);
  const deadline = performance.now() + LIMIT_MS;
  let changed = true;
  const watcher = new MutationObserver(() => (changed = true));
  watcher.observe(document.body, { subtree: true, childList: true, attributes: true });
  while ((changed || requests || loaded.some(isMissing)) && performance.now() < deadline) {
    changed = false;
    await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
  }
  watcher.disconnect();
  for (const each of loaded.filter(isMissing)) each.errors.push("drawing error: nothing appeared");
}
