// The inputs for one field of the schema. Each builder returns its element and a function that reads
// its value, which is undefined when it is left empty.

import { html, words } from "./dom.js";
import { resolve } from "./schema.js";

export const slot = () => html("p", { class: "error", role: "alert" });
export const nameOf = (path) => words(path.split(".").pop());

// Text that is no number goes to the service as it is, which then names the field.
function parse(text, rules) {
  if (rules.type === "boolean") return text === "true";
  const number = text.endsWith("%") ? Number(`${text.slice(0, -1)}e-2`) : Number(text);
  return text && ["number", "integer"].includes(rules.type) && Number.isFinite(number) ? number : text;
}

function labelled(declared, path, control) {
  const label = html("label", { for: path }, nameOf(path));
  return html("div", { class: "field", "data-path": path, title: declared.description }, label, control, slot());
}

function grouped(declared, path, controls) {
  const attributes = { "data-path": path, title: declared.description };
  return html("fieldset", attributes, html("legend", {}, nameOf(path)), controls, slot());
}

function hintFor(declared) {
  const { items, format } = resolve(declared);
  if (items) return items.anyOf ? "null, 1, 0.95, …" : items.format ? "YYYY-MM-DD, …" : "a, b, …";
  return format === "date" ? "YYYY-MM-DD" : declared.description?.match(/Default: `"?(.*?)"?`/)?.[1];
}

// One value, or a list of them with commas between.
export function line(declared, path, value) {
  const rules = resolve(declared);
  const choices = rules.type === "boolean" ? ["true", "false"] : (rules.enum ?? (rules.const && [rules.const]));
  const input = choices
    ? html("select", { id: path }, ...["", ...choices].map((each) => html("option", { value: each }, each)))
    : html("input", { id: path, placeholder: hintFor(declared), autocomplete: "off" });
  input.value = [value ?? []].flat().map(String).join(", ");
  const read = () => {
    const text = input.value.trim();
    if (!text) return undefined;
    if (!rules.items) return parse(text, rules);
    return text.split(/[\s,|]+/).filter(Boolean).map((item) => (item === "null" ? null : parse(item, resolve(rules.items))));
  };
  return { node: labelled(declared, path, input), read };
}

// A list of texts, one to a line.
export function lines(declared, path, placeholder) {
  const input = html("textarea", { id: path, rows: 4, placeholder, spellcheck: "false" });
  const read = () => input.value.split("\n").map((each) => each.trim()).filter(Boolean);
  return { node: labelled(declared, path, input), read };
}

// Any of a few names.
export function ticks(declared, path, values) {
  const boxes = new Map(resolve(declared).items.enum.map((name) => [name, html("input", { type: "checkbox", id: `${path}.${name}` })]));
  for (const name of values) boxes.get(name).checked = true;
  const labels = [...boxes].map(([name, box]) => html("label", {}, box, words(name)));
  const read = () => {
    const ticked = [...new Set([...values, ...boxes.keys()])].filter((name) => boxes.get(name).checked);
    return ticked.length ? ticked : undefined;
  };
  return { node: grouped(declared, path, html("div", { class: "ticks" }, ...labels)), read };
}

// A symmetric matrix: what is typed in a cell goes into its mirror image too.
export function matrix(declared, path, size, values) {
  const indices = [...Array(size).keys()];
  const cell = (i, j) => {
    const input = html("input", { id: `${path}.${i}.${j}`, "aria-label": `${nameOf(path)} of assets ${i + 1} and ${j + 1}`, autocomplete: "off" });
    input.value = values?.[i]?.[j] ?? "";
    input.oninput = () => (cells[j][i].value = input.value);
    return input;
  };
  const cells = indices.map((i) => indices.map((j) => cell(i, j)));
  const read = () => {
    const rows = cells.map((row) => row.map((input) => parse(input.value.trim(), { type: "number" })));
    return rows.flat().some((each) => each !== "") ? rows : undefined;
  };
  return { node: grouped(declared, path, html("div", { class: "matrix" }, ...cells.map((row) => html("div", {}, ...row)))), read };
}
