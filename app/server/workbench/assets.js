// A part of a basket's request, for another number of assets.

import { kindsOf, resolve } from "./schema.js";
import { schemas } from "./service.js";

// The lists that have an entry for each asset are those with this limit.
export const MOST_ASSETS = schemas.BasketMarket.properties.spots.maxItems;

// New assets share the correlation if all pairs have one that is not negative, and otherwise have
// none. Either way a possible matrix stays possible.
function correlations(rows, count) {
  const pairs = new Set(rows.flatMap((row, i) => row.slice(0, i)));
  const [first] = pairs;
  const shared = pairs.size === 1 && first > 0 ? first : 0;
  const indices = [...Array(count).keys()];
  return indices.map((i) => indices.map((j) => rows[i]?.[j] ?? (i === j ? 1 : shared)));
}

// A new asset starts as a copy of the last. Weights of 1/n stay so.
function entries(values, count, name) {
  if (name === "weights" && values.length > 1 && values.every((each) => each === 1 / values.length)) return Array(count).fill(1 / count);
  return Array.from({ length: count }, (_, i) => values[i] ?? values.at(-1));
}

export function resized(declared, value, count, name) {
  if (value === undefined) return value;
  const rules = declared.discriminator ? kindsOf(declared).get(value.type) : resolve(declared);
  if (rules.maxItems === MOST_ASSETS) return rules.items.items ? correlations(value, count) : entries(value, count, name);
  if (!rules.properties) return value;
  return Object.fromEntries(Object.entries(value).map(([field, own]) => [field, resized(rules.properties[field], own, count, field)]));
}
