// Writes times in the site's time zone, whatever the zone of the browser is.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CLOCK_STEPS = [
  ...[100, 200, 500],
  ...[1, 2, 5, 10, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600];

let offsetFormat;

export function setZone(timeZone) {
  offsetFormat = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
}

/** The zone's offset at a time, as in +05:30. */
const offsetText = (time) => offsetFormat.format(time).match(/[+-]\d\d:\d\d/)?.[0] ?? "+00:00";
const offset = (time) => -Date.parse(`1970-01-01T00:00${offsetText(time)}`);
/** A date whose UTC fields are what the site's clocks show at a time. */
const local = (time) => new Date(time + offset(time));

/** The times at which the site's clocks show `shown`. There are two if the clocks go back. */
function timesOf(shown) {
  const offsets = new Set([offset(shown - DAY), offset(shown + DAY)]);
  return [...offsets].map((each) => shown - each).filter((time) => +local(time) === shown);
}

const offsetIfTwice = (time) => (timesOf(+local(time)).length > 1 ? offsetText(time) : "");
const plain = (time) =>
  local(time)
    .toISOString()
    .replace(/(\.000)?Z$/, "");
const dayAndMonth = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
const day = (time) => `${dayAndMonth(local(time))} ${local(time).getUTCFullYear()}`;
const clock = (time) => `${plain(time).slice(11)} ${offsetIfTwice(time)}`.trim();

export const iso = (time) => plain(time) + offsetText(time);
/** A time as a user would type it. */
export const typed = (time) => plain(time).replace("T", " ") + offsetIfTwice(time);
export const moment = (time) => `${day(time)} ${clock(time)}`;
export const toSecond = (time) => moment(time - (time % SECOND));
export const period = (start, end) =>
  `${moment(start)} – ${day(start) === day(end) ? clock(end) : moment(end)}`;

/** Return at most about `count` ticks at round local times, each with `time` and `label`. */
export function timeTicks({ start, end }, count) {
  const least = (end - start) / count;
  const step = [...CLOCK_STEPS, DAY, 2 * DAY, 7 * DAY, 14 * DAY].find((each) => each >= least);
  const shown = step ? everyStep(start, end, step) : everyMonth(start, end, least);
  return shown
    .flatMap((each) => ticksAt(each, step))
    .filter(({ time }) => start <= time && time <= end)
    .sort((a, b) => a.time - b.time);
}

function everyStep(start, end, step) {
  const monday = 4 * DAY;
  const offsets = [offset(start), offset(end)];
  const first = Math.floor((start + Math.min(...offsets) - monday) / step) * step + monday;
  const length = (end + Math.max(...offsets) - first) / step + 1;
  return Array.from({ length }, (_, at) => first + at * step);
}

function everyMonth(start, end, least) {
  const step = MONTH_STEPS.find((each) => each * 30 * DAY >= least) ?? 12000;
  const month = (time) => local(time).getUTCFullYear() * 12 + local(time).getUTCMonth();
  const first = Math.floor(month(start) / step) * step;
  const length = (month(end) - first) / step + 1;
  return Array.from({ length }, (_, at) => Date.UTC(2000, first + at * step - 2000 * 12));
}

/** A repeated hour gets two ticks, if there is room for them, and a skipped hour gets none. */
function ticksAt(shown, step) {
  const date = new Date(shown);
  const digits = step < SECOND ? 21 : step < MINUTE ? 19 : 16;
  let label = date.toISOString().slice(11, digits);
  if (!step) label = date.getUTCMonth() ? MONTHS[date.getUTCMonth()] : `${date.getUTCFullYear()}`;
  else if (shown % DAY === 0) label = dayAndMonth(date);
  return timesOf(shown)
    .slice(0, step <= HOUR ? 2 : 1)
    .map((time) => ({ time, label }));
}
