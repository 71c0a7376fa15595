// How Grafana's InfluxDB data source writes a variable's value into a query.
import { escapeRegex } from "@grafana/data";

const REGEX_LITERAL = /(?:[=!]~|\bfrom(?:\s*"[^"]*"\s*\.)?)\s*\/(?:\\.|[^\\/])*\//gi;

// Each rule decides whether a variable is taken to stand in a regular expression.
const RULES = {
  // Any slash before it and any slash after it will do. The spelling ${name} is not seen.
  12.4: (name, query) => new RegExp(`/.*\\$${name}.*/`).test(query),
  later: (name, query) => {
    const reference = new RegExp(`\\$(${name}\\b|\\{${name}[:}])`);
    return (query.match(REGEX_LITERAL) ?? []).some((literal) => reference.test(literal));
  },
};

/** The format to interpolate `query` with. One decision holds for every use of a variable. */
export function formatFor(query, rule) {
  return (value, { name, multi }) => {
    const beginsWithNumber = typeof value === "string" && !Number.isNaN(parseFloat(value));
    if (beginsWithNumber || !(multi || RULES[rule](name, query))) return value;
    return Array.isArray(value) ? `(${value.map(escapeRegex).join("|")})` : escapeRegex(`${value}`);
  };
}
