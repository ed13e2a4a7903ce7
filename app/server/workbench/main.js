// The workbench: read the form, ask the service, and show what it says.

import { html, note } from "./dom.js";
import { Form, clearErrors, showError } from "./form.js";
import { curve, region } from "./plot.js";

const byId = (id) => document.getElementById(id);
const RUNGS = 160;
const SIDE_SECONDS = 3;
const PLOTS = ["price", "delta", "gamma"];

const api = await (await fetch("openapi.json")).json();
const schema = api.components.schemas.PriceRequest;
const [start] = Object.values(api.paths["/v1/price"].post.requestBody.content["application/json"].examples);
const form = new Form(api.components.schemas);
const parts = {
  contract: form.build(schema.properties.contract, "contract", start.value.contract),
  model: form.build(schema.properties.model, "model", start.value.model),
  market: form.object(form.resolve(schema.properties.market), "market", start.value.market),
};
const options = form.group("options", form.object(schema, "", {}, Object.keys(parts)), false);
const titled = ([name, part]) => html("fieldset", {}, html("legend", {}, name[0].toUpperCase() + name.slice(1)), part.node);
byId("fields").append(...Object.entries(parts).map(titled), html("fieldset", {}, options.node));

async function post(route, body, signal) {
  const key = byId("key").value.trim();
  const headers = { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) };
  const reply = await fetch(`v1/${route}`, { method: "POST", headers, body: JSON.stringify(body), signal });
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(answer.detail), answer);
  return answer;
}

const figure = (value, digits = 7) => String(Number(value.toPrecision(digits)));

// No more decimals than the error estimate supports, and one to spare.
function rounded(price, error) {
  return price.toFixed(Math.min(Math.max(Math.ceil(-Math.log10(error || 1e-12)), 2), 12));
}

function marksOf({ contract }) {
  const named = { strike: "strike", lower_barrier: "barrier", upper_barrier: "barrier", running_extremum: "extremum" };
  return Object.entries(named).flatMap(([field, name]) => {
    const level = contract[field] ?? contract[`${field}s`]?.[0];
    return level > 0 ? [[name, level]] : [];
  });
}

function showPrice(request, result) {
  const report = result.diagnostics;
  byId("price").textContent = rounded(result.price, report.error_estimate);
  byId("estimate").textContent = `± ${report.error_estimate.toExponential(1)}`;
  const greeks = ["delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "charm", "yield_rho"].filter((name) => result[name] !== null);
  const figures = [...greeks.map((name) => [name, figure(result[name])]), ["engine", report.engine], ["time", `${figure(report.elapsed_ms, 2)} ms`]];
  byId("figures").replaceChildren(...figures.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
  byId("warnings").replaceChildren(...report.warnings.map(({ message }) => html("li", {}, message)));
  const intervals = report.exercise_boundary;
  byId("plot-boundary").replaceChildren(
    intervals?.length ? region(intervals, marksOf(request), request.market.spot) : note("There is no early exercise to show."),
  );
}

async function showLadder(request, result, signal) {
  const { spot } = request.market;
  const marks = marksOf(request);
  const near = [spot, ...marks.map(([, level]) => level).filter((level) => spot / 3 < level && level < 3 * spot)];
  const [low, high] = [0.75 * Math.min(...near), 1.25 * Math.max(...near)];
  const spots = Array.from({ length: RUNGS + 1 }, (_, i) => low + ((high - low) * i) / RUNGS);
  const tolerance = Math.max(result.diagnostics.tolerance, 1e-5 * spot); // finer than a pixel
  const ladder = await post("ladder", { request: { ...request, tolerance, greeks: undefined, time_limit: SIDE_SECONDS }, spots }, signal);
  const { converged, error_estimate: error } = ladder.diagnostics;
  for (const name of PLOTS) {
    const doubt = converged ? [] : [note(`The prices behind this curve are good to ± ${error.toExponential(1)}.`)];
    byId(`plot-${name}`).replaceChildren(curve(name, spots, ladder[`${name}s`], marks, [spot, result[name]]), ...doubt);
  }
}

async function showEngines(request, signal) {
  const { results } = await post("compare", { ...request, greeks: undefined, time_limit: SIDE_SECONDS }, signal);
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rows = results.map(({ engine, result, error }) => {
    if (error) return html("tr", {}, html("td", {}, engine), html("td", { colspan: 5, class: "note" }, error.detail));
    const { error_estimate: estimate, elapsed_ms: elapsed } = result.diagnostics;
    return row("td", [engine, rounded(result.price, estimate), estimate.toExponential(1), figure(result.delta), figure(result.gamma), figure(elapsed, 2)]);
  });
  byId("engines").replaceChildren(html("table", {}, row("th", ["Engine", "Price", "±", "Delta", "Gamma", "ms"]), ...rows));
}

function showCommand(request) {
  const key = byId("key").value ? ' -H "Authorization: Bearer $FGT_PRICER_API_KEY"' : "";
  const body = JSON.stringify(request).replaceAll("'", "'\\''");
  byId("curl").textContent = `curl ${new URL("v1/price", location.href)} -H 'Content-Type: application/json'${key} -d '${body}'`;
}

function showProblem(problem) {
  if (problem.code === "unauthorized") byId("key-field").hidden = false;
  const placed = (problem.errors ?? []).map((error) => showError(byId("request"), error));
  if (!placed.length || placed.includes(false)) byId("problem").textContent = problem.message;
}

let asking;

async function refresh() {
  asking?.abort();
  const { signal } = (asking = new AbortController());
  const request = { ...Object.fromEntries(Object.entries(parts).map(([name, part]) => [name, part.read() ?? {}])), ...options.read() };
  clearErrors(byId("request"));
  byId("output").className = "stale";
  showCommand(request);
  let result;
  try {
    result = await post("price", request, signal);
  } catch (problem) {
    if (!signal.aborted) showProblem(problem);
    return;
  }
  showPrice(request, result);
  byId("output").className = "";
  const beside = async (ids, work) => {
    const say = (text) => ids.forEach((id) => byId(id).replaceChildren(note(text)));
    say("Working…");
    await work.catch((problem) => signal.aborted || say(problem.message));
  };
  await Promise.all([
    beside(PLOTS.map((name) => `plot-${name}`), showLadder(request, result, signal)),
    beside(["engines"], showEngines(request, signal)),
  ]);
}

byId("request").onchange = refresh;
byId("request").onsubmit = (event) => {
  event.preventDefault();
  refresh();
};
refresh();
