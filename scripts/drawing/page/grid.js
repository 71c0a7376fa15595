// Computes the positions of panels on Grafana's grid, in pixels.
const COLUMNS = 24;
const CELL_HEIGHT = 30;
const GAP = 8;
export const PAGE_MARGIN = 16;

export function panelWidth({ gridPos }, pageWidth) {
  return Math.round(columnPitch(pageWidth) * gridPos.w - GAP);
}

/** Each panel with its box. As in Grafana, a panel moves up as far as there is room. */
export function layOut(panels, pageWidth, unfold) {
  const filled = Array(COLUMNS).fill(0);
  const nested = (panel) => (unfold ? inOrder(panel.panels ?? []) : []);
  return inOrder(panels)
    .flatMap((panel) => [panel, ...nested(panel)])
    .map((panel) => {
      const { x, w, h } = panel.type === "row" ? { x: 0, w: COLUMNS, h: 1 } : panel.gridPos;
      const y = Math.max(...filled.slice(x, x + w));
      filled.fill(y + h, x, x + w);
      const box = {
        left: Math.round(columnPitch(pageWidth) * x),
        top: y * (CELL_HEIGHT + GAP),
        width: panelWidth({ gridPos: { w } }, pageWidth),
        height: h * (CELL_HEIGHT + GAP) - GAP,
      };
      return { panel, box };
    });
}

function columnPitch(pageWidth) {
  return (pageWidth - 2 * PAGE_MARGIN + GAP) / COLUMNS;
}

function inOrder(panels) {
  return panels.toSorted(({ gridPos: a }, { gridPos: b }) => a.y - b.y || a.x - b.x);
}
