// The request as a command and as a script, and the buttons that copy them.

import { byId } from "./dom.js";
import { needsKey } from "./service.js";

function literal(value) {
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "object") return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  return `{${entries(value).join(", ")}}`;
}

const entries = (object) => Object.entries(object).map(([name, own]) => `"${name}": ${literal(own)}`);

export function showSnippets({ route, call }, request) {
  const key = needsKey() ? ' -H "Authorization: Bearer $FGT_PRICER_API_KEY"' : "";
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const url = new URL(`v1/${route}`, location.origin + location.pathname).href;
  byId("curl").textContent = `curl ${quoted(url)} -H 'Content-Type: application/json'${key} -d ${quoted(JSON.stringify(request))}`;
  byId("python").textContent = [
    "import pricing",
    "",
    `result = pricing.${call}({`,
    ...entries(request).map((entry) => `    ${entry},`),
    "})",
    "print(result.price, result.diagnostics.error_estimate)",
    "",
  ].join("\n");
}

// A page served over plain HTTP from another machine has no `navigator.clipboard`.
async function copy(source) {
  try {
    await navigator.clipboard.writeText(source.textContent);
    return true;
  } catch {
    getSelection().selectAllChildren(source);
    return document.execCommand("copy");
  }
}

for (const button of document.querySelectorAll("[data-copies]")) {
  const status = button.nextElementSibling;
  button.onclick = async () => {
    status.textContent = (await copy(byId(button.dataset.copies))) ? "Copied" : "Selected: press Ctrl+C";
  };
  button.onblur = () => (status.textContent = "");
}
