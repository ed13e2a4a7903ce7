// What the service says of a trade: its price, Greeks, warnings, outlook and exercise region.

import { byId, html, messages, note, table, terms, words } from "./dom.js";
import { marksOf } from "./levels.js";
import { counted, figure, percent, rounded } from "./numbers.js";
import { region } from "./plot.js";

function showAssets(spots, greeks) {
  const { gamma, ...columns } = Object.fromEntries(greeks.filter(([, value]) => Array.isArray(value)));
  const labels = spots.map((_, i) => String(i + 1));
  const rows = labels.map((label, i) => [label, figure(spots[i]), ...Object.values(columns).map((values) => figure(values[i]))]);
  byId("by-asset").replaceChildren(table("Greeks by asset", ["asset", "spot", ...Object.keys(columns).map(words)], rows));
  const matrix = gamma.map((row, i) => [labels[i], ...row.map((each) => figure(each, 5))]);
  byId("gammas").replaceChildren(table("Gamma matrix", ["asset", ...labels], matrix));
}

function showOutlook(outlook) {
  const totals = [
    ["chance of a loss", percent(outlook.loss_probability)],
    ["expected life", `${figure(outlook.expected_life, 4)} years`],
    ["error of a chance", `± ${outlook.probability_error.toExponential(1)}`],
  ];
  const rows = outlook.observation_times.map((time, i) => [figure(time, 4), percent(outlook.call_probabilities[i])]);
  byId("outlook").replaceChildren(html("dl", {}, ...terms(totals)), table("Chances of a call", ["years from today", "chance of a call"], rows));
}

export function showResult(request, { id, price, outlook, diagnostics: report, ...others }) {
  const greeks = Object.entries(others).filter(([, value]) => value !== null);
  const scalars = greeks.filter(([, value]) => !Array.isArray(value)).map(([name, value]) => [name, figure(value)]);
  byId("price").textContent = rounded(price, report.error_estimate);
  byId("estimate").textContent = `± ${report.error_estimate.toExponential(1)}`;
  byId("state").textContent = report.warnings.length ? counted(report.warnings.length, "warning") : "";
  byId("figures").replaceChildren(...terms([...scalars, ["engine", report.engine], ["time", `${figure(report.elapsed_ms, 2)} ms`]]));
  byId("warnings").replaceChildren(...messages(report.warnings));
  const { spot, spots } = request.market;
  byId("of-one").hidden = byId("of-engines").hidden = !!spots;
  byId("of-several").hidden = !spots;
  byId("of-note").hidden = !outlook;
  byId("of-exercise").hidden = !!outlook;
  if (outlook) showOutlook(outlook);
  if (spots) return showAssets(spots, greeks);
  const intervals = report.exercise_boundary;
  byId("plot-boundary").replaceChildren(intervals?.length ? region(intervals, marksOf(request), spot) : note("There is no early exercise to show."));
}

// The last price goes, since it is not that of the trade in the form.
export function showNoResult(why) {
  byId("price").textContent = "No price";
  byId("problem").textContent = why;
  for (const id of ["estimate", "state", "figures", "warnings"]) byId(id).replaceChildren();
}
