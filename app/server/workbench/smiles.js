// What the service says of a calibration: the model, its smiles, its warnings and the quotes left out.

import { byId, html, messages, note, table, terms } from "./dom.js";
import { counted, figure } from "./numbers.js";
import { smile } from "./plot.js";

const MOST_PLOTS = 60;

function parameters({ type, slices, volatility_curve: curve, ...numbers }) {
  if (slices) return [["slices", String(slices.length)]];
  if (curve) return [["volatilities", curve.volatilities.map((each) => figure(each, 4)).join(", ")]];
  return Object.entries(numbers).map(([name, value]) => [name, figure(value, 5)]);
}

function plots(quotes) {
  const placed = quotes.filter((quote) => quote.strike !== null && quote.maturity !== null && quote.market_volatility !== null);
  const byMaturity = new Map();
  for (const quote of placed.sort((a, b) => a.maturity - b.maturity || a.strike - b.strike)) {
    if (!byMaturity.has(quote.maturity)) byMaturity.set(quote.maturity, []);
    byMaturity.get(quote.maturity).push(quote);
  }
  const drawn = [...byMaturity].slice(0, MOST_PLOTS).map(([maturity, own]) => {
    const title = `${figure(maturity, 3)} ${maturity === 1 ? "year" : "years"}`;
    return html("section", {}, html("h2", {}, title), smile(title, own));
  });
  return byMaturity.size > MOST_PLOTS ? [...drawn, note(`These are the first ${MOST_PLOTS} of ${byMaturity.size} maturities.`)] : drawn;
}

export function showFit({ model, rmse, quotes, diagnostics }) {
  const leftOut = quotes.flatMap(({ id, used, reason }, i) => (used ? [] : [[id ?? `quote ${i + 1}`, html("td", { class: "text" }, reason)]]));
  const used = counted(quotes.length - leftOut.length, "quote");
  byId("fit-rmse").textContent = `RMSE ${figure(100 * rmse, 3)} volatility points`;
  byId("fit-quotes").textContent = `${used} fitted, ${leftOut.length} left out${diagnostics.converged ? "" : "; not converged"}`;
  byId("fit-model").replaceChildren(...terms([["model", model.type], ...parameters(model)]));
  byId("fit-warnings").replaceChildren(...messages(diagnostics.warnings));
  byId("smiles").replaceChildren(...plots(quotes));
  byId("of-left-out").hidden = !leftOut.length;
  byId("left-out").replaceChildren(table("Quotes left out", ["Quote", "Reason"], leftOut));
}
