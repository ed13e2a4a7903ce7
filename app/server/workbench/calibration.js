// The tab that fits a model: to a chain, pasted or in a file, or to the quotes of a JSON request.

import { byId, option } from "./dom.js";
import { queryForm } from "./query.js";
import { latestOnly, post, schemas, send } from "./service.js";
import { showFit } from "./smiles.js";

const MODELS = schemas.CalibrationRequest.properties.model_type.enum;
const query = queryForm("calibrate/chain", "chain", ["model"]);
const nextSignal = latestOnly();
const [text, model] = [byId("chain-text"), byId("chain-model")];
let held; // a file that the box cannot show, such as a workbook
let fit;

// The market and the model of the last fit.
export const lastFit = () => fit;

const isJson = () => text.value.trimStart().startsWith("{");

function pastedRequest() {
  try {
    return JSON.parse(text.value);
  } catch (cause) {
    throw new Error(`This is not JSON: ${cause.message}`);
  }
}

// A JSON request names its own model, and takes none of a chain's options.
function textChanged() {
  held = undefined;
  text.placeholder = "";
  byId("chain-options").hidden = isJson();
  const named = isJson() && text.value.match(/"model_type"\s*:\s*"(\w+)"/)?.[1];
  if (MODELS.includes(named)) model.value = named;
}

async function ask(signal) {
  if (isJson()) {
    const request = { ...pastedRequest(), model_type: model.value };
    return { ...(await post("calibrate", request, signal)), market: request.market };
  }
  const parameters = query.read();
  parameters.set("model", model.value);
  return (await send(`calibrate/chain?${parameters}`, held ?? text.value, "application/octet-stream", signal)).json();
}

export async function calibrate() {
  const signal = nextSignal();
  byId("fit").hidden = true;
  byId("chain-problem").textContent = "";
  byId("chain-state").textContent = "Fitting…";
  try {
    fit = await ask(signal);
    showFit(fit);
    byId("fit").hidden = false;
  } catch (problem) {
    if (signal.aborted) return;
    byId("chain-problem").textContent = problem.message;
  }
  byId("chain-state").textContent = "";
}

export async function loadChain(file) {
  const content = await file.text().catch(() => "\0");
  const isText = !/[\0\ufffd]/.test(content);
  text.value = isText ? content : "";
  textChanged();
  if (!isText) {
    held = file;
    text.placeholder = `The quotes are those of ${file.name}.`;
  }
  calibrate();
}

model.append(...MODELS.map(option));
model.value = "heston";
model.onchange = calibrate;
text.value = await (await fetch("workbench/chain.csv")).text();
text.oninput = textChanged;
byId("chain-options").append(query.node);
byId("chain").onsubmit = (event) => {
  event.preventDefault();
  calibrate();
};
