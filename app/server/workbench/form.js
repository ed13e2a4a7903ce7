// A form for any part of the OpenAPI schema. Each builder returns its element and a function that
// reads its value, which is undefined when it is left empty.

import { html } from "./dom.js";

const words = (name) => name.replaceAll("_", " ");
const slot = () => html("p", { class: "error", role: "alert" });
const isEmpty = (value) => value === undefined || value === null;

// Text that is no number goes to the service as it is, which then names the field.
function parse(text, rules) {
  if (rules.type === "boolean") return text === "true";
  const number = text.endsWith("%") ? Number(`${text.slice(0, -1)}e-2`) : Number(text);
  return ["number", "integer"].includes(rules.type) && Number.isFinite(number) ? number : text;
}

export class Form {
  constructor(schemas) {
    this.schemas = schemas;
  }

  resolve(rules) {
    const first = rules.anyOf?.[0] ?? rules;
    return first.$ref ? this.schemas[first.$ref.split("/").pop()] : first;
  }

  build(declared, path, value) {
    if (declared.discriminator) return this.union(declared, path, value);
    const rules = this.resolve(declared);
    if (rules.properties) return this.group(path, this.object(rules, path, value), !isEmpty(value));
    if (rules.items?.$ref) return this.group(path, this.list(rules.items, path, value ?? []), !isEmpty(value));
    return this.input(rules, declared, path, value);
  }

  input(rules, declared, path, value) {
    const choices = rules.type === "boolean" ? ["true", "false"] : rules.enum;
    const hint = rules.items ? `${rules.items.enum?.join(", ") ?? "a, b, …"}` : declared.description?.match(/Default: `"?(.*?)"?`/)?.[1];
    const input = choices
      ? html("select", { id: path }, ...["", ...choices].map((each) => html("option", { value: each }, each)))
      : html("input", { id: path, placeholder: rules.format ? "YYYY-MM-DD" : (hint ?? undefined) });
    input.value = isEmpty(value) ? "" : [value].flat().map(String).join(", ");
    const label = html("label", { for: path }, words(path.split(".").pop()));
    const attributes = { class: "field", "data-path": path, title: declared.description };
    const read = () => {
      const text = input.value.trim();
      if (!text) return undefined;
      if (!rules.items) return parse(text, rules);
      return text.split(/[\s,|]+/).filter(Boolean).map((item) => (item === "null" ? null : parse(item, this.resolve(rules.items))));
    };
    return { node: html("div", attributes, label, input, slot()), read };
  }

  // The fields that are required or filled come first, and the rest fold away.
  object(rules, path, value, skipped = ["type"]) {
    const fields = Object.entries(rules.properties)
      .filter(([name]) => !skipped.includes(name))
      .map(([name, own]) => ({
        name,
        shown: rules.required?.includes(name) || !isEmpty(value?.[name]),
        ...this.build(own, path ? `${path}.${name}` : name, value?.[name]),
      }));
    const nodes = (shown) => fields.filter((each) => !!each.shown === shown).map((each) => each.node);
    const more = html("details", {}, html("summary", {}, "more"), html("div", {}, ...nodes(false)));
    const folds = nodes(true).length && nodes(false).length;
    const read = () => {
      const filled = fields.map((each) => [each.name, each.read()]).filter(([, own]) => own !== undefined);
      return filled.length ? Object.fromEntries(filled) : undefined;
    };
    return { node: html("div", {}, ...nodes(true), ...(folds ? [more] : nodes(false))), read };
  }

  group(path, inner, open) {
    const summary = html("summary", {}, words(path.split(".").pop()));
    return { node: html("details", { open, "data-path": path }, summary, inner.node, slot()), read: inner.read };
  }

  list(items, path, values) {
    const rows = [];
    const add = html("button", { type: "button" }, "Add");
    const node = html("div", {}, add);
    const append = (value) => {
      rows.push(this.object(this.resolve(items), `${path}.${rows.length}`, value));
      add.before(rows.at(-1).node, html("hr"));
    };
    values.forEach((value) => append(value));
    add.onclick = () => append();
    const read = () => {
      const values = rows.map((row) => row.read());
      const kept = values.slice(0, values.findLastIndex(Boolean) + 1).map((each) => each ?? {});
      return kept.length ? kept : undefined;
    };
    return { node, read };
  }

  // A choice of type, each of which starts from the schema's own examples.
  union(declared, path, value) {
    const kinds = Object.entries(declared.discriminator.mapping).map(([type, $ref]) => [type, this.resolve({ $ref })]);
    const type = html("select", { id: `${path}.type` }, ...kinds.map(([name]) => html("option", { value: name }, words(name))));
    const example = html("select", { id: `${path}.example` });
    const row = (label, input) => html("div", { class: "field" }, html("label", { for: input.id }, label), input);
    const exampleRow = row("example", example);
    const holder = html("div");
    let inner;
    const draw = () => {
      const rules = kinds[type.selectedIndex][1];
      inner = this.object(rules, path, rules.examples[example.selectedIndex]);
      holder.replaceChildren(inner.node);
    };
    const pick = () => {
      const examples = kinds[type.selectedIndex][1].examples;
      const kind = (each, name) => (each[name] ? [`${each[name].continuous ? "continuous" : "discrete"} ${name}`] : []);
      example.replaceChildren(
        ...examples.map((each) => html("option", {}, [...kind(each, "monitoring"), ...kind(each, "exercise")].join(", "))),
      );
      exampleRow.hidden = examples.length < 2;
      draw();
    };
    type.value = value.type;
    type.onchange = pick;
    example.onchange = draw;
    pick();
    return {
      node: html("div", { "data-path": path }, row("type", type), exampleRow, holder, slot()),
      read: () => ({ type: type.value, ...inner.read() }),
    };
  }
}

export function clearErrors(root) {
  for (const each of root.querySelectorAll(".error")) each.textContent = "";
  for (const each of root.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

// Put a message beside its field, or the nearest group that holds it. False if there is none.
export function showError(root, { field, message }) {
  for (const path = field.split("."); path.length; path.pop()) {
    const node = root.querySelector(`[data-path="${CSS.escape(path.join("."))}"]`);
    if (!node) continue;
    node.querySelector(":scope > .error").append(`${message} `);
    node.querySelector(":scope > input, :scope > select")?.setAttribute("aria-invalid", "true");
    for (let fold = node.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    return true;
  }
  return false;
}
