// Elements, built without ever parsing text as HTML.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const note = (text) => html("p", { class: "note" }, text);

export const byId = (id) => document.getElementById(id);

export const words = (name) => name.replaceAll("_", " ");

export const option = (value) => html("option", { value }, words(value));

// The entries of a <dl>, from pairs of a name and a value.
export const terms = (pairs) =>
  pairs.map(([name, value]) => html("div", {}, html("dt", {}, words(name)), html("dd", {}, value)));

export const messages = (warnings) => warnings.map(({ message }) => html("li", {}, message));

// A cell is text, or a <td> of the caller's own. The box scrolls, so the keyboard must reach it.
export function table(title, headings, rows) {
  const head = html("tr", {}, ...headings.map((each) => html("th", { scope: "col" }, each)));
  const body = rows.map((row) => html("tr", {}, ...row.map((cell) => (cell.nodeName === "TD" ? cell : html("td", {}, cell)))));
  return html("div", { class: "table", role: "group", "aria-label": title, tabindex: 0 }, html("table", {}, head, ...body));
}
