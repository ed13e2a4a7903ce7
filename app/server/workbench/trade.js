// The two tabs that price a trade: read the form, ask the service, and show what it says.

import { MOST_ASSETS, resized } from "./assets.js";
import { byId } from "./dom.js";
import { clearErrors, showError } from "./form.js";
import { movedTo } from "./levels.js";
import { showNoResult, showResult } from "./results.js";
import { kindsOf, same } from "./schema.js";
import { latestOnly, post } from "./service.js";
import { showSnippets } from "./snippets.js";
import { showStudies } from "./studies.js";
import { KINDS, ticket } from "./ticket.js";

const tickets = Object.fromEntries(Object.entries(KINDS).map(([name, { start }]) => [name, ticket(name, start)]));
const nextSignal = latestOnly();
let shown;

export const currentTrade = () => [shown.name, shown.read()];

export function showTicket(name) {
  shown = tickets[name];
  byId("fields").replaceChildren(...shown.nodes);
  byId("assets-field").hidden = !shown.assets;
  byId("assets").value = shown.assets ?? "";
}

// Take the request of a link. It throws if the form would price anything else.
export function loadTrade(name, request) {
  const loaded = ticket(name, request);
  if (!same(loaded.read(), request)) throw new Error("The form cannot hold this request.");
  tickets[name] = loaded;
}

// Take a market and a model for the trade on one asset. The user's own contract stays as it is, and an
// example moves to the new spot.
export function loadFit(market, model) {
  const { contract, greeks, market: before } = tickets.trade.read();
  const { examples } = kindsOf(KINDS.trade.schema.properties.contract).get(contract.type);
  const example = examples.find((each) => same(each, contract) || same(movedTo(before, each), contract));
  tickets.trade = ticket("trade", { contract: example ? movedTo(market, example) : contract, model, market, greeks });
}

function setStale(isStale) {
  for (const id of ["summary", "output"]) byId(id).classList.toggle("stale", isStale);
}

export async function priceTrade() {
  const signal = nextSignal();
  const [name, request] = currentTrade();
  byId("request").dispatchEvent(new Event("trade", { bubbles: true }));
  clearErrors(byId("panel-trade"));
  setStale(true);
  byId("state").textContent = "Working…";
  showSnippets(KINDS[name], request);
  try {
    const result = await post(KINDS[name].route, request, signal);
    showResult(request, result);
    setStale(false);
    if (name === "trade") showStudies(request, result, signal);
  } catch (problem) {
    if (signal.aborted) return;
    for (const error of problem.errors ?? []) showError(byId("request"), error);
    showNoResult(problem.message);
  }
}

function resize(count) {
  const focused = document.activeElement.id;
  tickets.basket = ticket("basket", resized(KINDS.basket.schema, shown.read(), count));
  showTicket("basket");
  (byId(focused) ?? byId("market.spots")).focus();
}

// The number of assets follows its own field, or the number of spots.
function edited({ target }) {
  if (target.id === "assets" && !target.reportValidity()) return;
  const counts = { assets: target.valueAsNumber, "market.spots": shown.read().market.spots?.length };
  const count = counts[target.id];
  if (!count || count === shown.assets || count > MOST_ASSETS) return priceTrade();
  // Wait for the focus to move on, so that it can be put back there.
  setTimeout(() => {
    if (shown.assets) resize(count);
    priceTrade();
  });
}

byId("assets").max = MOST_ASSETS;
byId("request").onchange = edited;
byId("request").onsubmit = (event) => {
  event.preventDefault();
  priceTrade();
};
