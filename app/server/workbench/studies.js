// What follows a price on one asset: its curves against the spot, and every engine's answer.

import { byId, html, note, table } from "./dom.js";
import { marksOf } from "./levels.js";
import { figure, rounded } from "./numbers.js";
import { curve } from "./plot.js";
import { post } from "./service.js";

const RUNGS = 160;
const SECONDS = 3;
const PLOTS = ["price", "delta", "gamma"];

async function showLadder(request, result, signal) {
  const { spot } = request.market;
  const marks = marksOf(request);
  const near = [spot, ...marks.map(([, level]) => level).filter((level) => spot / 3 < level && level < 3 * spot)];
  const [low, high] = [0.75 * Math.min(...near), 1.25 * Math.max(...near)];
  const spots = Array.from({ length: RUNGS + 1 }, (_, i) => low + ((high - low) * i) / RUNGS);
  const tolerance = Math.max(result.diagnostics.tolerance, 1e-5 * (request.contract.notional ?? spot)); // finer than a pixel
  const ladder = await post("ladder", { request: { ...request, tolerance, greeks: undefined, time_limit: SECONDS }, spots }, signal);
  const { converged, error_estimate: error } = ladder.diagnostics;
  for (const name of PLOTS) {
    const doubt = converged ? [] : [note(`The prices behind this curve are good to ± ${error.toExponential(1)}.`)];
    byId(`plot-${name}`).replaceChildren(curve(name, spots, ladder[`${name}s`], marks, [spot, result[name]]), ...doubt);
  }
}

async function showEngines(request, signal) {
  const { results } = await post("compare", { ...request, greeks: undefined, time_limit: SECONDS }, signal);
  const rows = results.map(({ engine, result, error }) => {
    if (error) return [engine, html("td", { colspan: 5, class: "note" }, error.detail)];
    const { error_estimate: estimate, elapsed_ms: elapsed } = result.diagnostics;
    return [engine, rounded(result.price, estimate), estimate.toExponential(1), figure(result.delta), figure(result.gamma), figure(elapsed, 2)];
  });
  byId("engines").replaceChildren(table("Engines", ["Engine", "Price", "±", "Delta", "Gamma", "ms"], rows));
}

export function showStudies(request, result, signal) {
  const beside = (ids, work) => {
    const say = (text) => ids.forEach((id) => byId(id).replaceChildren(note(text)));
    say("Working…");
    work.catch((problem) => signal.aborted || say(problem.message));
  };
  beside(PLOTS.map((name) => `plot-${name}`), showLadder(request, result, signal));
  beside(["engines"], showEngines(request, signal));
}
