// A form for the query parameters of a route that takes a file.

import { html } from "./dom.js";
import { line, lines } from "./inputs.js";
import { resolve } from "./schema.js";
import { api } from "./service.js";

const HINTS = { column: "Strike Price=strike\nExpiration=expiry_date", set: "spot=187.42\nrate=4%", fix: "kappa=2", start: "rho=-0.5" };

export function queryForm(route, prefix, skipped = []) {
  const parameters = api.paths[`/v1/${route}`].post.parameters.filter(({ name }) => !skipped.includes(name));
  const fields = parameters.map(({ name, description, schema }) => {
    const [declared, path] = [{ ...schema, description }, `${prefix}.${name}`];
    return { name, ...(resolve(schema).items ? lines(declared, path, HINTS[name]) : line(declared, path)) };
  });
  const read = () => new URLSearchParams(fields.flatMap((field) => [field.read() ?? []].flat().map((value) => [field.name, value])));
  return { node: html("div", {}, ...fields.map(({ node }) => node)), read };
}
