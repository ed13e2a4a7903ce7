// Reading the OpenAPI schema.

import { schemas } from "./service.js";

// The rules of a field, past its reference and its leave to be null.
export function resolve(rules) {
  const first = rules.anyOf?.[0] ?? rules;
  return first.$ref ? schemas[first.$ref.split("/").pop()] : first;
}

// The rules of each type in a union, by name.
export const kindsOf = (union) =>
  new Map(Object.entries(union.discriminator.mapping).map(([type, $ref]) => [type, resolve({ $ref })]));

function leaves(value, path) {
  if (value === null || value === undefined) return [];
  if (typeof value !== "object") return [`${path}=${value}`];
  return Object.entries(value).flatMap(([name, own]) => leaves(own, `${path}.${name}`));
}

// Whether two values say the same to the service, for which order and null fields mean nothing.
export const same = (one, other) => leaves(one, "").sort().join("\n") === leaves(other, "").sort().join("\n");
