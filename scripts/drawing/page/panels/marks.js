// Annotations on a plot: a dashed line for each, with a triangle on the time axis.
import { theme } from "../fields.js";

export function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  const bottom = bbox.top + bbox.height;
  ctx.save();
  ctx.setLineDash([5, 5]);
  for (const { iconColor, times } of marks) {
    ctx.strokeStyle = ctx.fillStyle = theme.visualization.getColorByName(iconColor);
    for (const x of times.map((time) => Math.round(plot.valToPos(time, "x", true)))) {
      if (x < bbox.left || x > bbox.left + bbox.width) continue;
      ctx.stroke(new Path2D(`M ${x} ${bbox.top} V ${bottom}`));
      ctx.fill(new Path2D(`M ${x} ${bottom} l 5 5 h -10 z`));
    }
  }
  ctx.restore();
}
