// How Grafana's InfluxDB data source writes a variable's value into a query.
import { escapeRegex } from "@grafana/data";

const REGEX_LITERAL = /(?:[=!]~|\bfrom(?:\s*"[^"]*"\s*\.)?)\s*\/(?:\\.|[^\\/])*\//gi;

// Each rule decides whether a variable is treated as part of a regular expression.
const RULES = {
  // A slash anywhere before it and one anywhere after it are enough. ${name} is not matched.
  12.4: (name, query) => new RegExp(`/.*\\$${name}.*/`).test(query),
  later: (name, query) => {
    const reference = new RegExp(`\\$(${name}\\b|\\{${name}[:}])`);
    return (query.match(REGEX_LITERAL) ?? []).some((literal) => reference.test(literal));
  },
};

/** The format to interpolate `query` with. The same decision applies to every use of a variable. */
export function formatFor(query, rule) {
  return (value, { name, multi }) => {
    const beginsWithNumber = typeof value === "string" && !Number.isNaN(parseFloat(value));
    if (beginsWithNumber || !(multi || RULES[rule](name, query))) return value;
    return Array.isArray(value) ? `(${value.map(escapeRegex).join("|")})` : escapeRegex(`${value}`);
  };
}
