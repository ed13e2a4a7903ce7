// The form of one trade, on one asset or on several.

import { MOST_ASSETS, resized } from "./assets.js";
import { html } from "./dom.js";
import { Form } from "./form.js";
import { movedTo } from "./levels.js";
import { resolve } from "./schema.js";
import { api, schemas } from "./service.js";

function kind(route, call, schema, changes = {}) {
  const [{ value }] = Object.values(api.paths[`/v1/${route}`].post.requestBody.content["application/json"].examples);
  return { route, call, schema, start: { ...value, contract: { ...value.contract, ...changes } } };
}

export const KINDS = {
  trade: kind("price", "price", schemas.PriceRequest),
  // Without early exercise it is quick with any number of assets.
  basket: kind("price/basket", "price_basket", schemas.BasketRequest, { exercise: undefined }),
};

// Its elements, a function that reads its request, and its number of assets if it is a basket.
// It may throw if the request is not of the schema's shape.
export function ticket(name, request) {
  const { schema } = KINDS[name];
  const rules = schema.properties;
  const sizes = [request.model.correlation?.length, request.market.spots?.length, 2];
  const assets = name === "basket" ? Math.min(sizes.find(Boolean), MOST_ASSETS) : undefined;
  const form = new Form(assets, (part, example) => {
    const moved = movedTo(parts.market.read(), example);
    return assets ? resized(rules[part], moved, assets) : moved;
  });
  const parts = {
    contract: form.build(rules.contract, "contract", request.contract),
    model: form.build(rules.model, "model", request.model),
    market: form.object(resolve(rules.market), "market", request.market),
  };
  const greeks = form.build(rules.greeks, "greeks", request.greeks);
  const others = form.object(schema, "", request, [...Object.keys(parts), "greeks"]);
  const options = form.group("options", others, !!others.read());
  const titled = ([part, { node }]) => html("fieldset", {}, html("legend", {}, part), node);
  const read = () => ({
    ...Object.fromEntries(Object.entries(parts).map(([part, own]) => [part, own.read() ?? {}])),
    ...(greeks.read() && { greeks: greeks.read() }),
    ...options.read(),
  });
  return { name, assets, read, nodes: [...Object.entries(parts).map(titled), greeks.node, options.node] };
}
