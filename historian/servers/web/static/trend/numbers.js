// Writes numbers as the rest of the page does (see formats.py), and chooses the ticks of an axis.

const DIGITS = 5;
const LARGEST = 1e300;

/** Use `decimals` decimals, or else five digits. Final zeros after `keep` decimals are removed. */
export function number(value, decimals = null, keep = null) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-6)) {
    return value
      .toExponential(DIGITS - 1)
      .replace(/\.?0*e/, "e")
      .replaceAll("-", "−");
  }
  decimals ??= Math.max(size ? DIGITS - 1 - Math.floor(Math.log10(size)) : 0, keep ?? 0);
  let [whole, fraction = ""] = size.toFixed(decimals).split(".");
  if (keep !== null) fraction = fraction.slice(0, keep) + fraction.slice(keep).replace(/0+$/, "");
  if (size >= 10000) whole = whole.replace(/\B(?=(\d{3})+$)/g, "\u202f");
  const text = fraction ? `${whole}.${fraction}` : whole;
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

/** Write a point's value like `Value.format` in devices.py. */
export function reading({ decimals, counter }, value) {
  if (counter && !(decimals === null && value && Math.abs(value) < 0.001)) {
    return number(value, Math.max(decimals ?? 0, 3), decimals);
  }
  return number(value, null, decimals === null && value % 1 === 0 ? 0 : decimals);
}

/** Return an axis between two round values that include `low` and `high`. */
export function valueAxis(low, high, intervals) {
  [low, high] = [low, high].map((each) => Math.max(-LARGEST, Math.min(each, LARGEST)));
  if (high - low <= Math.max(Math.abs(high) * 1e-12, 1 / LARGEST)) {
    const room = Math.abs(high) > 1e-290 ? Math.abs(high) / 100 : 1;
    [low, high] = [low && low - room, high + room];
  }
  const rough = (high - low) / intervals;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough * 0.8);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const values = Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
  const ticks = values.map((value) => ({ value, label: number(value, decimals) }));
  return { low: values[0], high: values.at(-1), ticks };
}
