// The kinds of panel, by their type. Grafana publishes their parts, but not the panels. Each has:
//   Panel          the component
//   options        the defaults of its options
//   fieldDefaults  the defaults of its field options
//   hasData        whether it has any value to show
//   drawnAs        a selector that matches once it is drawn
import { stat } from "./stat.jsx";
import { table } from "./table.jsx";
import { text } from "./text.jsx";
import { timeline } from "./timeline.jsx";
import { timeseries } from "./timeseries.jsx";

export const KINDS = { stat, table, text, timeseries, "state-timeline": timeline };
