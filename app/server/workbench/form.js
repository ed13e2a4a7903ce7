// A form for any part of the OpenAPI schema. Each builder returns its element and a function that
// reads its value, which is undefined when it is left empty.

import { html, option, words } from "./dom.js";
import { line, matrix, nameOf, slot, ticks } from "./inputs.js";
import { kindsOf, resolve } from "./schema.js";

const isEmpty = (value) => value === undefined || value === null;

// What tells an example from the others of its type: its schedules.
function exampleName(example) {
  const schedules = Object.entries(example).filter(([, own]) => own?.count || own?.continuous);
  return schedules.map(([name, own]) => `${own.continuous ? "continuous" : "discrete"} ${words(name)}`).join(", ") || "at maturity";
}

export class Form {
  // `assets` is the size of a matrix. `adapt` suits an example of a union to the trade in hand.
  constructor(assets, adapt) {
    this.assets = assets;
    this.adapt = adapt;
  }

  build(declared, path, value) {
    if (declared.discriminator) return this.union(declared, path, value);
    const rules = resolve(declared);
    if (rules.properties) return this.group(path, this.object(rules, path, value), !isEmpty(value));
    if (rules.items?.$ref) return this.group(path, this.list(rules.items, path, value ?? []), !isEmpty(value));
    if (rules.items?.items) return matrix(declared, path, this.assets, value);
    if (rules.items?.enum) return ticks(declared, path, value ?? []);
    return line(declared, path, value);
  }

  // The fields that are required or filled come first, and the rest fold away. An empty object shows them all.
  object(rules, path, value, skipped = ["type"]) {
    const fields = Object.entries(rules.properties)
      .filter(([name]) => !skipped.includes(name))
      .map(([name, own]) => ({
        name,
        shown: value === undefined || rules.required?.includes(name) || !isEmpty(value?.[name]),
        ...this.build(own, path ? `${path}.${name}` : name, value?.[name]),
      }));
    const nodes = (shown) => fields.filter((each) => !!each.shown === shown).map((each) => each.node);
    const more = html("details", {}, html("summary", { "aria-label": `more of ${words(path) || "the options"}` }, "more"), html("div", {}, ...nodes(false)));
    const folds = nodes(true).length && nodes(false).length;
    const read = () => {
      const filled = fields.map((each) => [each.name, each.read()]).filter(([, own]) => own !== undefined);
      return filled.length ? Object.fromEntries(filled) : undefined;
    };
    return { node: html("div", {}, ...nodes(true), ...(folds ? [more] : nodes(false))), read };
  }

  group(path, inner, open) {
    const summary = html("summary", {}, nameOf(path));
    return { node: html("details", { open, "data-path": path }, summary, inner.node, slot()), read: inner.read };
  }

  list(items, path, values) {
    let rows;
    const node = html("div");
    const button = (text, label, action) => Object.assign(html("button", { type: "button", "aria-label": label }, text), { onclick: action });
    const current = () => rows.map((row) => row.read());
    const add = button("Add", `Add to ${nameOf(path)}`, () => {
      draw([...current(), undefined]);
      rows.at(-1).node.querySelector("input").focus();
    });
    const remove = (at) =>
      button("Remove", `Remove entry ${at + 1} of ${nameOf(path)}`, () => {
        draw(current().filter((_, i) => i !== at));
        add.focus();
        node.dispatchEvent(new Event("change", { bubbles: true }));
      });
    const draw = (entries) => {
      rows = entries.map((value, i) => this.object(resolve(items), `${path}.${i}`, value));
      node.replaceChildren(...rows.flatMap((row, i) => [row.node, remove(i), html("hr")]), add);
    };
    draw(values);
    const read = () => {
      const entries = current();
      const kept = entries.slice(0, entries.findLastIndex(Boolean) + 1).map((each) => each ?? {});
      return kept.length ? kept : undefined;
    };
    return { node, read };
  }

  // A choice of type, each of which starts from the schema's own examples.
  union(declared, path, value) {
    const kinds = kindsOf(declared);
    const type = html("select", { id: `${path}.type` }, ...[...kinds.keys()].map(option));
    const example = html("select", { id: `${path}.example` });
    const row = (label, input) => html("div", { class: "field" }, html("label", { for: input.id }, label), input);
    const exampleRow = row("example", example);
    const holder = html("div");
    const examples = () => kinds.get(type.value).examples;
    let inner;
    const draw = (own) => {
      inner = this.object(kinds.get(type.value), path, own);
      holder.replaceChildren(inner.node);
    };
    const offer = () => {
      example.replaceChildren(...examples().map((each) => html("option", {}, exampleName(each))));
      exampleRow.hidden = examples().length < 2;
    };
    example.onchange = () => draw(this.adapt(path, examples()[example.selectedIndex]));
    type.onchange = () => {
      offer();
      example.onchange();
    };
    type.value = value.type;
    offer();
    example.selectedIndex = examples().findIndex((each) => exampleName(each) === exampleName(value));
    draw(value);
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
